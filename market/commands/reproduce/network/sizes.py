"""The network paper's best sizes: Figures 4, 5, 7 and 9 to 11."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product

from analytics.charts.plot import Axis, Series
from analytics.charts.theme import BLUE, INK, ORANGE
from analytics.theory.network import NetworkMarket, stable_sizes
from analytics.theory.network.retrial import paper_access, retry_access
from market.commands.reproduce.charts import family, over
from market.commands.reproduce.checks import Check, Correction, Digits, matches
from market.commands.reproduce.network.reference import network_size
from market.commands.reproduce.study import Estimate, Study, grows, shrinks, steps
from policies.solvers.network import solve_network

RETRY_RATE = 0.2
PAYOUT = 20
DIGITS = Digits(2, may_be_cut=True)  # the paper prints 0.57 for 0.576
BASE = NetworkMarket(10, 5, 10, RETRY_RATE, 80, 50, 15, 10, 1)

# Section 6.1: in how many of 25 cases the two best sizes are 0, 1 and 2 apart.
FIGURE_4 = {0: 17, 1: 7, 2: 1}
# Own rate, server cost and rejection cost, and the service level at the best size.
SERVICE_LEVELS = {
    "Section 6.2": {(7, 10, 1): 0.4, (7, 10, 2): 0.57, (7, 10, 4): 0.69},
    "Section 6.4": {(5, 16, 6): 0.68, (5, 16, 12): 0.83, (5, 16, 18): 0.91},
}

_TIE = 0.005  # sizes whose costs are this close, by the retry-aware theory, count as one
_LOADS, _COST_RATIOS = steps(0.4, 0.8, 0.1), steps(0.1, 0.5, 0.1)
_RINGS = "A ring is the best size by simulation, in the colour of its curve."
_SIZE = Axis("Best number of servers", zero=True, whole=True)


def paper_market(load: float = 0.5, **changes: float) -> NetworkMarket:
    """Return the paper's network with that own load."""
    speed = changes.get("service_rate", 10)
    return replace(BASE, own_rate=round(load * speed, 9), **changes)  # type: ignore[arg-type]


def _by_formula(market: NetworkMarket) -> int:
    return _sizes(market)[0]


def _sizes(market: NetworkMarket) -> tuple[int, int]:
    """Return the best size by the paper's formula and by the retry-aware one.

    A constant payout moves neither, so it is held at a level that every server accepts.
    """
    plan = solve_network(market, payout=market.online_price, sizing="paper")
    return plan.servers, plan.retry_servers or plan.servers


class _Simulator:
    """Finds best sizes by simulation. Costs do not affect the queue, so runs are reused."""

    def __init__(self, study: Study, horizon: float) -> None:
        self._study, self._horizon = study, horizon
        self._rejections: dict[tuple[object, ...], Estimate] = {}

    def cost(self, market: NetworkMarket, size: int) -> Estimate:
        """Return the cost of servers and failed attempts per unit of time."""
        key = (market.online_rate, market.own_rate, market.service_rate, size)
        if key not in self._rejections:
            case = "Online rate {:g}, own rate {:g}, service rate {:g}, {} servers".format(*key)
            (level,) = self._study.simulate(
                case, market, ["service_level"], self._horizon, servers=size, payout=PAYOUT
            )
            self._rejections[key] = Estimate(1 / level.mean - 1, level.margin / level.mean**2)
        price = market.rejection_cost * market.online_rate
        return self._rejections[key].scaled(price, market.server_cost * size)

    def best(self, market: NetworkMarket) -> tuple[int, bool]:
        """Walk downhill from the formula's size. Also return whether a neighbour is too close."""
        size, stable = _by_formula(market), stable_sizes(market)
        while True:
            gaps = {
                near: self.cost(market, near) - self.cost(market, size)
                for near in (size - 1, size + 1)
                if near in stable
            }
            cheapest = min(gaps, key=lambda near: gaps[near].mean)
            if gaps[cheapest].mean >= 0:
                return size, any(gap.mean < gap.margin for gap in gaps.values())
            size = cheapest


