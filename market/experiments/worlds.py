"""The world in which an experiment tries policies, its open decisions, and its best policy."""

from analytics.errors import InputError
from market.base.messages import blame
from market.kinds.variables import DecisionVariable
from market.model.internal_metrics import CROWD
from market.scenario.scenario import Scenario, kind_of, load, moves, written
from market.schema.document import get_key
from market.schema.growth import GLOSSARY
from market.simulation.budget import Budget, RunLength
from market.simulation.evaluation import corrected, evaluate
from market.simulation.outcome import Outcome
from policies.adaptive.state import Policy


def actual_world(scenario: Scenario, *, steady: bool) -> Scenario:
    """Return the scenario with ``[actual]`` as its market, to be run on the compiled engine.

    If ``steady``, its changes, adapting agents and growth are removed too.
    """
    document = scenario.to_dict() | {"market": scenario.actual.model_dump(exclude_none=True)}
    dropped = ["actual", *(("changes", "adapt", "growth") if steady else ())]
    if steady and scenario.growth:
        promises = document.get("promises", ())
        document["promises"] = [
            p for p in promises if p["metric"].partition(".")[0] not in GLOSSARY
        ]
    document = {name: section for name, section in document.items() if name not in dropped}
    with blame("with [[changes]] set aside" if steady and scenario.changes else ""):
        return load(document, {"run.engine": None})


def with_response(world: Scenario, policy: Policy) -> Policy:
    """Return ``policy`` with the customers' response to it in ``world``.

    In a steady market the response is worked out again even if the scenario fixes it.
    """
    kind = kind_of(world)
    if not moves(world):
        return kind.respond(world.actual, policy, kind.held())
    policy = kind.begin(world.market, world.policy, policy, world.adapt)
    return kind.respond(world.actual, policy, world.policy)


def with_free_decisions(world: Scenario, policy: Policy) -> Scenario:
    """Return ``world``; or, if it fixes every decision, the same with all of them left open."""
    if free_variables(world, policy):
        return world
    variables = kind_of(world).decision_variables(world.actual, policy)
    return load(world, {each.key: None for each in variables})


def free_variables(world: Scenario, policy: Policy) -> list[DecisionVariable]:
    """Return the decisions that ``world`` leaves open, at their values in ``policy``."""
    variables, document = kind_of(world).decision_variables(world.actual, policy), written(world)
    return [each for each in variables if get_key(document, each.key) is None]


def hindsight_policy(world: Scenario) -> Policy | None:
    """Return the best policy that theory has for ``world``, or None if its solver has none."""
    kind = kind_of(world)
    try:
        opened = load(world, kind.hindsight_settings(world.actual))
        return with_response(world, kind.hindsight_plan(opened.actual, opened.policy).policy)
    except InputError:
        return None


def measure(world: Scenario, policy: Policy) -> tuple[Outcome, float]:
    """Return the simulated outcome of a plan, and the mean time that a customer stays.

    Raises:
        InputError: If the plan is overloaded.
    """
    length = RunLength.of(world, policy, 4 * world.stress.customers)
    outcome = corrected(evaluate(world, policy, budget=Budget.for_search(length)))
    if outcome.overload:
        raise InputError(
            f"the plan is overloaded before anything is bent: {outcome.overload.rstrip('.')}. "
            "Make it stable first; market optimize can look for a policy that is."
        )
    streams = kind_of(world).lay_out(world.actual, policy).streams
    rate = sum(each.rate * (each.joining.probability if each.joining else 1) for each in streams)
    return outcome, outcome.figures[CROWD] / rate if rate else 0.0
