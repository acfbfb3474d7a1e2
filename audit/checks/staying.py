"""Whether the providers and customers that a policy counts on would stay.

Their terms are worked out here from the scenario and the simulated figures, with no theory.
"""

import math
from collections.abc import Iterator

from scipy import stats

from audit.drawing.dice import Document
from audit.figures import EARNINGS, STAYING, half_width
from audit.subject import Answer


def leavers(document: Document, run: Answer) -> Iterator[str]:
    """Yield who would leave the market of a steady run, and why."""
    market, policy, metrics = document["market"], run["policy"], run["metrics"]
    if document["kind"] == "platform":
        yield from _platform_providers(market, policy, metrics)
        yield from _customers(market, policy["price"], metrics.get("wait"), metrics["balking"])
    elif document["kind"] == "network" and "patience" not in market:
        yield from _network_members(market, metrics["server_profit"])
    elif document["kind"] == "tandem":
        yield from _customers(market, policy["price"], metrics["sojourn"], None)
    for stream in market.get("streams", []):
        if stream.get("joining") == "equilibrium":
            name = stream["name"]
            price = policy.get(f"price.{name}", stream["price"])
            yield from _customers(
                stream, price, metrics[f"sojourn.{name}"], metrics[f"balking.{name}"]
            )


def _quantile(amount: float | Document, share: float) -> float:
    if not isinstance(amount, dict):
        return amount
    if amount["shape"] == "uniform":
        return amount["low"] + share * (amount["high"] - amount["low"])
    variance = math.log1p(amount["scv"])
    median = amount["mean"] * math.exp(-variance / 2)
    return float(stats.lognorm.ppf(share, variance**0.5, scale=median))


def _platform_providers(market: Document, policy: Answer, metrics: Answer) -> Iterator[str]:
    working, earnings = round(metrics["active_providers"]["mean"]), metrics["provider_earnings"]
    if working and "providers" not in policy:
        needed = _quantile(market["reservation"], working / market["providers"])
        if earnings["mean"] + half_width(earnings) < (1 - STAYING) * needed:
            yield f"the last of {working} providers earns {earnings['mean']:.4g}, not {needed:.4g}"


def _network_members(market: Document, profit: Answer) -> Iterator[str]:
    """A member must earn what it would alone, as an M/G/1 queue of its own customers."""
    load = market["own_rate"] / market["service_rate"]
    waiting = load**2 * (1 + market.get("service_scv", 1)) / 2 / (1 - load)
    alone = market["own_rate"] * market["own_price"] - market["waiting_cost"] * waiting
    if profit["mean"] + half_width(profit) < alone - STAYING * abs(alone):
        yield f"a member earns {profit['mean']:.4g}, and would earn {alone:.4g} alone"


def _customers(
    terms: Document, price: float | list[float], time: Answer | None, balking: Answer | None
) -> Iterator[str]:
    """All but a twentieth of those who join must get their money's worth at the simulated time."""
    if isinstance(price, list) or not time or time["mean"] is None:
        return
    joining = 1 - balking["mean"] if balking else 1.0
    value = _quantile(terms["value"], 1 - joining * (1 - EARNINGS))
    cost = price + terms.get("waiting_cost", 0) * (time["mean"] - half_width(time))
    if value < (1 - STAYING) * cost:
        yield f"customers to whom it is worth {value:.4g} pay {cost:.4g} in price and time"
