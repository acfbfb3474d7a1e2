"""A platform's pictures: earnings against reservations, and its surge prices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analytics.charts.plot import Axis, Look, Plot, Series
from analytics.charts.theme import BLUE, GREEN, GREY, ORANGE, RED
from analytics.theory.platform import PlatformMarket
from analytics.theory.platform.equilibria import (
    Terms,
    earnings,
    equilibria,
    flow_at,
    settled_providers,
    settled_wait,
)
from market.base.units import money, per_time, price
from market.base.wording import number
from market.kinds.figures import Subject
from market.kinds.platform.schema import Held, Market
from market.kinds.platform.sides import terms_of
from market.render.page import Figure
from policies.adaptive.state import Policy
from policies.solvers.platform import solve

_POINTS = 40


def pictures(subject: Subject[Market, Held]) -> Iterator[Figure]:
    """Yield the price for each number present if it surges, and where providers settle."""
    market, terms = subject.world.theory, terms_of(Policy(subject.policy))
    if len(terms.prices) > 1:
        present = range(0, len(terms.prices), -(-len(terms.prices) // 400))
        prices = Series(
            "Price",
            "steps",
            [*present, len(terms.prices)],
            [*(terms.prices[at] for at in present), terms.prices[-1]],
            ORANGE,
        )
        plot = Plot([prices], Axis("Customers present", whole=True), Axis("Price (money)"))
        yield Figure("surge", "The price rises as providers become scarce", plot.draw)
        yield _against_one_price(subject, terms)
    found = equilibria(market, terms)
    if not market.reservations.any():
        return
    most = min(max(2 * found[-1].providers, 10), market.providers)
    numbers = sorted(
        {*np.linspace(1, most, _POINTS).round().astype(int).tolist(), *(e.providers for e in found)}
        - {0}
    )
    needs = [
        each for each in market.reservations[np.subtract(numbers, 1)].tolist() if each < np.inf
    ]
    series = [
        Series(
            "What each earns",
            "line",
            numbers,
            [earnings(market, terms, n) for n in numbers],
            ORANGE,
        ),
        Series("What the last one needs", "line", numbers[: len(needs)], needs, GREY),
    ]
    for stable, name, colour in (
        (True, "Stable equilibrium", GREEN),
        (False, "Tipping point", RED),
    ):
        at = [each for each in found if each.stable == stable]
        look: Look = "diamond" if stable else "ring"
        series.append(
            Series(name, look, [e.providers for e in at], [e.earnings for e in at], colour)
        )
    series += subject.simulated(subject.figure("active_providers"), "provider_earnings")
    plot = Plot(
        series, Axis("Providers at work", zero=True, whole=True), Axis("Money per time", zero=True)
    )
    note = "More providers come where they earn more than the last one needs."
    if subject.timeline is not None:
        note += " The curves are those of the opening terms and the stated demand."
        note += " They take every provider to have signed up." * (
            "ready_providers" in subject.timeline
        )
    yield Figure("supply", "What providers earn, and where they settle", plot.draw, note)


def _profit(market: PlatformMarket, terms: Terms) -> float:
    providers = settled_providers(market, terms)
    found = flow_at(market, terms, providers, settled_wait(market, terms, providers))
    if found is None:
        return np.nan
    fares = found.throughput and found.throughput * found.mean(np.array(terms.prices))
    return fares - terms.pay(found.throughput, fares) - providers * terms.bonus


def _against_one_price(subject: Subject[Market, Held], surge: Terms) -> Figure:
    """Draw what the surge prices and the best single price earn, if demand is not as planned."""
    market, planned = subject.world.theory, subject.planned.request_rate
    static = solve(
        subject.planned.theory, replace(subject.held.given, surge=False, prices=None)
    ).terms
    ends = sorted((planned, market.request_rate))
    rates = np.union1d(np.linspace(ends[0] / 2, 1.5 * ends[1], 12), ends).tolist()
    fixed_cost = subject.world.fixed_cost
    curves = [
        [_profit(replace(market, request_rate=rate), terms) - fixed_cost for rate in rates]
        for terms in (surge, static)
    ]
    series = [
        Series("Planned demand", "marker", [planned], colour=GREY),
        Series("Surge prices", "line", rates, curves[0], ORANGE),
        Series("The best single price", "line", rates, curves[1], BLUE),
        *subject.simulated(market.request_rate, "profit"),
    ]
    told = [
        f"{money(curves[0][at])} against {money(curves[1][at])} at {number(rates[at])} requests"
        f"{per_time()}"
        for at in dict.fromkeys(map(rates.index, (planned, market.request_rate)))
    ]
    note = (
        f"Both stay as planned. By theory, surge prices earn {', and '.join(told)}. The single "
        f"price is {price(static.prices[0])}."
    )
    plot = Plot(series, Axis("Requests per time"), Axis("Profit (money per time)"))
    return Figure("surge-gain", "What surge prices add when demand is off", plot.draw, note)
