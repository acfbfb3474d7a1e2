"""Everything about a run that is settled before its first replication."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from analytics.caching import cached_by_identity
from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.theory.growth import unhindered
from market.base import limits
from market.engines.base import Bounds
from market.engines.sources import Seed
from market.kinds.base import Kind, Plan
from market.model.calendar import calendar_of
from market.model.custom import Custom
from market.model.custom_checks import with_custom
from market.model.internal_metrics import internal_metrics
from market.model.own_code import custom_of
from market.model.schedule import ParameterSchedule, Values, demand_curve
from market.model.steps import ends_of, inner_steps, merged
from market.scenario.accounts import with_shared_accounts
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import Scenario, grows, kind_of, moves, varies_at_random
from market.schema.changes import Change
from market.schema.fields import Variability
from market.schema.growth import GrowthSettings
from market.schema.recruitment import Recruitment
from policies.adaptive.hours import NO_CYCLE, Calendar
from policies.adaptive.state import Policy
from policies.layout import Layout, Stream

_PAIRED_WARM_UP = 2  # of the twenty batches
_MOST_TURNOVER = 10**9  # users who leave in one replication
_MOST_KEPT_ROWS = 20_000  # streams, in all the layouts that are kept


class _LayoutCache(dict[Values, tuple[Policy, Layout]]):
    """Layouts by the values that fix them. It is not sent to other processes."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


