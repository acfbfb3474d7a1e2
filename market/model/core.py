"""The core of the Mesa model: a floor in continuous time, and agents who decide at intervals."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mesa.model import Model

from agents.floor.online_customer import OnlineCustomer
from agents.floor.own_customer import OwnCustomer
from agents.floor.server import Server
from agents.floor.user import User
from agents.mesa_internals import number_agents_weakly
from agents.strategic.strategist import Strategist
from analytics.cohorts import Cohorts, CohortSums
from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.ledger import PROVIDER_COLUMNS, USER_COUNTERS, Period
from market.base.glossary import Term
from market.base.messages import blame, suggest
from market.base.units import Units, using, with_unit
from market.engines.agent_engine import AgentEngine, FloorClasses
from market.engines.base import Engine
from market.engines.compiled.engine import CompiledEngine
from market.engines.sources import Seed
from market.kinds.context import AgentContext, Role
from market.model.conditions import Conditions
from market.model.meter import Meter
from market.model.run_spec import RunSpec, drawn
from market.model.schedule import Values
from market.model.steps import end_of
from market.model.workforce import Workforce
from market.scenario.scenario import units_of
from market.schema.adapt import Adapt
from market.schema.fields import Variability
from market.schema.growth import GrowthSettings
from market.schema.promises import Promise
from market.schema.recruitment import Recruitment
from policies.adaptive.state import AgentState, Policy
from policies.layout import Layout, check_revision

_READ_AT_ONCE = 500_000  # counters
_JUST_OVER = 1 + 1e-12  # so that times which differ only by rounding count as one
_CALM = 0.015  # the relative change in users below which inner steps are skipped
_FEWEST_STOPS = 100  # inner steps that are taken even so
_SCHEDULED = "the scenario schedules it"


@dataclass(frozen=True)
class Decision:
    """One line of the log."""

    time: float
    agent: str
    decision: str
    before: object
    after: object
    why: str


class ModelCore(Model):
    """Advances one replication's engine, and keeps its layout in step with decisions and changes.

    Attributes:
        layout: The layout in force.
        log: Every decision so far.
        before_running: What is called whenever the floor is about to run on, with all settled.
        policy_history: In a market that moves, the policy at the end of each period.
        workforce: The providers, if they are recruited.
        unscheduled: The decisions that no longer follow ``[[changes]]``.
    """

    def _open(self, spec: RunSpec, replication: int) -> None:
        seed = Seed(spec.scenario.run.seed, replication)
        super().__init__(rng=int(seed.generator("model").integers(2**63)))
        number_agents_weakly(self)
        self.calendar = spec.calendar  # which knows nothing of the random changes
        self.spec = spec = drawn(spec, seed)
        self.current_policy = spec.first_policy
        self.layout = spec.first_layout
        self.engine = self._start_engine(seed)
        self._cohorts = Cohorts(self.layout.cohort_gauge)
        self.engine.assign_cohorts(self._cohorts.gauge.rows)
        self.log: list[Decision] = []
        self.before_running: list[Callable[[], None]] = []
        self.policy_history: list[Policy] = []
        self.decided: list[Policy] = []  # the policy up to each of the spec's `policy_ends`
        self.last_period: Period | None = None
        self.observed: Period | None = None
        self.strategists: list[Strategist] = []
        self._agents_act = spec.watched or spec.adapts or (spec.moves and bool(spec.custom.agents))
        self._last_decision = math.inf if spec.watched else spec.horizon  # is before this time
        self._periods = self._decisions = self._turns = self._epochs = self._steps = (
            self._shifts
        ) = 0
        self._stride, self._users_before = 1, 0.0
        self._conditions = Conditions(spec)
        self.unscheduled: set[str] = set()
        self._by_hand: dict[str, object] = {}  # decisions
        self._stale = False  # whether the layout may no longer match the policy or the market
        self._laid_out = (
            spec.schedule.in_force(0.0)[0],
            self._conditions.settings,
            self.current_policy,
        )
        self._meter = Meter(spec)
        self._period_start = self._last_observed = self._meter.mark()
        self.workforce: Workforce | None = None
        if recruitment := self.recruitment:
            rule = self.spec.kind.recruiting().work_rule(self.world, self.current_policy)
            ready = spec.kind.recruiting().ready(self.current_policy)
            self.workforce = Workforce(ready, recruitment.funnel, rule, seed)
        scenario = spec.scenario
        if self._agents_act or spec.engine == "agents":  # otherwise they would never be used
            spec.kind.create_agents(
                AgentContext(self, scenario.market, scenario.policy, lambda: self.world)
            )
        for extra in () if spec.fixed_policy else spec.custom.strategists:
            if not any(isinstance(each, extra) for each in self.strategists):
                self.strategists.append(extra(self))

    def _start_engine(self, seed: Seed) -> Engine:
        spec = self.spec
        if spec.engine == "compiled":
            return CompiledEngine(self.layout, seed, spec.bounds)
        classes = FloorClasses(
            *map(spec.custom.class_for, (Server, OwnCustomer, OnlineCustomer, User))
        )
        unwatched = not (spec.watched or spec.custom.in_python)
        return AgentEngine(self, self.layout, seed, spec.bounds, classes, unwatched)

    @property
    def adapt(self) -> Adapt:
        """Which agents adapt in this run."""
        return Adapt() if self.spec.fixed_policy else self.spec.scenario.adapt

    @property
    def promises(self) -> tuple[Promise, ...]:
        """The scenario's promises."""
        return self.spec.scenario.promises

    def class_for(self, role: type[Role]) -> type[Role]:
        """Return the user's subclass of ``role``, or else ``role`` itself."""
        return self.spec.custom.class_for(role)

    @property
    def now(self) -> float:
        """The market's clock."""
        return self.engine.now

    @property
    def reading(self) -> Floats:
        """The engine's latest counters."""
        return self._meter.reading

    @property
    def sums(self) -> Floats:
        """Every metric's numerator so far, and then every metric's denominator."""
        return self._meter.sums

    @property
    def users(self) -> int:
        """How many users there are, in a market that grows by them."""
        growth = self.spec.scenario.growth
        if growth and not self.now:
            return growth.users
        return int(self.reading[1 + USER_COUNTERS.index("users")])

    @property
    def weighted_users(self) -> float:
        """The users, each counted as its own visit rate over a newcomer's mean."""
        growth = self.spec.scenario.growth
        if not (growth and growth.differences):
            return self.users
        if not self.now:
            return growth.users * growth.first_users_weight
        return float(self.reading[1 + USER_COUNTERS.index("weighted_users")])

    def sums_by_arrival(self, periods: int) -> CohortSums:
        """Return what is known by now of those who arrived in each of the first ``periods``."""
        return self._cohorts.sums(self.engine.cohort_table(), periods)

    def decision(self, key: str) -> object:
        """Return a decision that is in force."""
        if key in (decisions := self.current_policy.decisions):
            return decisions[key]
        if (stated := self.spec.kind.stated(self.world, key)) is None:
            hint = suggest(key, self.current_policy)
            raise InputError(f"policy.{key}: there is no such decision. {hint}")
        return stated

    @property
    def dictated(self) -> dict[str, object]:
        """The decisions that ``[[changes]]`` or the user have set, as they stand from now on."""
        schedule = self.spec.schedule
        return schedule.scheduled(schedule.values_at(self.now)) | self._by_hand

    def record_decision(self, agent: str, key: str, value: object, why: str) -> None:
        """Change a decision, and log it."""
        before = self.decision(key)
        if value == before:
            return
        if self.spec.custom or agent == "user":
            value = self.spec.kind.checked(self.spec.scenario.market, key, value)
        self.current_policy = self.spec.kind.amend(
            self.spec.scenario.market, self.current_policy, key, value
        )
        self._stale = True
        self.write_log(agent, key, before, value, why)

    def write_log(self, agent: str, key: str, before: object, after: object, why: str) -> None:
        """Add a line to the log."""
        if unit := self._units.time_unit:
            why = why.replace("per unit of time", f"per {unit[:-1]}")
        self.log.append(Decision(self.now, agent, key, before, after, why))

    def in_words(self, value: float, unit: str) -> str:
        """Return a time or an amount for the reason of a decision. ``unit`` is as in a `Term`."""
        with using(self._units):
            return with_unit(Term("", unit), value, 3)

    @cached_property
    def _units(self) -> Units:
        """The scenario's units. The caller's would make the log depend on where this runs."""
        return units_of(self.spec.scenario)

    def set_state(self, part: str, state: AgentState) -> None:
        """Replace the agents' state in a part of a marketplace, or for "" in the whole market."""
        if state != self.current_policy.state_of(part):
            self.current_policy = self.current_policy.with_state_of(part, state)
            self._stale = True

    @property
    def world(self) -> Variability:
        """The true parameters that are being simulated."""
        return self._conditions.world(self._values())

    @property
    def growth(self) -> GrowthSettings | None:
        """The keys of ``[growth]`` that are being simulated."""
        return self.growth_at(self.now)

    def growth_at(self, time: float) -> GrowthSettings | None:
        """Return the keys of ``[growth]`` at a time, with whatever was changed by hand."""
        return self._conditions.growth(time)

    @property
    def recruitment(self) -> Recruitment | None:
        """The keys of ``[growth.providers]`` that are being simulated."""
        return self.spec.scenario.recruitment and self._conditions.recruitment(self.now)

    def _values(self) -> Values:
        values = self.spec.schedule.values_at(self.now)
        if not self.spec.follows_users:
            return values
        return self._conditions.with_users(values, self.weighted_users, self.now)

    def world_at(self, time: float) -> Variability:
        """Return the true parameters at a time, with whatever was changed by hand."""
        values = self.spec.schedule.at(time)[0]
        return self._conditions.world(
            self._conditions.with_users(values, self.weighted_users, self.now)
        )

    def advance(self, marks: Floats) -> Floats:
        """Run through the increasing times ``marks``, and return the metrics' sums at each.

        The engine stops only when something is due. If several things are due at once, the order
        is: a watched period ends, the agents decide, another part of the cycle begins, the
        scheduled changes apply, and the layout is revised for all those and for the present users.
        """
        spec, rows = self.spec, []
        while len(marks):
            turns, epochs, steps = self.calendar.turns, spec.schedule.epochs, spec.step_ends
            period_end = self.period_end if spec.watched else math.inf
            decision = step = math.inf
            if self._agents_act:
                decision = end_of(self._decisions, spec.decision_ends, spec.decision_interval)
            turn = turns[self._turns] if self._turns < len(turns) else math.inf
            epoch = epochs[self._epochs] if self._epochs < len(epochs) else math.inf
            if spec.follows_growth:
                step = end_of(self._steps, steps, spec.horizon / len(steps))
            stop = min(period_end, decision, turn, epoch, step)
            due = int(marks.searchsorted(stop, "right"))
            taken = min(due, _READ_AT_ONCE // len(self.reading) + 1)
            times = marks[:taken] if taken else np.array([stop])
            rows.append(self._run_floor(times)[:taken])
            marks, reached = marks[taken:], float(times[-1])
            if spec.moves:
                self._keep_history(reached)
            if reached == period_end:
                self._close_period()
            if reached in (decision, turn) and not spec.watched:
                self.decided.append(self.current_policy)
            if reached == decision:
                self._let_agents_decide()
            if reached == turn:
                self._begin_part_of_cycle()
            if reached == epoch:
                self._enter_epoch()
            if reached == step:
                self._end_step()
            if self._stale:
                self.revise()
        return np.concatenate(rows)

    @property
    def period_end(self) -> float:
        """When the period that is under way ends."""
        return end_of(self._periods, self.spec.period_ends, self.spec.period)

    def _run_floor(self, times: Floats) -> Floats:
        for call in self.before_running:
            call()
        if self.spec.watched:  # which may go on past the horizon
            periods = np.full(len(times), self._periods)
        else:
            periods = self.spec.period_ends.searchsorted(times)
        cohorts = self._cohorts.first_rows(periods)
        if (workforce := self.workforce) is None:
            return self._meter.read(self.engine.advance(times, cohorts))
        counters = self.reading[PROVIDER_COLUMNS]
        if not self.engine.overloaded:
            turns, counters = workforce.advance(times)
            self.engine.set_turns(0, turns)
            staff = bytes(workforce.ready), bytes(workforce.working)
            self.current_policy = self.spec.kind.recruiting().with_ready(
                self.current_policy, *staff
            )
        readings = self.engine.advance(times, cohorts)
        readings[:, PROVIDER_COLUMNS] = counters
        return self._meter.read(readings)

    def ratios(self, sums: Floats) -> dict[str, float]:
        """Return every metric from a difference of ``sums``."""
        return self._meter.ratios(sums)

    def _close_period(self) -> None:
        self.last_period = self._meter.since(self._period_start)
        self._period_start = self._meter.mark()
        self._periods += 1

    def _let_agents_decide(self) -> None:
        self.observed = self._meter.since(self._last_observed)
        self._last_observed = self._meter.mark()
        self._decisions += 1
        if not self.spec.watched:
            self.last_period = self.observed
        if (
            not (self.engine.overloaded or self.spec.fixed_policy)
            and self.now < self._last_decision
        ):
            for agent in list(self.strategists):  # one who is added waits for the next period
                agent.step()
            for agent in self.strategists:
                agent.advance()

    def _begin_part_of_cycle(self) -> None:
        self._turns += 1
        for agent in () if self.engine.overloaded else self.strategists:
            agent.begin_part_of_cycle()

    def _end_step(self) -> None:
        """Mark the layout stale if the users have changed it. Skip steps while they are calm."""
        users = self.weighted_users
        weighs = bool(self.workforce) and self.spec.kind.recruiting().weighs_providers(
            self.world, self.current_policy
        )
        calm = abs(users - self._users_before) <= _CALM * users and not weighs
        self._stride = (
            min(2 * self._stride, len(self.spec.step_ends) // _FEWEST_STOPS) if calm else 1
        )
        self._steps, self._users_before = self._steps + self._stride, users
        if self.workforce and not weighs:  # only who works can change, which needs no new layout
            self._renew_workforce()
        else:
            self._stale |= weighs or self._values() != self._laid_out[0]

    def _renew_workforce(self) -> None:
        if self.workforce and (recruitment := self.recruitment) and not self.engine.overloaded:
            rule = self.spec.kind.recruiting().work_rule(self.world, self.current_policy)
            self.workforce.follow(self.now, recruitment.funnel, rule)

    def _keep_history(self, until: float) -> None:
        """Note the policy of each period that has ended, and log the shifts on the way."""
        ends = self.spec.period_ends
        for end in ends[len(self.policy_history) : ends.searchsorted(until * _JUST_OVER)].tolist():
            self._log_shifts(end)
            self.policy_history.append(self.current_policy)
        self._log_shifts(until)

    def _log_shifts(self, before: float) -> None:
        """Bring the policy up to date with the shifts that the engine has made by itself."""
        shifts = self.spec.schedule.shift_decisions
        while self._shifts < len(shifts) and shifts[self._shifts][0] < before:
            time, key, servers = shifts[self._shifts]
            self._shifts += 1
            if (old := self.current_policy[key]) != servers:
                self.current_policy |= {key: servers}
                self.log.append(Decision(time, "schedule", key, old, servers, _SCHEDULED))

    def _enter_epoch(self) -> None:
        self._epochs += 1
        self._stale = True
        schedule = self.spec.schedule
        for key, value in schedule.scheduled(schedule.values_at(self.now)).items():
            if key not in self.unscheduled:
                self._by_hand.pop(key, None)
                self.record_decision("schedule", key, value, _SCHEDULED)

    def revise(self) -> None:
        """Bring the layout up to date. What has happened so far counts by the old one."""
        self._stale = False
        if self.engine.overloaded:
            return
        spec, values, policy, old = self.spec, self._values(), self.current_policy, self.layout
        settings = self._conditions.settings
        old_values, old_settings, old_policy = self._laid_out
        same = (values, settings) == (old_values, old_settings)
        only_the_kinds = same and not (spec.scenario.growth or self.world.fixed_cost)  # accounts
        if only_the_kinds and (accounts := spec.kind.reprice(self.world, old_policy, policy)):
            self.layout = self.layout.with_accounts(accounts)
        elif settings:
            sides = self.growth, self.recruitment
            self._patch_engine(spec.lay_out(self.world, policy, *sides, frozenset(settings)))
        elif (layout := spec.layout_at(values, policy)) is not self.layout:
            self._patch_engine(layout)
        if self.layout is not old:
            self.layout.follow(old)
            self._meter.follow(self.layout)
            rows, self._cohorts.gauge = self._cohorts.gauge.rows, self.layout.cohort_gauge
            if self._cohorts.gauge.rows != rows:
                self.engine.assign_cohorts(self._cohorts.gauge.rows)
        self._renew_workforce()
        self._laid_out = values, settings, policy

    def _patch_engine(self, layout: Layout) -> None:
        with blame("changes"):
            check_revision(self.layout, layout)
        self.layout = layout
        self.engine.apply(layout)

    def payments(self, by_party: bool = True) -> Counter[tuple[str, str, str]]:
        """Return the payments until now, by payer, payee and reason.

        Unless ``by_party``, numbered parties such as a network's providers count as one.
        """
        return self._meter.payments(by_party)
