"""An admission policy when arrivals or services are not exponential, or customers give up.

The paper has no such model. Gaps and services are replaced by chains of exponential phases with
the same moments, and the Markov chain of the number present and the two phases is solved (Neuts,
"Matrix-Geometric Solutions in Stochastic Models", 1981). With one phase each, that is exact.
"""

import math
from dataclasses import dataclass

import numpy as np

from analytics.distributions import Distribution, Floats
from analytics.theory.admission import AdmissionMarket, AdmissionPolicy, speed_levels
from analytics.theory.birth_death import padded, stationary

MAX_STATES = 4000
"""The largest chain that is solved."""

_MOST_PHASES = 12


@dataclass(frozen=True)
class Habits:
    """The gaps between arrivals and the work, both of mean 1, and the mean patience."""

    gaps: Distribution
    work_shape: Distribution
    patience: float

    @property
    def fit_phases(self) -> bool:
        """Whether phases mimic the times. Clockwork needs too many, and long tails more moments."""
        scvs = self.gaps.scv, self.work_shape.scv
        return sum(scvs) >= 0.3 and max(scvs) <= 3

    def longest_limit(self, market: AdmissionMarket) -> int:
        """Return the highest admission limit that can be evaluated; 0 if the load is too extreme.

        Under a heavy load regular service almost never empties a level, and rounding takes over.
        """
        heaviest = 10 if self.work_shape.scv < 1 else 1e4
        if not all(1e-4 <= market.arrival_rate / each <= heaviest for each in market.service_rates):
            return 0
        return MAX_STATES // (len(_phases(self.gaps)[0]) * len(_phases(self.work_shape)[0])) - 1


@dataclass(frozen=True)
class LongRun:
    """The long-run figures of a policy. ``wait`` is None if some give up."""

    profit: float
    acceptance: float
    mean_in_system: float
    utilization: float
    abandonment: float
    wait: float | None


def evaluate_irregular(market: AdmissionMarket, policy: AdmissionPolicy, habits: Habits) -> LongRun:
    """Return the figures of a policy whose limit is from 1 to ``habits.longest_limit``."""
    levels = padded(speed_levels(market, policy.speeds), int(policy.admit_below))
    speeds = np.append(0.0, np.take(market.service_rates, levels))
    present = np.arange(len(speeds))
    waiting = np.maximum(present - 1, 0)
    shares, arriving = _stationary(market.arrival_rate, speeds, waiting / habits.patience, habits)
    admitted, queue = float(arriving[:-1].sum()), float(shares @ waiting)
    giving_up = queue / habits.patience
    costs = market.holding.at(present) + np.take(market.service_costs, np.append(0, levels))
    return LongRun(
        profit=market.reward * (admitted - giving_up) - float(shares @ costs),
        acceptance=min(admitted / market.arrival_rate, 1.0),
        mean_in_system=float(shares @ present),
        utilization=min(float(shares[1:].sum()), 1.0),
        abandonment=giving_up / admitted,
        wait=None if giving_up else queue / admitted,
    )


def _stationary(
    arrival_rate: float, speeds: Floats, giving_up: Floats, habits: Habits
) -> tuple[Floats, Floats]:
    """Return the share of time with each number present, and the rate of arrivals who find it.

    Levels are eliminated from the top down. An idle server holds its next service's first phase.
    """
    gap, renewal = (arrival_rate * each for each in _transitions(habits.gaps))
    work, completion = _transitions(habits.work_shape)
    arrivals, services = np.eye(len(gap)), np.eye(len(work))
    up, ageing = np.kron(renewal, services), np.kron(gap, services)
    working, done = np.kron(arrivals, work), np.kron(arrivals, completion)
    same = np.eye(len(up))
    above, ratios = up, []  # an arrival at the limit is turned away, and changes no level
    for speed, leaving in zip(speeds[:0:-1], giving_up[:0:-1], strict=True):
        down = speed * done + leaving * same
        within = ageing + speed * working + above
        np.fill_diagonal(within, 0.0)  # rebuilt from the other rates, so rounding cannot compound
        ratios.append(up @ np.linalg.inv(np.diag((within + down).sum(axis=1)) - within))
        above = ratios[-1] @ down
    balance = (ageing + above).T
    balance[-1] = 1.0
    levels, growth = [np.linalg.solve(balance, same[-1])], []
    for ratio in reversed(ratios):
        weights = levels[-1] @ ratio
        levels.append(weights / weights.sum())
        growth.append(weights.sum())
    shares = stationary(np.array(growth))
    return shares, shares * (np.array(levels) @ up.sum(axis=1))


def _transitions(time: Distribution) -> tuple[Floats, Floats]:
    """Return the rates among the phases of one time, and from its end into the next time."""
    first, rates = _phases(time)
    return rates, np.outer(-rates.sum(axis=1), first)


def _phases(time: Distribution) -> tuple[Floats, Floats]:
    """Return the chance of starting in each phase, and the rates among the phases.

    A regular time is a mixture of two Erlang times with the same two moments. An irregular one is a
    mixture of two exponentials with the same three.
    """
    if time.exponential:
        return np.ones(1), -np.ones((1, 1))
    if time.scv <= 1:
        scv = max(time.scv, 1 / _MOST_PHASES)
        count = max(math.ceil(1 / scv - 1e-9), 2)
        skip = (count * scv - math.sqrt(max(count * (1 + scv - count * scv), 0))) / (1 + scv)
        first = np.append([1 - skip, skip], np.zeros(count - 2))
        return first, (count - skip) * (np.eye(count, k=1) - np.eye(count))
    # The two means are a random variable whose k-th moment is the time's over k!.
    variance = (time.scv - 1) / 2
    third = max(_third_moment(time) / 6, 1.001 * (1 + variance) ** 2)
    lean = (third - 3 * variance - 1) / variance
    short, long = (lean + side * math.sqrt(lean**2 + 4 * variance) for side in (-1, 1))
    return np.array([long, -short]) / (long - short), -np.diag([2 / (2 + short), 2 / (2 + long)])


def _third_moment(time: Distribution) -> float:
    if time.shape == "empirical":
        return float(np.mean(np.power(time.samples, 3)))
    if time.shape == "lognormal":
        return (1 + time.scv) ** 3
    return (1 + time.scv) * (3 * time.scv if time.shape == "hyperexponential" else 1 + 2 * time.scv)
