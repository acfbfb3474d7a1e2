"""The prices and servers at which theory expects a marketplace to earn most, promises kept."""

import math
from collections.abc import Iterator, Mapping, Sequence

from analytics.errors import InputError
from analytics.verdicts import Prediction
from market.base import limits
from market.base.wording import listed
from market.kinds.base import Plan
from market.kinds.forecast import predictions
from market.kinds.marketplace import forecast
from market.kinds.marketplace.decisions import prices_of
from market.kinds.marketplace.links import separate_markets
from market.kinds.marketplace.rows import StreamRow
from market.kinds.marketplace.schema import Market
from market.kinds.marketplace.staff import losses, network_of, open_facilities, staff
from market.schema.amounts import random_amount
from market.schema.promises import Promise
from policies.adaptive.state import Policy
from policies.search import REFUSED, Decision, Point, Real, Score, Whole, search

_BUDGET = 4000  # stations that are predicted in one search
_LEAST_BUDGET = 100  # policies
_MOST_SIZED = 8  # facilities whose numbers of servers are searched one by one
_MOST_LISTED = 40  # entries of a price list that are searched
_FIRST_PRICES = (0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.97, 1.5, math.inf)  # shares of the mean value
_NEARLY_ALL = 1 - 1e-4
_LONGEST_WAIT = 20  # services, where the most profit would otherwise be at saturation
_ROUNDING = 2e-7  # of the profit, which is not worth a price with more digits
_ALLOWANCE = 0.05  # for the error of an approximate figure that is promised
_HOPELESS = 0.9  # of a promised share: so large a miss hardly responds to one more server
_SHARES_NEAR_ONE = ("on_time", "service_level", "acceptance", "journey_completion")
_SPARE = "spare"


def best_plan(
    market: Market,
    policy: Policy,
    priced: list[StreamRow],
    promises: Sequence[Promise],
    count_parts: bool,
) -> Plan:
    """Return ``policy`` with the best prices for ``priced`` and servers for the open facilities.

    It keeps those of the promises that theory can judge and that some policy keeps.

    Raises:
        InputError: If theory has no profit at any price, or cannot size a facility.
    """
    names = {row.name for row in priced}
    given, overflows = policy, count_parts and _overflows(market)
    separate = separate_markets(market) if priced or promises or overflows else []
    choices = [_Choice(each, given, names) for each in separate]
    for choice in choices:
        policy |= choice.best_prices()
    plan = staff(market, policy, count_parts)
    if any("." not in each.metric for each in promises):  # one is about the whole market
        choices = [_Choice(market, given, names)]
    policy = plan.policy
    for choice in choices if promises or overflows else ():
        policy |= choice.improved(policy, promises)
    if not (priced or open_facilities(market, given)):
        return plan
    reason, closure = losses(market, policy, _closable(market, given, promises))
    warnings = list(plan.warnings)
    if priced and (long := _unpriced_waits(market, _predicted(market, policy), _LONGEST_WAIT / 2)):
        warnings.append(
            f"Nothing counts against the wait of {listed(long)}, so the best price fills the "
            f"servers until it is up to {_LONGEST_WAIT} services long. Give a waiting_cost."
        )
    return Plan(policy, {"closure": closure} if closure else {}, tuple(warnings), reason)


def _closable(market: Market, given: Policy, promises: Sequence[Promise]) -> list[str]:
    """Return the open facilities whose customers have been promised nothing."""
    if any("." not in each.metric or each.metric.startswith("journey") for each in promises):
        return []
    promised = _facilities_of(market, promises)
    return [name for name in open_facilities(market, given) if name not in promised]


def _facilities_of(market: Market, promises: Sequence[Promise]) -> set[str]:
    """Return the names that promises are about, with the facilities of those that are streams."""
    parties = {each.metric.partition(".")[2] for each in promises}
    return parties | {x for row in market.streams if row.name in parties for x in row.facilities}


