"""What a kind of market must supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from analytics.errors import InputError
from analytics.verdicts import Prediction
from market.base.glossary import Glossary, Term
from market.base.messages import validate
from market.kinds.forecast import Forecast
from market.kinds.recruiting import Recruiting
from market.kinds.supply import Supply
from market.kinds.variables import DecisionVariable
from market.schema.adapt import Adapt
from market.schema.document import tidy
from market.schema.fields import Section, Variability, terms_of
from market.schema.promises import Promise
from policies.adaptive.state import Policy
from policies.layout import Accounts, Layout

if TYPE_CHECKING:
    from market.kinds.context import AgentContext
    from market.kinds.figures import Subject
    from market.render.page import Figure

Market = TypeVar("Market", bound=Variability)
Held = TypeVar("Held", bound=Section)

Row = dict[str, object]
Figures = Mapping[str, float | None]


@dataclass(frozen=True)
class Plan:
    """A solved policy.

    Attributes:
        details: What else the solver found, as plain data.
        reason: Why the market cannot be profitable, if it cannot.
    """

    policy: Policy
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    reason: str | None = None


def given(held: Section, *but: str) -> dict[str, Any]:
    """Return the decisions that ``[policy]`` fixes, as a solver's keyword arguments."""
    return held.model_dump(exclude_none=True, exclude=set(but))


class Planning(ABC, Generic[Market, Held]):
    """What loading and solving a scenario ask of a kind.

    Attributes:
        market: The schema of ``[market]`` and ``[actual]``.
        held: The schema of ``[policy]``.
        roles: The roles of ``[adapt]`` that it has.
        cures: For a role that nobody plays in some of its markets, a sentence on how to add one.
        better_theory: What the better of its two theories is called, if it has two.
        knows_patience: Whether its theory allows for customers who give up.
    """

    market: type[Market]
    held: type[Held]
    roles: ClassVar[tuple[str, ...]] = ()
    cures: ClassVar[dict[str, str]] = {}
    better_theory: ClassVar[str] = ""
    knows_patience: ClassVar[bool] = False

    def active_roles(self, market: Market) -> tuple[str, ...]:
        """Return the roles of ``[adapt]`` that have someone to play them in ``market``."""
        return self.roles

    def check(self, market: Market, actual: Market, held: Held, moving: set[str]) -> None:
        """Refuse sections that conflict. ``moving`` are the keys of ``[[changes]]``."""
        return

    @abstractmethod
    def solve(self, market: Market, held: Held) -> Plan:
        """Return the best policy among those with the decisions that ``[policy]`` fixes."""

    def solve_keeping(self, market: Market, held: Held, promises: Sequence[Promise]) -> Plan:
        """Return the best policy that also keeps the promises, as far as theory can judge them."""
        return self.solve(market, held)

    def begin(self, market: Market, held: Held, policy: Policy, adapt: Adapt) -> Policy:
        """Return the policy with which a market that moves starts."""
        return policy

    def respond(self, world: Market, policy: Policy, held: Held) -> Policy:
        """Return ``policy`` with the customers' equilibrium response to ``world``."""
        return policy

    def settle(self, market: Market, held: Held, policy: Policy) -> Policy:
        """Return ``policy`` with customers who find a new equilibrium whenever the market moves.

        Only a kind whose policy otherwise fixes who joins has anything to do here.
        """
        return policy

    def predict(self, world: Market, policy: Policy, *, quick: bool = False) -> Forecast:
        """Return the steady state of ``policy`` in ``world``; if ``quick``, without slow extras."""
        forecast = self.steady_state(world, policy, quick)
        if world.fixed_cost:
            metric, sign = self.bottom_line(world)
            forecast = forecast.shifted(metric, sign * world.fixed_cost)
        if world.patience is None or self.knows_patience:
            return forecast
        return forecast.despite_patience(world.patience)

    def trusted(self, forecast: Forecast) -> dict[str, Prediction]:
        """Return a forecast's predictions; where there are two theories, those of the better."""
        better = forecast.alternatives if forecast.alternative == self.better_theory else {}
        return forecast.predictions | better

    @abstractmethod
    def steady_state(self, world: Market, policy: Policy, quick: bool) -> Forecast:
        """Return what the kind's own theory says."""

    @abstractmethod
    def objective(self, world: Market) -> str:
        """Return the metric that the policy is chosen for."""

    def minimises(self, world: Market) -> bool:
        """Return whether less of the objective is better."""
        return False

    def bottom_line(self, world: Market) -> tuple[str, int]:
        """Return the metric that takes the operator's costs, and the sign with which it does."""
        return self.objective(world), 1 if self.minimises(world) else -1

    def promises(self, world: Market, policy: Policy) -> list[Promise]:
        """Return the service that the market has promised."""
        return []