@dataclass(frozen=True)
class RunSpec:
    """A scenario with its policy solved, its engine chosen and its horizon set.

    Attributes:
        policy: The plan's policy, with the customers' response to it in the actual world.
        fixed_policy: Whether every agent keeps to that policy, whatever ``[adapt]`` says.
        short: Whether it has no steady state, and so gets only a short run from empty.
        paired: Whether it has a fixed length, to be compared in pairs with other runs.
        watched: Whether a user steps it, and so may take any decision at any time.
        queues: Sets of streams whose waiting customers are to be counted.
        demand: A path that stands in for the visits of users, where theory follows a run.
    """

    scenario: Scenario
    plan: Plan
    policy: Policy
    engine: str
    custom: Custom = field(default_factory=Custom)
    fixed_policy: bool = False
    short: bool = False
    paired: bool = False
    watched: bool = False
    queues: tuple[tuple[int, ...], ...] = ()
    demand: Change | None = None
    horizon: float = 1.0
    bounds: Bounds = field(default_factory=Bounds)

    @cached_property
    def kind(self) -> Kind:
        return kind_of(self.scenario)

    @property
    def minimises(self) -> bool:
        return self.kind.minimises(self.scenario.actual)

    @property
    def objective(self) -> str:
        return self.kind.objective(self.scenario.actual)

    @property
    def sign(self) -> int:
        """The factor that turns the objective into a score, of which more is better."""
        return -1 if self.minimises else 1

    @cached_property
    def moves(self) -> bool:
        """Whether anything is decided or changed after the start."""
        return moves(self.scenario)

    @cached_property
    def adapts(self) -> bool:
        """Whether agents decide anything, so that replications can differ in their policy."""
        return not self.fixed_policy and bool(self.scenario.adapt.active or self.custom.strategists)

    @cached_property
    def transient(self) -> bool:
        """Whether the figures include the start from empty, so that there is no warm-up."""
        layout = self.first_layout
        replays = any(each.replay for each in layout.streams)
        return self.moves or self.short or layout.discount_rate > 0 or replays

    @property
    def needs_steady_state(self) -> bool:
        """Whether its figures are long-run averages, which an overloaded market does not have."""
        return not (self.moves or self.first_layout.discount_rate)

    @cached_property
    def fixed_warm_up(self) -> int | None:
        """How many batches are dropped from the start; None if the data decide that.

        Paired runs all drop the same, so that the remaining batches still match.
        """
        return 0 if self.transient else _PAIRED_WARM_UP if self.paired else None

    @property
    def period(self) -> float:
        """The time between rows of the timeline."""
        return self.scenario.run.period or self.horizon / 100

    @property
    def decision_interval(self) -> float:
        """The time between agents' decisions, which is also the unit of ``hiring_delay``."""
        return self.scenario.adapt.every or self.period

    @cached_property
    def decision_ends(self) -> Floats:
        """The time of each of the agents' decisions, and then the horizon."""
        interval = self.decision_interval
        if self.horizon / interval > limits.PERIODS + 0.5:
            raise InputError(
                f"adapt.every: that makes {self.horizon / interval:,.3g} decisions, and the limit "
                f"is {limits.PERIODS:,}. Use a longer time."
            )
        return ends_of(interval, self.horizon)

    @cached_property
    def calendar(self) -> Calendar:
        """The parts of a repeating day or week, if there are providers who choose their hours."""
        scenario = self.scenario
        choose = self.adapts and scenario.adapt.providers == "choose"
        if not (choose and any(each.fleet for each in self.first_layout.facilities)):
            return NO_CYCLE
        return calendar_of(scenario.changes, self.schedule.stated, self.horizon)

    @cached_property
    def policy_ends(self) -> Floats:
        """The times at which agents can change the policy, and then the horizon."""
        return np.union1d(self.decision_ends, self.calendar.turns)

    @cached_property
    def period_ends(self) -> Floats:
        """The end of each period. The last is cut short at the horizon."""
        return ends_of(self.period, self.horizon)

    @cached_property
    def period_middles(self) -> Floats:
        return (self.period_ends + np.append(0.0, self.period_ends[:-1])) / 2

    @cached_property
    def step_ends(self) -> Floats:
        """The end of each inner step, at which equilibria are renewed and cash is counted."""
        return (
            inner_steps(self.schedule, self.horizon) if self.transient else np.array([self.horizon])
        )

    @cached_property
    def traced(self) -> list[str]:
        """The metrics that are followed from one inner step to the next."""
        if grows(self.scenario):
            return [metric.name for metric in self.first_layout.reported]
        return [self.objective]

    @cached_property
    def follows_users(self) -> bool:
        """Whether the layout holds an equilibrium that depends on how many users there are."""
        scenario = self.scenario
        return bool(scenario.growth) and self.kind.follows_demand(scenario.actual, self.policy)

    @cached_property
    def follows_growth(self) -> bool:
        """Whether some side is in an equilibrium that is renewed at each inner step."""
        return grows(self.scenario) and self.kind.follows_demand(self.scenario.actual, self.policy)

    @cached_property
    def sign_ups(self) -> float:
        """A rough bound on how many providers sign up in one replication."""
        if not self.scenario.recruitment:
            return 0.0
        moments = self.schedule.in_force(np.linspace(0, self.horizon, 21))
        cycles = (
            x.funnel.cycles(self.horizon) for x in map(self.schedule.recruitment, moments) if x
        )
        return float(self.scenario.actual.providers * max(cycles))

    def with_users(self, times: Floats, users: Floats) -> "RunSpec":
        """Return the run with the visits of this path of weighted users as its ``demand``."""
        growth, knots = self.scenario.growth, self.schedule.knots
        assert growth is not None
        edges = merged(times, knots)
        moments = self.schedule.in_force((edges[1:] + edges[:-1]) / 2)
        rates = [(self.schedule.growth(values) or growth).mean_visit_rate for values in moments]
        # Each piece has both its ends in the table, so that a jump of visit_rate stays one.
        corners = np.column_stack([edges[:-1], edges[1:] * (1 - 1e-13)]).ravel()
        visits = np.interp(corners, times, users) * np.repeat(rates, 2)
        return replace(self, demand=demand_curve(growth, corners, visits))

    @cached_property
    def schedule(self) -> ParameterSchedule:
        return ParameterSchedule(
            self.scenario, self.horizon, self._rostered, self.demand, self.policy.state.settles
        )

    @cached_property
    def _rostered(self) -> dict[str, str]:
        """The facility of each key whose changes the engine can follow by itself, as a roster.

        Keys of ``[policy]`` are left out if a user or the user's strategist could overrule them.
        """
        keys = self.kind.roster_keys(self.scenario.actual) if self.scenario.changes else {}
        overruled = self.watched or bool(self.custom.strategists)
        return {key: keys[key] for key in keys if not (overruled and key.startswith("policy."))}

    @cached_property
    def first_policy(self) -> Policy:
        return self.scheduled(self.policy, self.schedule.in_force(0.0)[0])

    def scheduled(self, policy: Policy, values: Values) -> Policy:
        """Return ``policy`` with the decisions that ``[[changes]]`` dictate at ``values``."""
        for key, value in self.schedule.scheduled(values).items():
            policy = self.kind.amend(self.scenario.market, policy, key, value)
        return policy

    @cached_property
    def first_layout(self) -> Layout:
        return self.layout_at(self.schedule.in_force(0.0)[0], self.first_policy)

    @cached_property
    def _layouts(self) -> _LayoutCache:
        return _LayoutCache()

    def layout_at(self, values: Values, policy: Policy) -> Layout:
        """Return the layout with the moving keys at ``values``.

        Unless agents adapt, it is kept for other replications and for the next cycle.
        """
        schedule, layouts = self.schedule, self._layouts
        known = layouts.get(key := schedule.settings(values))
        if known is not None and known[0] == policy:
            return known[1]
        growth, recruitment = schedule.growth(values), schedule.recruitment(values)
        layout = self.lay_out(schedule.world(values), policy, growth, recruitment)
        if not self.adapts and len(layouts) * len(layout.streams) < _MOST_KEPT_ROWS:
            layouts[key] = policy, layout
        return layout

    def lay_out(
        self,
        world: Variability,
        policy: Policy,
        growth: GrowthSettings | None,
        recruitment: Recruitment | None = None,
        steady: frozenset[str] = frozenset(),
    ) -> Layout:
        """Return the kind's layout with the user's rules, moving demand, rosters and users added.

        The keys in ``steady`` were set by hand, and no longer follow ``[[changes]]``.
        """
        layout = self.custom.amend(self.kind.lay_out(world, policy))
        layout = with_shared_accounts(layout, growth, recruitment, self.kind, world)
        demands = {*self.schedule.profiles, *([growth.key] if growth else [])}
        streams = [
            self._moving(each, growth, steady) if each.demand_key in demands else each
            for each in layout.streams
        ]
        if moving := self.schedule.rosters.keys() - steady:
            rosters = {self._rostered[key]: self.schedule.rosters[key] for key in moving}
            facilities = (
                replace(each, roster=rosters.get(each.name)) for each in layout.facilities
            )
            layout = replace(layout, facilities=tuple(facilities))
        by_state = tuple([streams[at].joins_by_state for at in self.senders])
        internal = internal_metrics(len(streams), self.queues, self.senders, by_state)
        return replace(layout, streams=tuple(streams), metrics=(*layout.metrics, *internal))

    def _moving(
        self, stream: Stream, growth: GrowthSettings | None, steady: frozenset[str]
    ) -> Stream:
        key, profiles = stream.demand_key, self.schedule.profiles
        if growth and key == growth.key and not self.demand:
            return replace(stream, growth=_rates(growth, self.horizon))
        if key in profiles and key not in steady:
            return replace(stream, rate=1.0, profile=profiles[key])
        return stream

    def moments(self, edges: Floats, counts: np.ndarray) -> list[list[Values]]:
        """Return the offered values at ``counts`` even times in each interval of ``edges``."""
        places = np.concatenate(
            [[], *(at + (np.arange(n) + 0.5) / n for at, n in enumerate(counts))]
        )
        found = iter(self.schedule.offered(np.interp(places, range(len(edges)), edges), self.lags))
        return [list(islice(found, count)) for count in counts]

    @cached_property
    def lags(self) -> dict[str, float]:
        """By the key of each demand, the mean time for which those in service have been served."""
        layout = self.first_layout
        return {
            each.demand_key: each.work * (1 + each.work_shape.scv) / 2 / place.speeds.rates[-1]
            for each in layout.streams
            if each.demand_key
            for place in [layout.facilities[(each.facilities or (0,))[0]]]
        }

    @cached_property
    def senders(self) -> tuple[int, ...]:
        """In a market that moves, the streams that send customers on."""
        streams = self.kind.lay_out(self.scenario.actual, self.policy).streams if self.moves else ()
        return tuple(at for at, x in enumerate(streams) if x.onward or x.overflow is not None)

    @cached_property
    def customers(self) -> float:
        """The expected arrivals in one replication; an upper bound if users bring them."""
        return sum(map(self._customers_of, self.first_layout.streams))

    def _customers_of(self, stream: Stream) -> float:
        if stream.replay is not None:
            return len(stream.replay.times)
        if stream.growth is not None:
            moments = self.schedule.in_force(np.linspace(0, self.horizon, 21))
            settings = {self.schedule.growth(values) for values in moments}
            return max(_most_visits(each, self.horizon) for each in settings if each)
        return stream.rate * (
            stream.profile.integral(self.horizon) if stream.profile else self.horizon
        )