def accuracy(study: Study) -> None:
    """Figure 4."""
    study.assume(
        "Figure 4 gives no service rate, server cost or retry rate. The first two are 10, as in "
        f"its other figures. The retry rate is {RETRY_RATE:g}, here and in the other figures: only "
        "such slow retries give a tally like the published one, as the last table shows."
    )
    simulator = _Simulator(study, horizon=2000)
    cases = {
        (load, ratio): paper_market(load, online_rate=20, rejection_cost=10 * ratio)
        for load, ratio in product(_LOADS, _COST_RATIOS)
    }
    theory = {key: _sizes(market) for key, market in cases.items()}
    found = {key: simulator.best(market) for key, market in cases.items()}
    best = {key: _break_tie(cases[key], found[key][0], theory[key][1]) for key in cases}
    gaps = Counter(abs(best[key] - theory[key][0]) for key in cases)
    expected = Counter(abs(retry - paper) for paper, retry in theory.values())
    by_case = [
        matches("Best size at own load {:g}, cost ratio {:g}".format(*key), retry, best[key])
        for key, (_, retry) in theory.items()
    ]
    reason = (
        "The tally depends on the retry rate, which is not published. At ours, the simulation "
        "finds the retry-aware theory's size in each of the 25 cases, and that tally is one case "
        "from the published one."
    )
    for gap, count in FIGURE_4.items():
        near = matches("The published count, give or take 1", expected[gap], count, within=1)
        correction = Correction(expected[gap], reason, evidence=(*by_case, near))
        quantity = f"Cases in which the two best sizes differ by {gap}"
        study.check("Figure 4", quantity, count, gaps[gap], correction=correction)
    widest = max(abs(found[key][0] - theory[key][0]) for key in cases)
    study.claim("Figure 4", "The two never differ by more than 2", widest <= 2)

    apart = list(FIGURE_4)
    study.figure(
        "figure-4",
        "Figure 4: how far the formula's best size is from the simulated one",
        [
            Series("Published", "diamond", apart, list(FIGURE_4.values()), ORANGE),
            Series("Retry-aware theory", "ring", apart, [expected[gap] for gap in apart], BLUE),
            Series("Simulated", "dot", apart, [gaps[gap] for gap in apart], INK),
        ],
        Axis("Difference in servers", (-0.5, 2.5), whole=True),
        Axis("Cases of 25", (0, 25), whole=True),
    )
    study.table(
        "The 25 cases: best size by formula / by simulation",
        [
            {"Own load": load}
            | {
                f"Cost ratio {ratio:g}": f"{theory[load, ratio][0]} / {found[load, ratio][0]}"
                + " *" * found[load, ratio][1]
                for ratio in _COST_RATIOS
            }
            for load in _LOADS
        ],
        "The ratio is rejection cost over server cost. A star marks a case in which the next size "
        f"is within the 95% interval. Where the simulation's size costs under {_TIE:.1%} more "
        "than the retry-aware theory's, by that theory, the tally counts the theory's size: a run "
        "of this length cannot tell the two apart.",
    )
    study.table(
        "The tally at other retry rates, by the retry-aware theory",
        [_count_gaps(list(cases.values()), rate) for rate in (0.01, 0.2, 1, 10)],
    )


def _break_tie(market: NetworkMarket, simulated: int, predicted: int) -> int:
    """Return the simulated best size, or the predicted one if theory finds the two as cheap."""

    def cost(size: int) -> float:
        failed_attempts = market.online_rate * retry_access(market, size, fast=True).rejections
        return market.server_cost * size + market.rejection_cost * failed_attempts

    return predicted if abs(cost(simulated) / cost(predicted) - 1) <= _TIE else simulated


def _count_gaps(markets: list[NetworkMarket], retry_rate: float) -> dict[str, float]:
    sizes = [_sizes(replace(market, retry_rate=retry_rate)) for market in markets]
    gaps = Counter(min(abs(retry - paper), 3) for paper, retry in sizes)
    names = ("Same size", "1 apart", "2 apart", "More")
    return {"Retry rate": retry_rate} | {name: gaps[gap] for gap, name in enumerate(names)}