class Simulating(Planning[Market, Held]):
    """What the model asks of a kind.

    Attributes:
        demand_keys: Keys that are the rate of a stream, and so can move continuously.
        operator: The party that runs the market, and so pays for new users.
        part_keys: Schemas that it has besides ``market`` when it is a part of a marketplace.
    """

    demand_keys: ClassVar[tuple[str, ...]] = ()
    operator: ClassVar[str] = "operator"
    part_keys: ClassVar[tuple[type[Variability], ...]] = ()

    @abstractmethod
    def lay_out(self, world: Market, policy: Policy) -> Layout:
        """Return the streams, facilities, payments and metrics of ``policy`` in ``world``."""

    def follows_demand(self, world: Market, policy: Policy) -> bool:
        """Return whether the layout holds an equilibrium, to be renewed as users come and go."""
        return world.in_equilibrium or policy.state.settles

    def reprice(self, world: Market, old: Policy, new: Policy) -> Accounts | None:
        """Return the accounts of ``new`` if nothing else differs from the layout of ``old``.

        This only saves time. With None, the whole layout is built again.
        """
        return None

    def create_agents(self, context: AgentContext[Market, Held]) -> None:
        """Add the strategic agents, by `AgentContext.add_agent`."""
        return

    def roster_keys(self, world: Market) -> dict[str, str]:
        """Return the facility of each key that sets a number of servers and nothing else.

        An engine follows the changes of such a key by itself, with no new layout.
        """
        return {}

    def stated(self, world: Market, key: str) -> object:
        """Return the value that a decision has while it is not in the policy; None if none."""
        return None

    def checked(self, market: Market, key: str, value: object) -> object:
        """Return a user's value for a decision, after the checks that ``[policy]`` would make."""
        if key not in self.held.model_fields:
            return value
        return getattr(validate(self.held, tidy({key: value}), "policy"), key)

    def amend(self, market: Market, policy: Policy, key: str, value: object) -> Policy:
        """Return ``policy`` with one decision changed, and its state to match."""
        return policy | {key: value}

    def entrances(self, market: Market, part: str) -> dict[str, str]:
        """Return the demand key of each stream that a marketplace can link to, by its name."""
        return {part: self.demand_keys[0]}

    def demands(self, market: Market) -> dict[str, bool]:
        """Return the keys of the demands that users could bring, and whether each is a main one."""
        return dict.fromkeys(self.entrances(market, "").values() if self.demand_keys else (), True)


class Experimenting(Planning[Market, Held]):
    """What ``stress``, ``optimize`` and ``plan`` ask of a kind.

    Attributes:
        audits: Conditions under which members stay, each with words for it holding and failing.
        nothing_to_plan: The cure, if a market of this kind has no decision for ``plan``.
    """

    audits: ClassVar[dict[str, tuple[str, str]]] = {}
    nothing_to_plan: ClassVar[str] = "Use market optimize."

    def planning_keys(self, world: Market, policy: Policy) -> set[str]:
        """Return the keys that only the planner reads, which a stress test does not vary."""
        return set()

    def hindsight_settings(self, world: Market) -> dict[str, object]:
        """Return settings that reopen decisions which ``[market]`` fixes, for `hindsight_plan`."""
        return {}

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        """Return the decisions that a search may move."""
        return []

    def followers(self, world: Market, policy: Policy, adapt: Adapt) -> list[DecisionVariable]:
        """Return the decisions that ``plan`` takes from theory for ``world``, and does not search.

        A simulation would not show the cost of getting them wrong, as with too low a pay.
        """
        return []

    def unit_costs(self, world: Market) -> dict[str, object]:
        """Return settings that make each server cost 1, if the market has no money in it."""
        return {}

    def hindsight_plan(self, world: Market, held: Held) -> Plan:
        """Return the best plan that theory can offer to one who knows ``world``."""
        return self.solve(world, held)

    def correct(self, world: Market, policy: Policy, figures: Figures, held: Held | None) -> Policy:
        """Return ``policy`` with the customers' response corrected by simulated ``figures``.

        If ``held`` is given, the planner sees those figures too, and may change the rest.
        """
        return policy

    def service_metrics(self, world: Market) -> dict[str, bool]:
        """Return the metrics by which customers judge it, and whether more of each is better."""
        return {}

    def audit(self, world: Market, policy: Policy, figures: Figures) -> dict[str, bool | None]:
        """Return whether each condition of ``audits`` holds, given each metric's figure."""
        return {}


