"""Patient customers as a fluid: how overload is found without theory.

Work is bounded from both sides. Counting the patient alone proves a place overloaded, and counting
everyone proves it stable. Between the two, only simulation can tell.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from analytics.distributions import Floats
from analytics.profile import Profile
from analytics.theory.overload import too_much
from analytics.theory.priority import SATURATION
from policies.load import Links, Load

Shares = Mapping[tuple[int, bool], Floats]  # by stream, and for the served or the lost: by step

_MOST_PASSES = 50
_ENDLESS = 1e30
_LEAK = 1e-12  # from every link, so that the flow equations of a closed loop have a solution
LinkSet = TypeVar("LinkSet")


@dataclass(frozen=True)
class Fluid:
    """Patient customers as a fluid, with a row for each step of time and a column for each place.

    Attributes:
        places: The number of each column's place.
        work: Their work that arrives in the step, and ``customers`` how many bring it.
        capacity: The work that can be done in the step.
        backlog: Their work that is left undone at its end.
        offered: The work of everyone who comes, patient or not.
        in_doubt: Where there are patient customers, and the fluid cannot tell whether they pile
            up: ``work`` is below the capacity but ``offered`` is not, or the place is irregular.
    """

    places: np.ndarray
    work: Floats
    customers: Floats
    capacity: Floats
    backlog: Floats
    in_doubt: np.ndarray
    offered: Floats

    @cached_property
    def overloaded(self) -> np.ndarray:
        """Where their work reaches the capacity."""
        return _reaches(self.work, self.capacity)


def _reaches(work: Floats, capacity: Floats) -> np.ndarray:
    return (work > 0) & (work >= capacity * (1 - SATURATION))


def steady_fluid(load: Load) -> Fluid:
    """Return one unit of time under a load that does not change."""
    return _Steps([load], np.zeros(1, np.intp), np.ones(1), {}, every=True).follow({})


def excess_work(load: Load, called: Callable[[str], str] = str) -> str | None:
    """Return where patient customers bring more work than can be done, if they do anywhere.

    ``called`` puts the name of the place in words.
    """
    fluid = steady_fluid(load)
    if not fluid.overloaded.any():
        return None
    at = int(((fluid.backlog + 1) * fluid.overloaded)[0].argmax())
    what = "the work of customers who never leave unserved"
    return (
        f"at {called(load.names[at])}, {too_much(fluid.work[0, at], fluid.capacity[0, at], what)}"
    )


def moving_fluid(
    loads: Sequence[Load], in_force: np.ndarray, edges: Floats, shares: Shares, every: bool = False
) -> Fluid:
    """Return the steps between the times ``edges``, each under the load numbered ``in_force``.

    For each stream that sends customers on, ``shares`` are those of its joiners who are served and
    lost. What impatient customers bring to the next place is then known, and not only bounded.
    Unless ``every`` place is wanted, those that can never be overloaded or in doubt are left out.
    """
    lengths = np.diff(edges)
    means = {
        profile: np.maximum(np.diff(profile.integrals(edges)), 0) / lengths
        for profile in {profile for load in loads for profile in load.profiles if profile}
    }
    return _Steps(loads, in_force, lengths, means, every).follow(shares)


def _padded(by_load: Iterable[np.ndarray], blank: float = 0) -> np.ndarray:
    """Return a table with a column for each load."""
    columns = list(by_load)
    table = np.full((len(columns), max(map(len, columns))), blank, columns[0].dtype)
    for padded, column in zip(table, columns, strict=True):
        padded[: len(column)] = column
    return table.T


class _Steps:
    """The loads of all steps, as tables with a row for a stream or a place and a column for a step.

    The tables are large, so only the streams with a profile, a link or a pool are followed step by
    step. What the others bring is added up once for each load. A facility that has only those
    others, and room for them under every load, is *quiet*. All that matters of it is what it leaves
    to its group, so the quiet facilities of each group share a row, after those of other places.

    Args:
        means: Each profile's mean in each step.
        every: Whether quiet facilities too have rows of their own.
    """

    def __init__(
        self,
        loads: Sequence[Load],
        in_force: np.ndarray,
        lengths: Floats,
        means: Mapping[Profile, Floats],
        every: bool,
    ) -> None:
        self._loads, self._in_force, self._lengths = loads, in_force, lengths
        self._groups, self._pools = loads[0].groups, loads[0].pools
        self._linked = sorted({at for x in loads for link in x.all_links for at in link[:2]})
        followed = {at for x in loads for at, profile in enumerate(x.profiles) if profile}
        followed.update(self._linked, *(pool.streams for pool in self._pools.values()))
        self._followed = streams = np.array(sorted(followed), np.intp)

        self._other_rates = _padded(load.rates for load in loads)
        self._arrivals = np.zeros((len(self._other_rates), len(lengths)))
        self._arrivals[streams] = self._over_steps(self._other_rates[streams])
        self._other_rates[streams] = 0
        for profile, mean in means.items():
            follows = _padded(np.array([each is profile for each in x.profiles]) for x in loads)
            own = np.flatnonzero(follows.any(axis=1))
            self._arrivals[own] *= np.where(follows[own].take(in_force, axis=1), mean, 1.0)

        place, capacity = _padded(x.place for x in loads), _padded(x.capacity for x in loads)
        group_of = _padded((load.group_of for load in loads), -1)
        self._irregular = _padded(load.irregular & load.has_patient for load in loads)
        self._places = np.arange(len(capacity))
        if not every:
            self._places = np.flatnonzero(~self._quiet(place, capacity))
            row_of, group_of = _sharing_rows(self._places, group_of, self._groups)
            place = np.take_along_axis(row_of, place, axis=0)
            capacity = _summed(capacity, row_of, len(group_of))
        self._place, self._capacity = place, self._over_steps(capacity)
        self._sums_by_place = _Sums(place[streams], in_force)
        self._members = np.flatnonzero((group_of >= 0).any(axis=1))
        self._sums_by_group = _Sums(group_of[self._members], in_force)

    def _quiet(self, place: np.ndarray, capacity: Floats) -> np.ndarray:
        """Return whether each place is quiet, given the streams' places and the capacities."""
        most_work = self._other_rates * _padded(x.most_joining * x.work for x in self._loads)
        reached = _reaches(_summed(most_work, place, len(capacity)), capacity)
        quiet: np.ndarray = ~(reached | self._irregular).any(axis=1)
        quiet[: self._groups] = quiet[place[self._followed]] = False
        for pool in self._pools.values():
            quiet[np.add(pool.facilities, self._groups)] = False
        return quiet

    def _over_steps(self, rates: Floats) -> Floats:
        """Return the amounts in each step, given their rates under each load."""
        amounts = rates.take(self._in_force, axis=1)
        amounts *= self._lengths
        return amounts

    def follow(self, shares: Shares) -> Fluid:
        """Return what becomes of the arrivals. The links add to those, so call it only once."""
        loads, arrivals, linked = self._loads, self._arrivals, self._linked
        sure_links = self._steps_by(load.sure_links for load in loads)
        lossy_links = self._steps_by(load.lossy_links for load in loads) if shares else {}
        senders = list({link[0] for links in sure_links for link in links})
        outside = arrivals[linked]

        def enter() -> None:
            """Reset the linked streams to the arrivals from outside and by lossy links."""
            sent = [
                (target, steps, arrivals[source, steps] * share * shares[source, served][steps])
                for links, steps in lossy_links.items()
                for source, target, share, served in links
                if (source, served) in shares
            ]
            arrivals[linked] = outside
            for target, steps, customers in sent:
                arrivals[target, steps] += customers

        _add_visits(arrivals, sure_links)
        for _ in range(_MOST_PASSES if any(lossy_links) else 0):
            before = arrivals[linked]
            enter()
            _add_visits(arrivals, sure_links)
            if _settled(arrivals[linked], before):
                break
        joining = [load.joining * load.patient for load in loads]
        bringing = [share * load.work for share, load in zip(joining, loads, strict=True)]
        for _ in range(_MOST_PASSES):  # a place with a backlog sends fewer customers on
            work, before = self._by_place(bringing), arrivals[linked]
            backlog = self._backlog(work)
            if not backlog[self._place[senders, self._in_force[0]]].any():
                break
            passed = {at: self._passed(at, arrivals[at], work, backlog) for at in senders}
            enter()
            for links, steps in sure_links.items():
                for source, target, share in links:
                    arrivals[target, steps] += passed[source][steps] * share
            if _settled(arrivals[linked], before):
                break
        arrivals[linked] = before
        customers = self._by_place(joining)
        if not shares:
            arrivals[linked] = outside
            _add_visits(arrivals, self._steps_by(load.all_links for load in loads))
        offered = self._by_place(load.most_joining * load.work for load in loads)
        in_doubt = self._bounds_disagree(work, offered)
        if in_doubt.any():
            patient = (load.most_joining * load.patient for load in loads)
            in_doubt &= self._by_place(patient) > 0
        places = self._places
        in_doubt[: len(places)] |= self._irregular[places].take(self._in_force, axis=1)
        tables = work, customers, self._capacity, backlog, in_doubt, offered
        return Fluid(places, *(each[: len(places)].T for each in tables))

    def _steps_by(self, by_load: Iterable[LinkSet]) -> dict[LinkSet, np.ndarray]:
        """Return the steps in which each set of links is in force."""
        numbers: dict[LinkSet, int] = {}
        kinds = [numbers.setdefault(links, len(numbers)) for links in by_load]
        by_step = np.array(kinds)[self._in_force]
        return {links: np.flatnonzero(by_step == number) for links, number in numbers.items()}

    def _by_place(self, by_load: Iterable[Floats]) -> Floats:
        """Return the weighted sums of the arrivals at each place, given each load's weights."""
        weights, followed = _padded(by_load), self._followed
        rates = _summed(self._other_rates * weights, self._place, len(self._capacity))
        sums = self._over_steps(rates)
        amounts = weights[followed].take(self._in_force, axis=1)
        amounts *= self._arrivals[followed]
        self._sums_by_place.add(amounts, sums)
        for place, pool in self._pools.items():
            sums[place] = amounts[followed.searchsorted(pool.streams)].sum(axis=0)
        return sums

    def _of_groups(self, spare: Callable[[np.ndarray], Floats]) -> Floats:
        """Return each group's capacity, which is what its facilities have to ``spare``."""
        capacity = np.zeros((self._groups + 1, len(self._lengths)))  # the last is for no group
        self._sums_by_group.add(spare(self._members), capacity)
        for place, pool in self._pools.items():
            rows = self._places.searchsorted(np.add(pool.facilities, self._groups))
            capacity[place] = spare(rows).sum(axis=0)
        return capacity[:-1]

    def _backlog(self, work: Floats) -> Floats:
        """Return the backlog, and set the groups' capacity to what their facilities leave over."""
        groups, capacity, backlog = self._groups, self._capacity, np.zeros(work.shape)
        behind = np.asarray((work > capacity).any(axis=1))
        behind[:groups] = False
        backlog[behind] = lindley(work[behind] - capacity[behind])

        def spare(places: np.ndarray) -> Floats:
            own, done = capacity[places], work[places]
            done[behind[places]] -= np.diff(backlog[places[behind[places]]], prepend=0)
            left = np.subtract(own, done, out=done)
            left[left <= np.multiply(own, 1e-9, out=own)] = 0
            return left

        if groups:
            capacity[:groups] = self._of_groups(spare)
            backlog[:groups] = lindley(work[:groups] - capacity[:groups])
        return backlog

    def _bounds_disagree(self, work: Floats, offered: Floats) -> np.ndarray:
        """Return where everyone's work reaches the least capacity, and the bounds are apart."""
        groups, capacity = self._groups, self._capacity
        least = self._of_groups(lambda places: np.maximum(capacity[places] - offered[places], 0))
        found = _reaches(offered, capacity)
        found[:groups] = _reaches(offered[:groups], least)
        reached = found.any(axis=1)
        apart = np.zeros_like(found)
        apart[reached] = offered[reached] > work[reached] * (1 + 1e-9)
        apart[:groups] |= least < capacity[:groups] * (1 - 1e-9)
        return found & apart

    def _passed(self, stream: int, arrivals: Floats, work: Floats, backlog: Floats) -> Floats:
        """Return how many of a stream leave its place, in the order in which they came."""
        place = self._place[stream, self._in_force[0]]
        if not backlog[place].any():
            return arrivals.copy()
        came, brought = (np.append(0, each.cumsum()) for each in (arrivals, work[place]))
        gone = np.interp(brought[1:] - backlog[place], brought, came)
        return np.maximum(np.diff(gone, prepend=0), 0)


