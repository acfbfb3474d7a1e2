"""How a platform's customers, providers and operator reason between periods."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from analytics.distributions import Floats
from analytics.ledger import Period
from analytics.theory.platform import PlatformMarket
from analytics.theory.platform.equilibria import Terms
from policies.adaptive.estimation import Estimation
from policies.adaptive.replanning import Current, Proposal
from policies.adaptive.state import AgentState
from policies.solvers.platform import closed_terms, should_close, solve
from policies.solvers.platform.offers import Given

_CURIOUS = 0.01  # the least share from which asking picks up again
_STRONGEST, _MOST_TURNS, _STREAK = 1.5, 30, 4
_PREMIUM = 1.02  # on a solved payout, since the last provider would otherwise gain nothing
_RATE_STEP = 1.04  # between the estimates of demand for which the operator solves anew


@dataclass(frozen=True, kw_only=True)
class PlatformState(AgentState):
    """Which of a platform's providers work.

    Attributes:
        drawn: How many providers the terms attract, by theory.
        members: If they choose for themselves, a byte for each, which is 1 if it works.
        closed: Whether the plan is not to open.
        ready: If they must be recruited, a byte for each, which is 1 if it can work.
        going_rate: What recruits who choose hear that a provider earns, once that has been seen.
        charged: What a user's price rule charges with 0, 1, 2, ... present, if there is one.
        room: The number present at which a user's admission rule first refuses, if it does.
    """

    drawn: int = 0
    members: bytes | None = None
    closed: bool = False
    ready: bytes | None = None
    going_rate: float | None = None
    charged: tuple[float, ...] | None = None
    room: int | None = None


class WaitLearner:
    """Moves the expected wait towards the experienced one, with no model of the queue.

    The step is measured in the share of customers who ask: its logarithm moves part of the way to
    that of the share who would ask at the experienced wait. The part is at most the learning rate,
    and shrinks each time that the direction turns (Kesten's rule), as in `JoiningLearner`.
    """

    def __init__(self, learning_rate: float) -> None:
        self._rate, self._turns, self._streak, self._rising = learning_rate, 0.0, 0, False

    def next_wait(
        self, expected: float, experienced: float, share: Callable[[float], float]
    ) -> float:
        """Return the wait to expect next, given the ``share`` who ask at each expected wait."""
        rising = experienced > expected
        self._streak = self._streak + 1 if rising == self._rising else 0
        self._turns = min(self._turns + (not self._streak), _MOST_TURNS)
        self._turns *= 0.7 if self._streak >= _STREAK else 1.0
        self._rising, step = rising, min(3 * self._rate / (1 + self._turns / 3), 1.0)
        now, then = share(expected), share(experienced)
        if not rising:
            now = max(now, min(_CURIOUS, then))
        if math.isclose(now, then, rel_tol=1e-9) or not now:
            return expected + step * (experienced - expected)
        gap = max(-_STRONGEST, min(math.log(max(then, 1e-300) / now), _STRONGEST))
        target, near, far = now * math.exp(step * gap / 3), expected, experienced
        for _ in range(60):
            middle = (near + far) / 2
            if abs((found := share(middle)) - target) < 0.02 * abs(target - now):
                return middle
            near, far = (middle, far) if (found > target) == rising else (near, middle)
        return far


class Earnings:
    """Each provider's recent jobs, fares and time at work, and who joins or leaves on them.

    A member leaves when its own earnings, at the pay now offered, are a standard error below its
    reservation. An outsider joins when the members' mean earnings cover its own. Neither acts on
    an average that the last period contradicts, which would make their number overshoot. Each
    thinks of it in a period with the chance ``smoothing``.
    """

    def __init__(self, smoothing: float, service_rate: float) -> None:
        self._smoothing, self._service_rate = smoothing, service_rate
        self._totals = self._own = np.zeros((3, 0))  # rows of jobs, fares and time
        self._fleet, self._asking, self._trend = np.zeros(3), 0.0, 1.0

    def observe(self, jobs: Floats, fares: Floats, members: np.ndarray, period: Period) -> None:
        """Take in each provider's totals so far, at the end of a period that ``members`` worked."""
        if more := len(jobs) - self._own.shape[1]:
            self._totals, self._own = np.pad([self._totals, self._own], ((0, 0), (0, 0), (0, more)))
        totals = np.array([jobs, fares, np.zeros(len(jobs))])
        latest = totals - self._totals
        latest[2], keep = period.length, 1 - self._smoothing
        self._totals, self._own = totals, (keep * self._own + latest) * members
        self._fleet = (
            keep * self._fleet + (latest * members).sum(axis=1) if members.any() else np.zeros(3)
        )
        done, _, time = (latest * members).sum(axis=1).tolist()
        self._trend = done / time * self._fleet[2] / self._fleet[0] if self._fleet[0] else 1.0
        self._asking = (period.count("arrived", 0) - period.count("balked", 0)) / period.length

    def typical(self, terms: Terms) -> float:
        """Return a member's mean earnings; if there is none, what one alone could expect."""
        jobs, fares, time = self._fleet.tolist()
        if not time:
            jobs, time = min(self._asking, self._service_rate), 1.0
            fares = jobs * terms.prices[0]
        return terms.pay(jobs, fares) * min(self._trend, 1.0) / time + terms.bonus

    def choose(
        self, members: np.ndarray, reservations: Floats, terms: Terms, rng: np.random.Generator
    ) -> np.ndarray:
        """Return who works from now on."""
        jobs, fares, time = self._own
        time = np.maximum(time, 1e-300)
        for_a_job = terms.pay(1.0, fares.sum() / jobs.sum() if jobs.any() else terms.prices[0])
        error = for_a_job * np.sqrt(np.maximum(jobs, 1) / (2 - self._smoothing))
        earned = terms.pay(jobs, fares) * max(self._trend, 1.0)  # type: ignore[arg-type]
        hoped = (earned + error) / time + terms.bonus
        wants = np.where(members, hoped, self.typical(terms)) >= reservations
        return np.where(rng.random(len(members)) < self._smoothing, wants, members)


@dataclass
class PlatformPlanner:
    """Resets the price, the pay and the reserve for the requests that it sees.

    Attributes:
        given: Returns what is held, at the values that are in force.
        premium: Whether providers choose, so that it pays a little above the least that keeps them.
        decisions: Returns terms as the policy holds them.
        may_close: Whether it closes while nothing makes a profit. That would drive users away.
    """

    belief: PlatformMarket
    given: Callable[[], Given]
    estimation: Estimation
    premium: bool
    decisions: Callable[[Terms], Mapping[str, object]]
    may_close: bool = True

    def __post_init__(self) -> None:
        self._requests = self.estimation.of_demand(self.belief.request_rate)
        self._planned_for = None if self.premium else (self._rounded(), self.given(), math.inf)

    def _rounded(self) -> float:
        """Return the estimated rate of requests on a coarse grid, so that few solves are needed."""
        steps = math.log(self._requests.announced / self.belief.request_rate, _RATE_STEP)
        return self.belief.request_rate * _RATE_STEP ** round(steps)

    def review(
        self, period: Period, current: Current, state: AgentState, terms: object
    ) -> Proposal | None:
        self._requests.observe(period.count("arrived", 0), period.length)
        rate, given, most_idle = self._rounded(), self.given(), math.inf
        believed = self.belief.providers
        if (ready := state.expect(PlatformState).ready) is not None:
            self.belief, given = among(self.belief, given, _rounded_down(ready.count(1)))
        if self.premium:  # those whom the plan counts on may not have come yet
            most_idle = self.belief.fastest_reserve(current("providers"))
        if (rate, given, most_idle) == self._planned_for and self.belief.providers == believed:
            return None
        self._planned_for = rate, given, most_idle
        market = replace(self.belief, request_rate=rate)
        best = solve(market, given)
        new, profit = best.terms, best.profit
        if self.may_close and should_close(given, best):
            new, profit = closed_terms(market, given), 0.0
        elif best.fault and not given.holds_terms:
            return None
        if self.premium:
            come = most_idle >= market.fastest_reserve(best.providers)
            reserve = new.reserve if come else min(new.reserve, int(most_idle))
            new = replace(new, payout=new.payout * _PREMIUM, reserve=reserve)
        held = {"price": given.prices, "payout": given.payout, "reserve": given.reserve}
        changes = {k: v for k, v in self.decisions(new).items() if k in held and held[k] is None}
        earned = (period.count("paid", 0) - _paid_out(period, current, new)) / period.length
        why = f"requests are estimated at {rate:.3g} per unit of time"
        return Proposal(changes, profit - earned, why)


def among(market: PlatformMarket, given: Given, ready: int) -> tuple[PlatformMarket, Given]:
    """Return the market and the held decisions, for a plan that counts on so many providers."""
    ready = max(ready, (given.reserve or 0) + 1)
    at_work = given.providers and min(given.providers, ready)
    return replace(market, providers=ready), replace(given, providers=at_work)


def _rounded_down(providers: int) -> int:
    """Return a number of providers on a coarse grid, so that few solves are needed."""
    return providers and math.ceil(_RATE_STEP ** math.floor(math.log(providers, _RATE_STEP)))


def _paid_out(period: Period, current: Current, terms: Terms) -> float:
    paid = terms if terms.commission is not None else replace(terms, payout=current("payout"))
    return paid.pay(
        period.count("served", 0), period.count("paid", 0)
    ) + terms.bonus * period.count("staffed_time", 0)