class _Choice:
    """The open prices and servers of linked rows, as a search sees them.

    A point has each entry of each price, and the servers of each facility in ``sized``. Where the
    open facilities are too many for that, the others are staffed for profit at the point's prices.
    To keep a promise, each can then get ``spare`` times the root of its size in further servers.
    """

    def __init__(self, market: Market, given: Policy, priced: set[str]) -> None:
        self.market, self.given = market, given
        self.rows = [row for row in market.streams if row.name in priced]
        self.open = open_facilities(market, given)
        self.sized = self.open if len(self.open) <= _MOST_SIZED else []
        self.promises: list[Promise] = []
        self.profit_is_known = True
        self._staffed: dict[str, Policy] = {}

    def best_prices(self) -> dict[str, object]:
        """Return the prices that earn most, each with the best servers for it."""
        if not self.rows:
            return {}
        starts = [self._restaffed(prices) for prices in self._first_prices()]
        if (point := self._best(starts)) is None:
            raise InputError(
                f"market.streams.{self.rows[0].name}.price: theory cannot predict the profit at "
                "any price, so the best is not known. Give a number, and let market optimize "
                "improve it."
            )
        return self._prices(point)

    def improved(self, policy: Policy, promises: Sequence[Promise]) -> dict[str, object]:
        """Return better decisions where `staff` missed a promise, or ignored bursty overflow."""
        figures = _predicted(self.market, policy) if self.rows or self.open else {}
        self.promises = [each for each in promises if each.metric in figures]
        missed = [each for each in self.promises if _miss(each, figures) > 0]
        if not (missed or (self.sized and _overflows(self.market) and "profit" in figures)):
            return {}
        self.profit_is_known = "profit" in figures
        if not self.sized:
            named = _facilities_of(self.market, missed)
            own = [name for name in self.open if name in named]
            self.sized = own if len(own) <= _MOST_SIZED else []
        start = self._point(policy) | ({} if self.sized == self.open else {_SPARE: 0.0})
        best = self._policy(self._best([start, *self._ample(start)]) or start)
        return {key: best[key] for key in best if key not in self.given}

    def _ample(self, start: Point) -> list[Point]:
        """Return the start with its servers doubled until every promised share is within sight.

        Far below the load next to nobody is on time, so a step of one server shows no way up.
        """
        servers, point = [f"servers.{name}" for name in self.sized], start
        shares = [str(each) for each in self.promises if each.at_least]
        while servers and 2 * max(point[key] for key in servers) <= limits.SERVERS:
            misses = self._score(point).misses
            if not any(misses.get(each, 0.0) > _HOPELESS for each in shares):
                return [point]
            point = point | {key: max(2 * point[key], 1) for key in servers}
        return []

    def _best(self, starts: list[Point]) -> Point | None:
        """Search, and return the best point with round prices; None if all are overloaded."""
        decisions: dict[str, Decision] = {}
        for row in self.rows:
            price = Real(0.0, _top(row), precision=1e-5, scan=32)
            decisions |= dict.fromkeys(self._entries(row), price)
        servers = [f"servers.{name}" for name in self.sized]
        groups = [list(decisions), servers, *map(self._entries, self.rows)]
        decisions |= dict.fromkeys(servers, Whole(1, limits.SERVERS, step=1))
        if _SPARE in starts[0]:
            decisions[_SPARE] = Real(0.0, 16.0, step=0.5, precision=0.02)
        found = search(
            decisions,
            lambda points: [self._score(each) for each in points],
            starts,
            max(_BUDGET // (len(self.market.facilities) or 1), _LEAST_BUDGET),
            groups=dict.fromkeys(map(tuple, groups)),
        )
        return None if found.score.overload else self._rounded(found.point, found.waived)

    def _rounded(self, point: Point, waived: frozenset[str]) -> Point:
        """Return the point with each price as round as it can be at no loss.

        Customers of one value make the profit fall off a cliff, and the best price is on its edge.
        """
        top = self._score(point)
        least = top.objective - _ROUNDING * abs(top.objective)
        for entry in (each for row in self.rows for each in self._entries(row)):
            for digits in range(1, 8):
                score = self._score(rounder := point | {entry: float(f"{point[entry]:.{digits}g}")})
                if score.objective >= least and waived.issuperset(score.misses):
                    point = rounder
                    break
        return point

    def _score(self, point: Point) -> Score:
        try:
            policy = self._policy(point)
        except InputError:  # no number of servers is best at these prices
            return REFUSED
        figures = _predicted(self.market, policy)
        if not figures or (self.rows and _unpriced_waits(self.market, figures, _LONGEST_WAIT)):
            return REFUSED
        misses = {str(each): miss for each in self.promises if (miss := _miss(each, figures)) > 0}
        if not self.profit_is_known:  # so it is estimated, as it is for staffing
            return network_of(self.market, policy).staffed({}).score._replace(misses=misses)
        return Score(figures["profit"].value, 0.0, misses) if "profit" in figures else REFUSED

    def _entries(self, row: StreamRow) -> list[str]:
        """Return the names of the decisions that make up a stream's price."""
        length = len(row.price) if isinstance(row.price, list) else 1
        return [f"price.{row.name}.{at}" for at in range(min(length, _MOST_LISTED))]

    def _first_prices(self) -> Iterator[Point]:
        """Yield the prices as stated, if they are, and then all at one share of their values."""
        if all(row.price != "best" for row in self.rows):
            yield self._point(self.given, servers=False)
        for share in _FIRST_PRICES:
            yield {
                entry: min(share * random_amount(row.value).mean, _top(row))
                for row in self.rows
                for entry in self._entries(row)
            }

    def _restaffed(self, prices: Point) -> Point:
        """Return prices with the best servers for them; with one each, if there is no best."""
        try:
            return self._point(self._staffed_at(prices))
        except InputError:
            return prices | {f"servers.{name}": 1 for name in self.sized}

    def _staffed_at(self, point: Point) -> Policy:
        prices = self._prices(point)
        if (key := repr(prices)) not in self._staffed:
            self._staffed[key] = staff(self.market, self.given | prices).policy
        return self._staffed[key]

    def _point(self, policy: Policy, servers: bool = True) -> Point:
        point = {f"servers.{name}": policy[f"servers.{name}"] for name in self.sized if servers}
        for row in self.rows:
            point |= zip(self._entries(row), prices_of(row, policy), strict=False)
        return point

    def _prices(self, point: Point) -> dict[str, object]:
        prices: dict[str, object] = {}
        for row in self.rows:
            own = [point[entry] for entry in self._entries(row)]
            price = [*own, *row.price[len(own) :]] if isinstance(row.price, list) else own[0]
            prices[f"price.{row.name}"] = price
        return prices

    def _policy(self, point: Point) -> Policy:
        sizes = {}
        if self.sized != self.open:
            staffed, spare = self._staffed_at(point), point.get(_SPARE, 0.0)
            for key in (f"servers.{name}" for name in self.open):
                sizes[key] = min(round(staffed[key] + spare * staffed[key] ** 0.5), limits.SERVERS)
        sizes |= {f"servers.{name}": point[f"servers.{name}"] for name in self.sized}
        return self.given | self._prices(point) | sizes


def _top(row: StreamRow) -> float:
    """Return a price at which next to nobody joins."""
    return float(random_amount(row.value).quantile(_NEARLY_ALL))


def _predicted(market: Market, policy: Policy) -> dict[str, Prediction]:
    """Return theory's figures, those too rough to be shown included; none if it is overloaded."""
    found = forecast.predict(market, policy, quick=True)
    return predictions(found.guesses, exact=()) | found.predictions


def _overflows(market: Market) -> bool:
    return any(row.overflow for row in market.streams)


def _miss(promise: Promise, figures: Mapping[str, Prediction]) -> float:
    """Return by what share of its limit a promise is missed; 1 if nobody is left to keep it to."""
    if (figure := figures.get(promise.metric)) is None:
        return 1.0
    near_one = promise.metric.partition(".")[0] in _SHARES_NEAR_ONE
    error = abs(1 - figure.value if near_one else figure.value) * (figure.basis != "exact")
    return (promise.excess(figure.value) + _ALLOWANCE * error) / (abs(promise.limit) or 1.0)


def _unpriced_waits(market: Market, found: Mapping[str, Prediction], services: float) -> list[str]:
    """Return the streams that wait longer than so many services, with nothing set against that."""
    figures = {name: each.value for name, each in found.items()}
    return [
        row.name
        for row in market.streams
        if row.weighs and not (row.waiting_cost or row.holding_cost or row.patience)
        if (wait := figures.get(f"wait.{row.name}", 0.0))
        > services * (figures.get(f"sojourn.{row.name}", math.inf) - wait)
    ]