def _sharing_rows(
    apart: np.ndarray, group_of: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each place's row and each row's group, by load.

    The places ``apart`` have a row each. Then comes one for the rest in no group, and one for the
    rest of each group.
    """
    row_of = len(apart) + 1 + group_of
    row_of[apart] = np.arange(len(apart))[:, None]
    shared = np.arange(-1, groups)[:, None].repeat(group_of.shape[1], axis=1)
    return row_of, np.vstack([group_of[apart], shared])


class _Sums:
    """Adds a table's rows to those of another, given the target of each under each load.

    It is `_summed` for tables of steps, and touches only the rows that are targets.
    """

    def __init__(self, targets: np.ndarray, in_force: np.ndarray) -> None:
        self._rows = np.unique(targets)
        self._cells = (self._rows.searchsorted(targets) * len(in_force)).take(in_force, axis=1)
        self._cells += np.arange(len(in_force))

    def add(self, amounts: Floats, totals: Floats) -> None:
        steps = totals.shape[1]
        sums = np.bincount(self._cells.ravel(), amounts.ravel(), len(self._rows) * steps)
        totals[self._rows] += sums.reshape(-1, steps)


def _summed(amounts: Floats, targets: np.ndarray, count: int) -> Floats:
    """Return ``count`` rows, with each amount added to its target in its own column."""
    width = amounts.shape[1]
    cells = targets * width + np.arange(width)
    sums = np.bincount(cells.ravel(), amounts.ravel(), count * width)
    return sums.astype(np.float64, copy=False).reshape(count, width)


def _settled(arrivals: Floats, before: Floats) -> bool:
    return bool((np.abs(arrivals - before) <= 1e-9 * before).all())


def lindley(excess: Floats) -> Floats:
    """Return the backlog after each step, by Lindley's recursion from zero along each row."""
    total = excess.cumsum(axis=-1)
    return total - np.minimum(np.minimum.accumulate(total, axis=-1), 0)


def _add_visits(arrivals: Floats, links: dict[Links, np.ndarray]) -> None:
    """Add to ``arrivals`` all who come by the links, as if no backlog held anybody up."""
    for each, steps in links.items():
        if each:
            linked, visits = _visits(each)
            cells = np.ix_(np.array(linked), steps)
            arrivals[cells] = visits.T @ arrivals[cells]


@lru_cache(maxsize=8)
def _visits(links: Links) -> tuple[list[int], Floats]:
    """Return the linked streams, and how many come to each for one who enters at each."""
    linked = sorted({stream for link in links for stream in link[:2]})
    at = {stream: number for number, stream in enumerate(linked)}
    shares = np.zeros((len(linked), len(linked)))
    for source, target, share in links:
        shares[at[source], at[target]] += share * (1 - _LEAK)
    visits = np.linalg.inv(np.eye(len(linked)) - shares)
    return linked, np.where(visits < -1e-6, _ENDLESS, np.maximum(visits, 0))
