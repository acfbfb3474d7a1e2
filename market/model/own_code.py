"""What the commands ask about the user's own code that a scenario carries."""

from collections.abc import Mapping, Sequence

from market.base.messages import blame
from market.model.custom import Custom
from market.model.custom_checks import overruled_decisions
from market.model.responses import with_responding_sides
from market.scenario.own_code import Policies, in_force
from market.scenario.policy import opening_plan
from market.scenario.scenario import Scenario, Source, load
from policies.adaptive.state import Policy


def with_own_code(
    source: Source,
    agents: Sequence[type] = (),
    policies: Policies | None = None,
    settings: Mapping[str, object] | None = None,
) -> Scenario:
    """Return the scenario that a command starts from, with that code or else its own.

    Code that it already carries gets its fingerprint again, since what it uses may have changed.

    Raises:
        InputError: If the code cannot be used, or the scenario records code that it is not given.
    """
    if isinstance(source, Scenario) and not (agents or policies):
        agents = [each for each in source._code.values() if isinstance(each, type)]
        policies = {key: each for key, each in source._code.items() if each not in agents}
    scenario = load(source, settings, agents=agents, policies=policies)
    with blame(scenario):
        return with_responding_sides(scenario, custom_of(scenario))


def custom_of(scenario: Scenario) -> Custom:
    """Return a scenario's agents, and its rules with their parameters set."""
    return Custom(*in_force(scenario.rules, scenario._code))


def overruled(scenario: Scenario, policy: Policy | None = None) -> set[str]:
    """Return the decisions that the scenario's own rules leave without effect.

    That depends only on where the rules apply, so it is known for a stored scenario too, which has
    no code. The ``policy`` is by default the solved one.
    """
    if not scenario.rules:
        return set()
    agents = [each for each in scenario._code.values() if isinstance(each, type)]
    never_called = {each.name: bool for each in scenario.rules if not each.role}
    policy = opening_plan(scenario).policy if policy is None else policy
    return overruled_decisions(Custom(agents, never_called), scenario, policy)


def any_engine(scenario: Scenario) -> dict[str, object]:
    """Return the setting that frees an experiment's engine. With own code the choice matters."""
    return {} if scenario.rules else {"run.engine": None}
