"""A market's stocks and flows, declared as data that the page's script only draws.

A chain is a row of stocks of one thing, such as people or money. Each stock changes by exactly its
flows in less its flows out. A link says in words how one chain drives the next.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from analytics.distributions import Floats
from analytics.estimation import divide
from market.base.units import current_units, in_units, money
from market.base.wording import capital
from market.model.core import ModelCore
from market.schema.recruitment import Recruitment
from market.simulation.loops.counts import EARNED, SPENT, Counts, has_providers

_MOST_PAYMENTS = 4  # on each side of the money
_PAYMENTS = {
    "acquisition": "Marketing",
    "changes": "Hiring and changes",
    "holding": "Cost of waiting",
    "delay": "Cost of delay",
    "speed": "Cost of speed",
    "rejections": "Cost of refusals",
    "abandonments": "Cost of giving up",
}


@dataclass(frozen=True)
class Stock:
    """A level at each time."""

    name: str
    levels: Floats


@dataclass(frozen=True)
class Flow:
    """A running total from one stock to another, by their places; None is outside the chain.

    Attributes:
        tone: Whether it helps the market, harms it, or neither.
        usual: Whether it is shown even while it has never run.
    """

    name: str
    source: int | None
    target: int | None
    totals: Floats
    tone: Literal["good", "bad", "plain"] = "plain"
    usual: bool = False


@dataclass(frozen=True)
class Link:
    """Words around a figure, on how the chain above drives this one, or if ``upward`` is driven."""

    words: tuple[str, str]
    values: Floats
    upward: bool = False


@dataclass(frozen=True)
class Chain:
    """Stocks of one thing. ``unit`` has what stands before and after each of its figures."""

    name: str
    stocks: list[Stock]
    flows: list[Flow]
    links: tuple[Link, ...] = ()
    unit: tuple[str, str] = ("", "")


def chains(model: ModelCore, counts: Counts) -> list[Chain]:
    """Return the chains that a market has, with the flows that it has."""
    found = [
        *_users(model, counts),
        _visits(model, counts),
        *_providers(model, counts),
        *_money(model, counts),
    ]
    return [
        replace(each, flows=[flow for flow in each.flows if flow.usual or flow.totals.any()])
        for each in found
    ]


def _users(model: ModelCore, counts: Counts) -> Iterator[Chain]:
    if (growth := model.growth) is None:
        return
    stocks = [
        Stock("Prospects", counts["prospects"]),
        Stock("Users", counts["users"]),
        Stock("Former users", counts["former_users"]),
    ]
    told, put_off = counts["won_by_word_of_mouth"], counts["lost_to_bad_visits"]
    flows = [
        Flow("Word of mouth", 0, 1, told, "good", growth.word_of_mouth > 0),
        Flow("Marketing", 0, 1, counts["won_by_marketing"], "good", growth.marketing > 0),
        Flow("Bad visits", 1, 2, put_off, "bad", growth.churn_after_bad > 0),
        Flow("Churn", 1, 2, counts["lost_to_churn"], "plain", growth.mean_churn > 0),
        Flow("Willing to try again", 2, 0, counts["returned"], "plain", growth.return_rate > 0),
        Flow("Change in population", None, 0, counts["population"] - counts["population"][0]),
    ]
    yield Chain("Users", stocks, flows)


def _metric(counts: Counts, name: str) -> Floats:
    return counts.ratio(counts[f"top.{name}"], counts[f"bottom.{name}"])


def _visits(model: ModelCore, counts: Counts) -> Chain:
    steps = any(each.onward or each.overflow is not None for each in model.layout.streams)
    flows = [
        Flow("Visits, at all steps" if steps else "Visits", None, 0, counts["arrived"], usual=True),
        Flow("Served", 0, None, counts["served"], "good", usual=True),
        Flow("Turned away", 0, None, counts["rejected"], "bad"),
        Flow("Gave up", 0, None, counts["abandoned"], "bad"),
        Flow("Chose not to join", 0, None, counts["balked"]),
    ]
    links = []
    if growth := model.growth:
        costly = ", which costs users" * bool(growth.churn_after_bad or growth.word_of_mouth)
        bad = 100 * _metric(counts, "bad_visits")
        links = [Link(("", f"% of visits are bad{costly}"), bad, upward=True)]
    return Chain("Visits", [Stock("Under way", counts["present"])], flows, tuple(links))


def _providers(model: ModelCore, counts: Counts) -> Iterator[Chain]:
    independent = has_providers(model.layout)
    if not (independent or counts["joined"].any() or counts["left"].any()):
        return
    name = "Providers" if independent else "Servers"
    (before, after), each = _currency(), in_units(" per unit of time")
    links = []
    if "top.provider_earnings" in counts.names:
        earned = _metric(counts, "provider_earnings")
        links.append(Link((f"Each earns {before}", after + each), earned))
    if "reservation" in counts.names:
        links.append(Link((f"Each needs {before}", after), counts["reservation"]))
    if "top.utilization" in counts.names:
        busy = 100 * _metric(counts, "utilization")
        links.append(Link(("Each is ", "% busy"), busy, upward=True))
    if recruitment := model.recruitment:
        yield _funnel(recruitment, counts, links)
        return
    flows = [
        Flow("Join", None, 0, counts["joined"], "good", usual=True),
        Flow("Leave", 0, None, counts["left"], "bad", usual=True),
    ]
    yield Chain(name, [Stock(name, counts["at_work"])], flows, tuple(links))


def _funnel(recruitment: Recruitment, counts: Counts, links: list[Link]) -> Chain:
    stocks = [
        Stock("Not signed up", counts["not_signed_up"]),
        Stock("In training", counts["onboarding"]),
        Stock("Can work", counts["ready"]),
    ]
    told, marketed = counts["signed_by_word_of_mouth"], counts["signed_by_marketing"]
    flows = [
        Flow("Word of mouth", 0, 1, told, "good", recruitment.word_of_mouth > 0),
        Flow("Marketing", 0, 1, marketed, "good", recruitment.marketing > 0),
        Flow("Finish training", 1, 2, told + marketed - counts["onboarding"], "good", usual=True),
        Flow("Quit", 2, 0, counts["quit"], "bad", recruitment.churn > 0),
    ]
    demand = Link(("Demand is ", "% of supply"), 100 * _metric(counts, "demand_to_supply"), True)
    unit = current_units().time_unit
    stay = Link(
        ("Each stays ", f" {unit}" if unit else ""), divide(counts["ready_time"], counts["quit"])
    )
    return Chain("Providers", stocks, flows, (*(x for x in links if not x.upward), stay, demand))


def _currency() -> tuple[str, str]:
    before, _, after = money(100).partition("100")
    return before, after


def _money(model: ModelCore, counts: Counts) -> Iterator[Chain]:
    flows = [
        *(Flow(name, None, 0, x, "good") for name, x in _payments(counts, EARNED, "Other income")),
        *(Flow(name, 0, None, x) for name, x in _payments(counts, SPENT, "Other costs")),
    ]
    if flows or not model.spec.minimises:
        yield Chain("Money", [Stock("Profit so far", counts["profit"])], flows, unit=_currency())


def _payments(counts: Counts, side: str, rest: str) -> list[tuple[str, Floats]]:
    """Return the totals of one side by reason, the largest first, with the smallest as one."""
    reasons = [name.removeprefix(side) for name in counts.names if name.startswith(side)]
    paid = [(_PAYMENTS.get(each, capital(each)), counts[side + each]) for each in reasons]
    paid = sorted((each for each in paid if each[1].any()), key=lambda each: -abs(each[1][-1]))
    if len(paid) <= _MOST_PAYMENTS:
        return paid
    others = np.sum([totals for _, totals in paid[_MOST_PAYMENTS - 1 :]], axis=0)
    return [*paid[: _MOST_PAYMENTS - 1], (rest, others)]


def rounded(values: Floats, digits: int = 3) -> list[float | None]:
    """Return figures as short as a page needs them, with None for those that are not known."""
    return [float(f"{x:.{digits}g}") if math.isfinite(x) else None for x in values.tolist()]


def drawn(chain: Chain, counts: Counts, rows: slice) -> dict[str, object]:
    """Return a chain at some of its times, with flows as rates, and its peaks for a scale."""
    rates = [counts.rate(each.totals) for each in chain.flows]
    return {
        "name": chain.name,
        "unit": chain.unit,
        "most_level": float(np.abs([each.levels for each in chain.stocks]).max()),
        "most_rate": float(np.abs(rates).max(initial=0)),
        "stocks": [
            {"name": each.name, "levels": rounded(each.levels[rows], 7)} for each in chain.stocks
        ],
        "flows": [
            {"name": each.name, "source": each.source, "target": each.target, "tone": each.tone}
            | {"rates": rounded(rate[rows])}
            for each, rate in zip(chain.flows, rates, strict=True)
        ],
        "links": [
            {"words": each.words, "upward": each.upward, "values": rounded(each.values[rows])}
            for each in chain.links
        ],
    }
