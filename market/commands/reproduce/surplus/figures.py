"""The surplus paper's Figures 2 and 3, its step 5(a) and its conjecture."""

from dataclasses import replace
from math import inf, isclose

import numpy as np

from analytics.charts.plot import Axis
from analytics.theory.surplus import SurplusMarket
from market.commands.reproduce.charts import family, over, simulated
from market.commands.reproduce.checks import PRECISION, Correction
from market.commands.reproduce.study import Study, rises
from market.commands.reproduce.surplus.numerics import direct_search, limits_inside
from market.commands.reproduce.surplus.tables import BASE, TABLE_1
from policies.solvers.surplus import solve
from policies.solvers.surplus.intervals import landmarks

_QUICK = replace(BASE, wait_sensitivity=10)
# Theorem 5: the orders in which the intervals can come, each with a market that shows it.
_SHAPES = {
    "I-, I, I+": _QUICK,
    "I-, I, I+, J": replace(BASE, demand_potential=2),
    "J-": replace(BASE, wait_sensitivity=300),
    "J-, J": replace(BASE, wait_sensitivity=750),
}
_HORIZON = 40_000
_ROUNDING = 1e-9
_LIMIT, _REVENUE = Axis("Primary wait limit"), Axis("Revenue", zero=True)


def _at(market: SurplusMarket, limit: float) -> SurplusMarket:
    return replace(market, primary_wait_limit=limit)


def intervals(study: Study) -> None:
    """Figures 2 and 3, and the waits behind them."""
    study.assume(
        "Figures 2 and 3 are sketches without numbers. They are drawn for the example with the "
        "demand named under each, at loads that a simulation can confirm."
    )
    _both_problems(study)
    confirmed = []
    for letter, (published, market) in zip("abcd", _SHAPES.items(), strict=True):
        found = landmarks(market).intervals
        demand = f"a = {market.demand_potential:g}, c = {market.wait_sensitivity:g}"
        ours = ", ".join(each.name for each in found)
        study.check("Theorem 5", f"The intervals at {demand}", published, ours)
        curves, seen = {}, []
        for each in found:
            high = each.high if each.high < inf else each.low + 1
            limits = np.linspace(each.low, high, 21).tolist()
            curves[str(each.name)] = limits, [solve(_at(market, limit)).revenue for limit in limits]
            case = f"{demand}, in {each.name}"
            (revenue,) = study.simulate(case, _at(market, limits[10]), ["revenue"], _HORIZON / 4)
            seen.append(revenue.at(limits[10]))
            confirmed.append(_search_agrees(_at(market, limits[10]), each.name))
        series, title = [*family(curves), *simulated(seen)], f"Figure 3: best revenue in {ours}"
        study.figure(f"figure-3{letter}", title, series, _LIMIT, _REVENUE, f"Demand with {demand}.")
    statement = "In the middle of each interval, a direct search finds its priority and revenue"
    study.claim("Theorem 5", statement, all(confirmed))
    hopeless = replace(BASE, wait_sensitivity=1250)
    nothing = solve(hopeless).revenue == direct_search(hopeless).revenue == 0
    study.claim("Theorem 5", "Nothing sells when a/c is at most λₚψ/μ²", nothing)


def _search_agrees(market: SurplusMarket, interval: str | None) -> bool:
    """Return whether a search that uses no theorem finds what Theorem 5 gives that interval."""
    found = direct_search(market)
    ratio = found.priority_ratio
    priority = "I-" if ratio < PRECISION else "I" if ratio < 1 / PRECISION else "secondary first"
    expected = interval if interval in ("I-", "I") else "secondary first"
    return priority == expected and isclose(found.revenue, solve(market).revenue, rel_tol=PRECISION)


def _both_problems(study: Study) -> None:
    first, second, _ = landmarks(_QUICK).intervals
    limits = sorted({*np.linspace(first.low, second.high, 60).tolist(), first.high})
    best = [solve(_at(_QUICK, limit)) for limit in limits]
    static = [solve(_at(_QUICK, limit), priority_ratio=inf).revenue for limit in limits]
    revenues = {"P1: a finite ratio": [each.revenue for each in best], "P2: ratio infinite": static}
    earned, waited = [], []
    for limit in (0.43, 0.55, 0.7, 0.9):
        market, case = _at(_QUICK, limit), f"Limit {limit:g}"
        metrics = ["revenue", "primary_wait", "secondary_wait"]
        revenue, *waits = study.simulate(case, market, metrics, _HORIZON)
        (p2,) = study.simulate(f"{case}, P2", market, ["revenue"], _HORIZON / 4, priority_ratio=inf)
        earned += [revenue.at(limit), p2.at(limit)]
        waited += [wait.at(limit) for wait in waits]
    note = "Demand with a = 100, c = 10."
    series = [*family(over(limits, revenues)), *simulated(earned)]
    study.figure(
        "figure-2", "Figure 2: the two problems in I- and I", series, _LIMIT, _REVENUE, note
    )
    waits_promised = {
        "Primary": limits[1:],
        "Secondary": [each.policy.promised_wait for each in best[1:]],
    }
    series = [*family(over(limits[1:], waits_promised)), *simulated(waited)]
    study.figure(
        "waits", "The two promised waits", series, _LIMIT, Axis("Mean wait", zero=True), note
    )
    ahead = all(rises((p2, each.revenue)) for p2, each in zip(static, best, strict=True))
    study.claim("Figure 2", "P1 earns at least as much as P2", ahead)


def conjecture(study: Study) -> None:
    """The divisor of step 5(a), and the conjecture on which that step rests."""
    limit, speed, demand = 0.45, BASE.service_rate, BASE.primary_rate
    printed = speed * (speed - demand) * limit / speed - demand
    reason = "The divisor is ψ, as in Theorem 2, and not μ. Table 1 has the right rate."
    ours = solve(_at(BASE, limit)).policy.secondary_rate
    correction = Correction(TABLE_1[limit][1], reason)
    study.check("Step 5(a)", f"Rate at limit {limit:g}", printed, ours, 1e-9, correction)

    markets = {
        "The example": BASE,
        "c = 10": _QUICK,
        "a = 2": replace(BASE, demand_potential=2),
        "ψ = 2": replace(BASE, service_scv=3),
    }
    rows, holds = [], True
    for name, market in markets.items():
        (interval,) = (each for each in landmarks(market).intervals if each.name == "I-")
        for limit in limits_inside(interval, 3):
            case = _at(market, limit)
            best, static = solve(case).revenue, solve(case, priority_ratio=inf).revenue
            searched = direct_search(case).revenue
            holds &= max(static, searched) <= best * (1 + _ROUNDING)
            holds &= isclose(searched, best, rel_tol=PRECISION)
            found = {
                "Primaries first": best,
                "Secondaries first": static,
                "Direct search": searched,
            }
            rows.append({"Market": name, "Limit": limit} | found)
    note = "Revenue at limits across I-. The search tries rates and ratios, and uses no theorem."
    study.table("The conjecture against a direct search", rows, note)
    study.claim("The conjecture", "In I- it is best to serve primary customers first", holds)
