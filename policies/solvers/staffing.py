"""The most profitable numbers of servers in a queueing network.

Stations that are not linked are solved apart, and a station whose size does not change what it
sends on is sized alone. The others, the coupled ones, are left to `policies.search`. This module
gives it good starts and moves: from ample servers, and from one each, every station takes its best
size for the value of a customer downstream, and the values are worked out anew.

A large network is searched a few stations at a time, with values for those beyond them, so that the
time grows in proportion to the stations.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from heapq import nlargest

from analytics.theory.flows import Rates, Sent, reachable
from policies.search import Point, Whole, search
from policies.search_space import best_of
from policies.solvers.staffing_network import Network, Staffing

_VALUE_ROUNDS = 4
_SCALES = [step / 256 for step in range(257)]  # by which the values may be lowered
_BUDGET = 2000  # staffings, in one search
_SWEEPS_OF_A_LARGE_NETWORK = 2
_SMALL = 8  # coupled stations, up to which every move is judged on the whole network
_NEARBY_COUPLED, _NEARBY_STATIONS = 3, 30
_LOSSIEST = 12  # stations of a large network, which are searched together with their neighbours


def linked_groups(network: Network) -> Iterator[Network]:
    """Yield each set of linked stations in which some size is to be chosen."""
    routing, seen = network.routing, set()
    neighbours = {name: routing.after[name] + routing.before[name] for name in network.stations}
    for name, station in network.stations.items():
        if station.servers is None and name not in seen:
            names = reachable([name], neighbours)
            seen.update(names)
            yield network if len(names) == len(neighbours) else network.part(names)


def best_staffing(network: Network) -> Staffing:
    """Return the best staffing that the search finds."""
    if not network.coupled:
        return network.staffed({})
    extremes = [network.staffed(dict.fromkeys(network.coupled, 1)), _ample(network)]
    starts = [_follow_values(network, each) for each in extremes if each.inflows]
    if not starts:
        return extremes[0]
    if len(network.coupled) <= _SMALL:
        return _searched(network, starts, list(network.coupled))
    promising = [best_of(starts), *_with_lowered_values(network, extremes[-1])]
    return best_of(_searched_in_parts(network, each, starts) for each in promising)


def downstream(network: Network, name: str) -> list[str]:
    """Return a station and the nearest ones that it sends customers to."""
    names = reachable([name], network.routing.after, most=_NEARBY_STATIONS)
    coupled = [at for at, each in enumerate(names) if each in network.coupled]
    return names[: coupled[_NEARBY_COUPLED]] if len(coupled) > _NEARBY_COUPLED else names


def branches(network: Network) -> list[list[str]]:
    """Return each entrance and each way out of a fork, with the stations that only it leads to."""
    routing, found = network.routing, []
    order = {name: at for at, name in enumerate(x for block in routing.blocks for x in block)}
    entrances = {name for name in order if any(routing.rates(name, routing.outside))}
    for head in order:
        before = set(routing.before[head])
        if head in entrances or len(before) != 1 or len(set(routing.after[before.pop()])) > 1:
            branch = {head: None}
            for name in sorted(reachable([head], routing.after), key=order.__getitem__):
                senders = [each for each in routing.before[name] if order[each] < order[name]]
                if senders and name not in entrances and all(each in branch for each in senders):
                    branch[name] = None
            found.append(list(branch))
    return found


def _ample(network: Network) -> Staffing:
    """Return a staffing large enough that the coupled stations lose almost no customers."""
    routing = network.routing

    def respond(name: str, rates: Rates, capped: bool) -> Sent:
        station = network.stations[name]
        size = station.servers
        return station.sends(
            rates, _ample_size(network, name, rates) if size is None else size, capped
        )

    inflows = routing.solve(respond)
    return network.staffed(
        {name: _ample_size(network, name, routing.rates(name, inflows)) for name in network.coupled}
    )


def _ample_size(network: Network, name: str, rates: Rates) -> int:
    load = network.stations[name].load(rates)
    return int(min(network.most, load + 4 * load**0.5 + 3))


def _follow_values(network: Network, staffing: Staffing) -> Staffing:
    """Return the best staffing found by alternating two steps, a few times.

    One works out what a customer is worth at each station, and the other sizes each for that.
    """
    met = [staffing]
    for _ in range(_VALUE_ROUNDS):
        values = network.values(met[-1], restaffed=True)
        found = network.staffed(met[-1].sizes, met[-1], values)
        if not found.inflows or any(found.sizes == each.sizes for each in met):
            break
        met.append(found)
    return best_of(met)


def _with_lowered_values(network: Network, ample: Staffing) -> Iterator[Staffing]:
    """Yield another start for the search, if ample servers overload a station of fixed size.

    All customers' values are scaled down, by bisection, until the sizes that they call for only
    just overload it. Stations that share the bottleneck then give up their least useful servers
    first.
    """
    if not (ample.inflows and ample.score.overload):
        return
    values = network.values(ample, restaffed=True)

    @cache
    def staffed(scale: float) -> Staffing:
        scaled = {door: scale * value for door, value in values.items()}
        return network.staffed(ample.sizes, ample, scaled)

    def overloads(scale: float) -> bool:
        return bool(staffed(scale).score.overload)

    if overloads(1.0):
        yield staffed(_SCALES[bisect_left(_SCALES, True, 1, len(_SCALES) - 1, key=overloads)])


def _searched(network: Network, starts: list[Staffing], names: list[str]) -> Staffing:
    """Return the best staffing that is found by moving the sizes of some coupled stations."""
    near = best_of(starts)
    staffings = {tuple(each.sizes[name] for name in names): each for each in starts}

    def staffing_at(point: Point) -> Staffing:
        if (key := tuple(point[name] for name in names)) not in staffings:
            staffings[key] = network.staffed(near.sizes | point, near)
        return staffings[key]

    def point_of(staffing: Staffing) -> Point:
        return {name: staffing.sizes[name] for name in names}

    def followed(point: Point, size: float) -> Iterator[Point]:
        """Yield jumps: one station at 1 server or at ample ones, and the others resized."""
        here = staffing_at(point)
        for name in names if size == 1 and len(names) > 1 and here.inflows else ():
            rates = network.routing.rates(name, here.inflows)
            for servers in (1, _ample_size(network, name, rates)):
                if (moved := staffing_at(point | {name: servers})).inflows:
                    values = network.values(moved, restaffed=True)
                    yield point_of(network.staffed(moved.sizes, moved, values, name))

    found = search(
        dict.fromkeys(names, Whole(1, network.most, step=1)),
        lambda points: [staffing_at(each).score for each in points],
        [point_of(each) for each in starts],
        _BUDGET,
        groups=[[x for x in each if x in names] for each in branches(network)] if names[1:] else (),
        moves=followed,
        jumps=len(network.coupled) == len(names),
    )
    return staffing_at(found.point)


def _highest_loss(network: Network, staffing: Staffing) -> set[str]:
    """Return the coupled stations that lose most customers, among those that lose over 10%."""
    lost = {
        name: sum(lost)
        for name, (served, lost) in staffing.sent.items()
        if name in network.coupled and 9 * sum(lost) > sum(served)
    }
    return set(nlargest(_LOSSIEST, lost, key=lost.__getitem__))


def _searched_in_parts(network: Network, staffing: Staffing, starts: list[Staffing]) -> Staffing:
    """Return a large network's staffing after each branch, and then each station, is reviewed."""
    for _ in range(_SWEEPS_OF_A_LARGE_NETWORK if staffing.inflows else 0):
        before, lossiest = staffing, _highest_loss(network, staffing)
        staffing = _swept(network, staffing, branches(network), partial(_open_or_closed, starts))
        nearby = [downstream(network, name) for name in network.coupled]
        together = [each for each in nearby if each[0] in lossiest]
        staffing = _swept(network, staffing, together, _all_moved)
        staffing = _swept(network, staffing, nearby, _first_moved)
        if staffing is before:
            break
    return staffing


