"""The network paper from the servers' side: Figures 3, 6, 8 and 12, and the decision process."""

from itertools import product

import numpy as np
from scipy.optimize import brentq

from analytics.charts.plot import Axis, Series
from analytics.charts.theme import RED
from analytics.theory.network import NetworkMarket
from analytics.theory.network.members import Members, evaluate_members, payout_bounds
from analytics.theory.network.retrial import paper_access
from market.commands.reproduce.charts import family, over, simulated
from market.commands.reproduce.network.sizes import DIGITS, PAYOUT, paper_market
from market.commands.reproduce.study import Estimate, Study, grows, rises, shrinks, steps
from policies.solvers.network.server import STATES, solve_server_decision

_PRICE = 30


def members(market: NetworkMarket, servers: int, threshold: int = 1) -> Members:
    """Return the figures of identical servers."""
    shares = np.full(servers, market.online_rate / servers)
    return evaluate_members(market, shares, PAYOUT, threshold)


def availability(study: Study) -> None:
    """Figures 3 and 12."""
    study.assume("3 to 15 servers in Figure 3, and networks of 4, 6 and 10 in Figure 12.")
    market, sizes = paper_market(), list(range(3, 16))
    free = [float(members(market, size).availability[0]) for size in sizes]
    offers = [float(members(market, size).offer_rate[0]) for size in sizes]
    metrics = ["server_availability"]
    seen = {
        n: study.simulate(f"{n} servers", market, metrics, 300, servers=n)[0] for n in (3, 8, 14)
    }
    servers = Axis("Servers", whole=True)
    study.figure(
        "figure-3a",
        "Figure 3: a server's availability",
        [*family({"Theory": (sizes, free)}), *simulated(each.at(n) for n, each in seen.items())],
        servers,
        Axis("Share of time available", zero=True),
    )
    rates = [
        (size, rate := market.online_rate / (size * each.mean), rate * each.margin / each.mean)
        for size, each in seen.items()
    ]
    study.figure(
        "figure-3b",
        "Figure 3: online offers to an available server",
        [*family({"Theory": (sizes, offers)}), *simulated(rates)],
        servers,
        Axis("Offers per time", zero=True),
    )
    study.claim("Figure 3", "More servers are each more available", grows(free) and shrinks(offers))
    full = members(paper_market(online_rate=5 - 1e-9), 1).own_wait[0]
    added = float(full - members(paper_market(online_rate=1e-9), 1).own_wait[0])
    study.check(
        "Section 4.1", "The most that online customers add to the own wait", 0.1, added, 1e-8
    )
    _service_levels(study)


def _service_levels(study: Study) -> None:
    rates = steps(1, 15, 0.5)
    levels = {
        f"{size} servers": [
            paper_access(paper_market(0.6, online_rate=rate), size).service_level for rate in rates
        ]
        for size in (4, 6, 10)
    }
    seen = []
    for size, rate in product((4, 6, 10), (5, 12)):
        case, market = f"{size} servers, online rate {rate}", paper_market(0.6, online_rate=rate)
        seen.append(study.simulate(case, market, ["service_level"], 500, servers=size)[0].at(rate))
    study.figure(
        "figure-12",
        "Figure 12: service level by online rate",
        [*family(over(rates, levels)), *simulated(seen)],
        Axis("Online rate"),
        Axis("Service level", (0, 1)),
        "The curves are the paper's approximation, which is a little too hopeful.",
    )
    drops = [curve[0] - curve[-1] for curve in levels.values()]
    study.claim("Figure 12", "A small network loses more service to demand", shrinks(drops))


def _bound(load: float, speed: float) -> float:
    return float(payout_bounds(paper_market(load, service_rate=speed), np.ones(1))[0])


def _simulated_bound(study: Study, load: float, speed: float) -> Estimate:
    """Return the waiting cost that each online customer adds, from a run with and one without."""
    market = paper_market(
        load, service_rate=speed, online_rate=0.8 * speed * (1 - load), retry_rate=speed
    )
    case, horizon = f"Own load {load:g}, service rate {speed:g}", 150_000 / speed
    (member,) = study.simulate(case, market, ["own_wait"], horizon, servers=1)
    (alone,) = study.simulate(f"{case}, alone", market, ["own_wait"], horizon, servers=0)
    return (member - alone).scaled(market.waiting_cost * load * speed / market.online_rate)


def payouts(study: Study) -> None:
    """Figures 6 and 8."""
    loads, speeds = steps(0.05, 0.95, 0.01), steps(0.6, 10, 0.1)
    price = Series("Online price", "level", y=[_PRICE], colour=RED)
    note = "Above the online price no network is feasible."
    for number, axis, grid, dots, market in (
        (6, "Own load", loads, (0.5, 0.75), lambda x: (x, 5)),
        (8, "Service rate", speeds, (2, 6), lambda x: (0.7, x)),
    ):
        curve = family({"Bound (14)": (grid, [_bound(*market(x)) for x in grid])})
        seen = simulated(_simulated_bound(study, *market(x)).at(x) for x in dots)
        title = f"Figure {number}: least payout by {axis.lower()}"
        payout = Axis("Payout", zero=True)
        study.figure(f"figure-{number}", title, [*curve, price, *seen], Axis(axis), payout, note)
    load = brentq(lambda x: _bound(x, 5) - _PRICE, 0.5, 0.99)
    speed = brentq(lambda x: _bound(0.7, x) - _PRICE, 0.5, 5)
    study.check_printed("Figure 6", "The highest feasible own load", 0.9, load, DIGITS)
    study.check_printed("Figure 8", "The lowest feasible service rate", 1.17, speed, DIGITS)


def decision(study: Study) -> None:
    """Theorem 4.1 and Proposition 4.2, by value iteration."""
    study.assume("The paper has no example. This one has own rate 7, offer rate 20 and payout 20.")
    market = paper_market(0.7)
    found = {
        rate: solve_server_decision(market, offer_rate=20, payout=PAYOUT, discount_rate=rate)
        for rate in (0, 0.5, 1, 2)
    }
    names = {rate: f"Discount rate {rate:g}" if rate else "Long run" for rate in found}
    gains = {
        names[rate]: np.subtract(each.busy_values, each.idle_values[1:]).tolist()
        for rate, each in found.items()
    }
    study.figure(
        "decision",
        "The gain from serving an own customer, over staying available",
        [Series("", "level", y=[0.0], colour=RED), *family(over(range(1, STATES + 1), gains))],
        Axis("Own customers waiting", whole=True),
        Axis("Gain (money)"),
        "The threshold is where a curve first reaches zero.",
    )
    study.table(
        "The server's best policy",
        [
            {
                "Criterion": names[rate],
                "Threshold": each.threshold or "never serves",
                "Profit": each.profit,
                "Sweeps": each.iterations,
            }
            for rate, each in found.items()
        ],
        "Own customers pay on arrival, so with heavy discounting it pays never to serve them.",
    )
    thresholds = all(rises(each.serves) for each in found.values())
    study.claim("Theorem 4.1", "The best policy is a threshold", thresholds)
    study.check("Proposition 4.2", "The best threshold in the long run", 1, found[0].threshold)