class Reporting(Planning[Market, Held]):
    """What a result and its report ask of a kind.

    Attributes:
        glossary: The term of each metric, by the part of its name before a dot.
        decisions: The term of each decision that ``[policy]`` has no key for.
        details: The terms of a plan's details, and of the columns of its `tables`.
        places: Words for those of its streams and facilities whose names do not read well.
        decision_tables: The decisions with a value for each row, such as ``servers.desk``.
    """

    glossary: ClassVar[dict[str, Term]] = {}
    decisions: ClassVar[dict[str, Term]] = {}
    details: ClassVar[dict[str, Term]] = {}
    places: ClassVar[dict[str, str]] = {}
    decision_tables: ClassVar[tuple[str, ...]] = ()

    def terms(self, market: Market) -> Glossary:
        """Return what pages call the keys, decisions, metrics and places of ``market``."""
        decisions = terms_of(self.held) | self.decisions
        return Glossary(self.glossary, terms_of(type(market)), decisions, self.places)

    @abstractmethod
    def describe(self, policy: Policy) -> str:
        """Return the policy as an instruction, without a full stop."""

    def study(self, world: Market, policy: Policy) -> dict[str, object]:
        """Return further details of a plan, which are too slow for every case of an experiment."""
        return {}

    def tables(self, plan: Plan, figures: Figures) -> dict[str, list[Row]]:
        """Return small tables by title, given each metric's predicted or simulated figure."""
        return {}

    def owners(self, world: Market) -> set[str]:
        """Return the parties whose payments add up to the objective, besides the ``operator``."""
        return set()

    def supply(self, world: Market, policy: Policy) -> Supply | None:
        """Return its providers or servers, if one pool of them does all the work."""
        return None

    def recruiting(self) -> Recruiting:
        """Return how its providers are recruited, under ``[growth.providers]``."""
        raise InputError(
            'growth.providers: only the kind "platform" recruits its providers. Remove the table, '
            "and schedule servers in [[changes]] or with market plan."
        )

    def pictures(self, subject: Subject[Market, Held]) -> Iterable[Figure]:
        """Return its own figures for a report."""
        return ()


class Kind(Simulating[Market, Held], Experimenting[Market, Held], Reporting[Market, Held]):
    """A kind of market.

    A subclass sets ``name``, ``market`` and ``held``, and writes `solve`, `steady_state`,
    `lay_out`, `objective` and `describe`. All else has a default.

    The methods are called in this order:

    1. Loading: `active_roles`, `demands`, `check`.
    2. Solving: `solve_keeping`, which calls `solve`; `begin` if the market moves; `settle` if it
       has users who do not learn; `respond` if there is an ``[actual]``; `predict`, which calls
       `steady_state`.
    3. Simulating: `roster_keys`, `follows_demand`, `lay_out`, `create_agents`; then for each new
       decision `stated` and `checked` (if it is a user's) and `amend`; and after the decisions
       `reprice`, or else `lay_out` again.
    4. Judging and reporting: `objective`, `minimises`, `promises`, `study`, `describe`, `tables`,
       `pictures`; and for the view of its loops, `owners` and `supply`.

    An experiment repeats 2 and 3 for each case, and also calls the methods of `Experimenting`.
    """

    name: ClassVar[str]