def best_sizes(study: Study) -> None:
    """Figures 5, 7 and 9 to 11."""
    study.assume("The ranges of the axes, and own loads 0.3, 0.5 and 0.7 in Figures 10 and 11.")
    simulator = _Simulator(study, horizon=500)

    def draw(
        number: int,
        axis: str,
        grid: Sequence[float],
        dots: Sequence[float],
        curves: Mapping[str, Callable[[float], NetworkMarket]],
    ) -> list[list[int]]:
        sizes = {name: [_by_formula(at(x)) for x in grid] for name, at in curves.items()}
        seen = {name: [simulator.best(at(x))[0] for x in dots] for name, at in curves.items()}
        rings = [replace(each, name="Simulated") for each in family(over(dots, seen), "ring")]
        series = [*family(over(grid, sizes)), *rings]
        title = f"Figure {number}: best size by {axis.lower()}"
        study.figure(f"figure-{number}", title, series, Axis(axis), _SIZE, _RINGS)
        return list(sizes.values())

    def by_cost(
        at: Callable[..., NetworkMarket], *costs: float
    ) -> dict[str, Callable[..., NetworkMarket]]:
        return {
            f"Rejection cost {cost}": lambda x, cost=cost: replace(at(x), rejection_cost=cost)
            for cost in costs
        }

    def by_load(at: Callable[..., dict[str, float]]) -> dict[str, Callable[..., NetworkMarket]]:
        return {
            f"Own load {load}": lambda x, load=load: paper_market(load, **at(x))
            for load in (0.3, 0.5, 0.7)
        }

    loads, speeds = steps(0.1, 0.9, 0.1), steps(10, 20, 1)
    by_own_load = draw(5, "Own load", loads, (0.3, 0.5, 0.7), by_cost(paper_market, 1, 2, 4))
    faster = by_cost(lambda x: paper_market(service_rate=x), 1, 2, 4)
    by_speed = draw(7, "Service rate", speeds, (10, 20), faster)
    dearer = by_cost(lambda x: paper_market(server_cost=100 * x, online_price=100), 6, 12, 18)
    by_server = draw(
        9, "Server cost over price", steps(0.02, 0.3, 0.02), (0.08, 0.16, 0.24), dearer
    )
    stricter = by_load(lambda x: {"rejection_cost": 100 * x, "server_cost": 5, "online_price": 100})
    by_rejection = draw(
        10, "Rejection cost over price", steps(0.01, 0.1, 0.01), (0.02, 0.05), stricter
    )
    busier = by_load(lambda x: {"online_rate": x, "rejection_cost": 5})
    by_demand = draw(11, "Online rate", steps(5, 40, 5), (10, 30), busier)

    study.claim("Figure 5", "The best size grows with own load", all(map(grows, by_own_load)))
    for number, what, curves in ((7, "service rate", by_speed), (9, "server cost", by_server)):
        smaller = all(map(shrinks, curves))
        study.claim(f"Figure {number}", f"The best size falls with the {what}", smaller)
    for number, what, curves in (
        (10, "rejection cost", by_rejection),
        (11, "online rate", by_demand),
    ):
        steeper = all(map(grows, curves)) and grows(sizes[-1] - sizes[0] for sizes in curves)
        study.claim(
            f"Figure {number}", f"The best size grows with the {what}, more at high load", steeper
        )
    _check_sizes(study, dict(zip(speeds, zip(*by_speed, strict=True), strict=True)))
    _check_service_levels(study)


def _check_sizes(study: Study, by_speed: Mapping[float, Sequence[int]]) -> None:
    for speed, sizes in by_speed.items():
        quantity = f"Best size at service rate {speed:g}, rejection cost 1"
        study.check("Section 6.3", quantity, 3 if speed <= 18 else 2, sizes[0])
    fast = [
        paper_market(service_rate=speed, rejection_cost=cost)
        for speed, cost in product((18, 19, 20), (2, 4))
    ]
    study.disputed_claim(
        "Section 6.3",
        "Rejection costs 2 and 4 keep their sizes from service rate 18 to 20",
        by_speed[18][1:] == by_speed[19][1:] == by_speed[20][1:],
        "At service rate 20 and rejection cost 4, (13) charges 46.84 for 3 and 47.20 for 4.",
        _sizes_by_enumeration(fast),
    )
    pairs = [
        [paper_market(load, rejection_cost=cost) for cost in (2, 4)]
        for load in steps(0.1, 0.5, 0.1)
    ]
    study.disputed_claim(
        "Section 6.2",
        "Rejection costs 2 and 4 give the same size below own load 0.6",
        all(_by_formula(cheap) == _by_formula(dear) for cheap, dear in pairs),
        "At own load 0.5, (13) gives 4 and 5 servers. With rejection cost 4 it charges 58.51 for 4 "
        "and 58.08 for 5.",
        _sizes_by_enumeration(market for pair in pairs for market in pair),
    )


def _sizes_by_enumeration(markets: Iterable[NetworkMarket]) -> list[Check]:
    return [
        matches(
            f"Best size at own rate {each.own_rate}, rejection cost {each.rejection_cost:g}",
            network_size(each),
            _by_formula(each),
        )
        for each in markets
    ]


def _check_service_levels(study: Study) -> None:
    for source, cases in SERVICE_LEVELS.items():
        for (own_rate, server_cost, rejection_cost), published in cases.items():
            market = paper_market(
                own_rate / 10, server_cost=server_cost, rejection_cost=rejection_cost
            )
            level = paper_access(market, _by_formula(market)).service_level
            quantity = f"Service level at own rate {own_rate}, rejection cost {rejection_cost}"
            study.check_printed(source, quantity, published, level, DIGITS)