def _most_visits(growth: GrowthSettings, horizon: float) -> float:
    """Return the visits of one replication if none is bad.

    Raises:
        InputError: If users would leave and come back too often to simulate.
    """
    last = unhindered(growth.rates(horizon), horizon)
    if last.lost_to_churn > _MOST_TURNOVER:
        raise InputError(
            f"growth.churn: users would leave and come back {last.lost_to_churn:.3g} times in one "
            f"replication, and the limit is {_MOST_TURNOVER:.0e}. Lower it, or shorten run.horizon."
        )
    return last.good_visits


_rates = cached_by_identity(maxsize=4)(GrowthSettings.rates)


def bounded(spec: RunSpec, bounds: Bounds) -> RunSpec:
    """Return a copy of ``spec`` with other bounds. Unlike `replace`, it keeps the caches."""
    other = copy.copy(spec)
    vars(other)["bounds"] = bounds
    return other


def drawn(spec: RunSpec, seed: Seed) -> RunSpec:
    """Return one replication's ``spec``, with a path drawn for each random change.

    Random changes with the same start and cycle share their random numbers, and so move together.
    """
    if not varies_at_random(spec.scenario):
        return spec
    changes = tuple(
        each.drawn(spec.horizon, seed.generator("changes", each.start, each.cycle))
        if each.shape == "random"
        else each
        for each in spec.scenario.changes
    )
    return replace(spec, scenario=replace(spec.scenario, changes=changes))


