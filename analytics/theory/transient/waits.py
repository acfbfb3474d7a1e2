"""The backward equations: what becomes of those who join in each stretch, up to the horizon.

A customer's state is the number busy and the number ahead of it. Those who come later do not affect
it, as long as a server's speed does not depend on the number present. The equations are solved by
uniformization.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from analytics.distributions import Floats
from analytics.theory.transient.chain import NEGLIGIBLE, Budget, Path, States

# The columns of a state's values: the chance to start by the horizon, the expected wait that ends
# so, and the chances to be waiting and to be in service at the horizon.
_STARTS, _WAIT, _WAITS_ON, _IN_SERVICE = range(4)


@dataclass(frozen=True)
class Fates:
    """Expected sums over one stretch's admitted customers, with an entry for each stream.

    Attributes:
        started: Those whose service begins by the horizon, and ``wait`` the sum of their waits.
        served: Those whose service ends by then, and ``sojourn`` the sum of their times.
        waiting: Those who still wait then, and ``overdue`` those of them whose deadline is past.
    """

    started: Floats
    wait: Floats
    on_time: Floats
    waiting: Floats
    overdue: Floats
    served: Floats
    sojourn: Floats


class _Line:
    """A waiting customer's chain in one stretch. Its first state is that of having started."""

    def __init__(self, states: States) -> None:
        self.states, self.first = states, states.stretch.servers
        down, off_duty = (np.append(0.0, x[self.first :]) for x in (states.down, states.off_duty))
        leaving = down + off_duty + 1 / states.stretch.patience
        leaving[0], self.size = 0.0, len(down)
        self.service_rate = states.stretch.service_rates[0]
        self.rate = max(float(leaving.max()), self.service_rate)
        row = states.longest + 1
        self.step: sparse.csr_array = (
            sparse.diags_array(1 - leaving / self.rate, format="csr")
            + sparse.diags_array(down[1:] / self.rate, offsets=-1)
            + sparse.diags_array(off_duty[row:] / self.rate, offsets=-row)
        )

    def places(self, before: "_Line") -> np.ndarray:
        """Return, for each state of the previous stretch, the state that it becomes in this one."""
        found = self.states.find(before.states)[before.first :]
        return np.append(0, np.maximum(found - self.first + 1, 0))

    def entering(self, path: Path, stream: int) -> Floats:
        """Return how many of a stream enter each state, with a row for each of the path's times."""
        states = path.states
        admitted = path.chances * (states.joining[stream] * states.has_room)
        at_once = admitted[:, : self.first].sum(axis=1, keepdims=True)
        return np.hstack([at_once, admitted[:, self.first :]]) * path.arriving[stream][:, None]

    def iterates(self, values: Floats, time: float, budget: Budget) -> Floats:
        """Return the values after 0, 1, 2, ... steps of the uniformized chain.

        It stops at the most steps that are likely within ``time``, or when the values have
        converged. ``values`` has all four columns, or else only the chance to have started.
        """
        found = [values]
        for count in range(1, _steps(self.rate * time)):
            budget.spend(values.size, 1)
            budget.check(values.size * count)
            found.append(values := self.step @ values)
            if values.ndim == 2:
                values[1:, _WAIT] += found[-2][1:, _STARTS] / self.rate
                values[0, _IN_SERVICE] *= 1 - self.service_rate / self.rate
            if not count % 8 and np.abs(values - found[-2]).max() < NEGLIGIBLE / 100:
                break
        return np.array(found)

    def weights(self, times: Floats, count: int) -> Floats:
        """Return the chance of each number of steps in each time; the last is that of any more."""
        means, steps = self.rate * np.maximum(times, 0)[:, None], np.arange(count)
        chances = np.exp(xlogy(steps, means) - means - gammaln(steps + 1))
        chances[:, -1] += 1 - chances.sum(axis=1)
        return chances


def _steps(mean: float) -> int:
    return math.ceil(mean + 6 * math.sqrt(mean) + 8)


def fates(paths: Sequence[Path], budget: Budget) -> list[Fates]:
    """Return the fates of each stretch's customers, at one speed of service."""
    lines, horizon = [_Line(each.states) for each in paths], paths[-1].states.stretch.end
    values = np.tile([0.0, 0.0, 1.0, 0.0], (lines[-1].size, 1))
    values[0], found = [1.0, 0.0, 0.0, 1.0], []
    for at in reversed(range(len(paths))):
        path, line, stretch = paths[at], lines[at], paths[at].states.stretch
        iterates = line.iterates(values, stretch.end - stretch.start, budget)
        weights = line.weights(stretch.end - np.append(path.times, stretch.start), len(iterates))
        by_time = np.tensordot(weights, iterates, 1)
        sums = []
        for stream, arrivals in enumerate(stretch.arrivals):
            entering = line.entering(path, stream)
            started, wait, waiting, unfinished = np.einsum("ts,tsk->kt", entering, by_time[:-1])
            due = path.times + arrivals.deadline
            on_time = started[due >= horizon].sum()
            on_time += _in_time(lines[at:], entering, path.times, due, horizon, budget)
            late = waiting[due < horizon].sum()
            served = started - unfinished
            sojourn = wait + served / line.service_rate - unfinished * (horizon - path.times)
            sums.append(
                (
                    started.sum(),
                    wait.sum(),
                    on_time,
                    waiting.sum(),
                    late,
                    served.sum(),
                    sojourn.sum(),
                )
            )
        found.append(Fates(*np.transpose(sums)))
        values = by_time[-1][line.places(lines[at - 1])] if at else values
    return found[::-1]


def _in_time(
    lines: Sequence[_Line], entering: Floats, times: Floats, due: Floats, end: float, budget: Budget
) -> float:
    """Return how many start by their deadline, of those whose deadline comes before the ``end``."""
    line, total = lines[0], 0.0
    if (within := due < line.states.stretch.end).any():
        deadline = (due - times)[:1]
        iterates = line.iterates(np.eye(1, line.size)[0], float(deadline[0]), budget)
        total = float(
            entering[within].sum(0) @ (line.weights(deadline, len(iterates)) @ iterates)[0]
        )
    later = ~within & (due < end)
    mass, times, due = entering[later].T, times[later], due[later]
    for before, line in zip([None, *lines], lines, strict=False):
        if mass[1:].sum() <= NEGLIGIBLE * mass.sum():
            break
        if before:
            moved = np.zeros((line.size, mass.shape[1]))
            np.add.at(moved, line.places(before), mass)
            mass = moved
        stretch = line.states.stretch
        mass = _advance(
            line, mass, np.minimum(due, stretch.end) - np.maximum(times, stretch.start), budget
        )
        over = due <= stretch.end
        total += float(mass[0, over].sum())
        mass, times, due = mass[:, ~over], times[~over], due[~over]
    return total + float(mass[0].sum())


def _advance(line: _Line, mass: Floats, times: Floats, budget: Budget) -> Floats:
    """Return each column of customers by state, after its own length of time."""
    steps = _steps(line.rate * times.max())
    budget.spend(mass.size // 3, steps)
    forward, found = line.step.T.tocsr(), np.zeros_like(mass)
    for weight in line.weights(times, steps).T:
        found += mass * weight
        mass = forward @ mass
    return found
