"""Errors in the network paper, confirmed by simulation."""

from analytics.charts.plot import Axis
from analytics.theory.network.retrial import paper_access, retry_access
from market.commands.reproduce.charts import family, over, simulated
from market.commands.reproduce.checks import Correction
from market.commands.reproduce.network.servers import members
from market.commands.reproduce.network.sizes import PAYOUT, paper_market
from market.commands.reproduce.study import Study
from policies.solvers.network import profit_curve, solve_network

_RETRY_RATES = (0.2, 1, 10, 100)


def retries(study: Study) -> None:
    """(10) to (13) against the exact chain and the simulation."""
    grid = sorted({*_RETRY_RATES, 0.5, 2, 5, 20, 50})
    markets = {rate: paper_market(online_rate=5, retry_rate=rate) for rate in grid}
    paper = {rate: paper_access(market, 2) for rate, market in markets.items()}
    chain = {rate: retry_access(market, 2) for rate, market in markets.items()}
    metrics = ["service_level", "orbit_size"]
    seen = {
        rate: study.simulate(f"Retry rate {rate:g}", markets[rate], metrics, 4000, servers=2)
        for rate in _RETRY_RATES
    }
    levels = {
        "The paper's (10)": [each.service_level for each in paper.values()],
        "Exact chain": [each.service_level for each in chain.values()],
    }
    study.figure(
        "retries",
        "Service level by retry rate",
        [*family(over(grid, levels)), *simulated(each[0].at(rate) for rate, each in seen.items())],
        Axis("Retry rate", ticks=(0.2, 1, 10, 50)),
        Axis("Service level", zero=True),
        "Two servers with online rate 5, own rate 5 and service rate 10.",
    )
    study.table(
        "The orbit by retry rate",
        [
            {
                "Retry rate": rate,
                "The paper's (12)": paper[rate].orbit_size,
                "Exact chain": chain[rate].orbit_size,
                "Simulated": orbit,
            }
            for rate, (_, orbit) in seen.items()
        ],
    )
    reason = "(10) ignores the retry rate. Fast retries come in bursts while every server is busy."
    for rate in (1, 100):
        level, correction = seen[rate][0], Correction(chain[rate].service_level, reason)
        quantity = f"Service level of two servers at retry rate {rate:g}"
        study.check_simulated("(10)", quantity, paper[rate].service_level, level, correction)
    _wrong_size(study)


def _wrong_size(study: Study) -> None:
    market, sizes = paper_market(0.7, retry_rate=10, rejection_cost=4), range(6, 13)
    seen = {}
    for size in (7, 8, 9, 10):
        case, metrics = f"Retry rate 10, {size} servers", ["platform_profit"]
        (seen[size],) = study.simulate(case, market, metrics, 6000, servers=size, payout=PAYOUT)
    profits = {
        "The paper's (13)": profit_curve(market, sizes, "paper", PAYOUT),
        "Retry-aware theory": profit_curve(market, sizes, "retry", PAYOUT),
    }
    study.figure(
        "wrong-size",
        "Profit by size when retries are fast",
        [*family(over(sizes, profits)), *simulated(each.at(size) for size, each in seen.items())],
        Axis("Servers", whole=True),
        Axis("Platform profit"),
        "The network of Figure 5 at own load 0.7 and rejection cost 4, with retry rate 10.",
    )
    plan = solve_network(market, payout=PAYOUT, sizing="paper")
    reason = (
        "(13) counts too few failed attempts when retries are fast, so it hires too few servers."
    )
    best = max(seen, key=lambda size: seen[size].mean)
    correction = Correction(plan.retry_servers, reason)
    study.check(
        "(13)", "Best size at retry rate 10", plan.paper_servers, best, correction=correction
    )


def _printed_queue(own: float, offers: float, speed: float, threshold: int) -> float:
    """Return (B.4) as it is printed."""
    reserve = (threshold - 1) * (speed - own)
    rest = (own + offers) * (speed * (threshold - 1) + own * (2 - threshold))
    return (reserve + rest) / ((speed + offers) * (speed - own))


def appendix(study: Study) -> None:
    """(B.4) and (C.1)."""
    own, speed, servers, thresholds = 5, 10, 3, range(1, 6)
    market = paper_market(own / speed, retry_rate=speed)
    offers = float(members(market, servers).offer_rate[0])
    printed = {each: _printed_queue(own, offers, speed, each) for each in thresholds}
    ours = {each: float(members(market, servers, each).own_queue[0]) for each in thresholds}
    seen = {
        each: study.simulate(
            f"Threshold {each}", market, ["own_wait"], 2000, servers=servers, threshold=each
        )[0].scaled(own)
        for each in (1, 3, 5)
    }
    curves = {"(B.4) as printed": list(printed.values()), "R − 1 plus (B.5)": list(ours.values())}
    study.figure(
        "threshold",
        "A server's own queue by threshold",
        [*family(over(thresholds, curves)), *simulated(queue.at(at) for at, queue in seen.items())],
        Axis("Threshold R", whole=True),
        Axis("Own customers waiting", zero=True),
        "Three servers with online rate 10, own rate 5 and service rate 10.",
    )
    reason = "R − 1 customers wait at all times, so the mean queue is R − 1 plus (B.5)."
    for each in (1, 3):
        queue, correction = seen[each], Correction(ours[each], reason) if each > 1 else None
        quantity = f"Own queue at threshold {each}"
        study.check_simulated("(B.4)", quantity, printed[each], queue, correction)

    (alone,) = study.simulate("A server alone", market, ["server_profit"], 10_000, servers=0)
    reason = (
        "Its right side charges for the customer in service, and its left does not. With the M/M/1 "
        "queue length there, (14) follows."
    )
    printed_profit = own * market.own_price - market.waiting_cost * own / (speed - own)
    correction = Correction(float(members(market, servers).profit_alone[0]), reason)
    study.check_simulated("(C.1)", "A server's profit alone", printed_profit, alone, correction)