def _swept(
    network: Network,
    staffing: Staffing,
    parts: list[list[str]],
    improve: Callable[[Network, Staffing], Staffing],
) -> Staffing:
    """Return the staffing after each part is improved in turn; the old one if that is better.

    Customers who leave a part count at their marginal values.
    """
    if not parts:
        return staffing
    values = network.values(staffing, restaffed=False)
    moving = replace(staffing, sizes=dict(staffing.sizes), sent=dict(staffing.sent))
    for names in parts:
        part = network.part(names, moving, values)
        if (found := part.staffed(moving.sizes, moving)).inflows:
            found = improve(part, found)
            moving.sizes.update(found.sizes)
            moving.sent.update(found.sent)
    return best_of([staffing, network.staffed(moving.sizes, staffing)])


def _open_or_closed(starts: list[Staffing], branch: Network, now: Staffing) -> Staffing:
    """Return a branch's best staffing among: the current one, one server each, and the starts."""
    others = [dict.fromkeys(branch.coupled, 1), *(each.sizes for each in starts)]
    return best_of([now, *(branch.staffed(sizes) for sizes in others)])


def _all_moved(part: Network, now: Staffing) -> Staffing:
    """Search the sizes of all the coupled stations of a part."""
    return _searched(part, [now], list(part.coupled))


def _first_moved(part: Network, now: Staffing) -> Staffing:
    """Search the size of a part's first station alone."""
    return _searched(part, [now], [next(iter(part.stations))])