def prepare(
    scenario: Scenario, *, engine: str = "compiled", plan: Plan | Policy | None = None
) -> RunSpec:
    """Return the spec of a run, with its policy and its engine but no horizon yet.

    Args:
        scenario: The market, with any of the user's own agents and rules.
        engine: What ``run.engine = "auto"`` means, unless the user's own code needs the agents.
        plan: None to solve the scenario. A bare policy must include the customers' response.
    """
    asked, custom = scenario.run.engine, custom_of(scenario)
    if asked == "compiled" and custom.needs_agents:
        raise InputError(
            "run.engine: the compiled engine cannot call floor agents, or functions without "
            '@market.rule. Mark them, or use "auto" or "agents".'
        )
    if asked != "auto":
        engine = asked
    elif custom.in_python:
        engine = "agents"
    if isinstance(plan, Policy):
        policy, plan = plan, Plan(plan)
    else:
        plan = plan or opening_plan(scenario)
        policy = policy_in_force(scenario, plan)
    if recruitment := scenario.recruitment:
        policy = (
            kind_of(scenario)
            .recruiting()
            .with_typical_ready(scenario.actual, policy, recruitment.signed_up)
        )
    if custom:
        plan, policy = with_custom(custom, scenario, plan, policy)
    return RunSpec(scenario, plan, policy, engine, custom)
