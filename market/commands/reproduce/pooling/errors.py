"""Errors in the pooling paper, each with a counterexample."""

from collections.abc import Mapping, Sequence
from itertools import combinations, permutations

import numpy as np

from analytics.charts.plot import Axis
from analytics.theory.pooling import evaluate
from analytics.theory.pooling.market import Firm, PoolingMarket
from market.commands.reproduce.charts import family, over, simulated
from market.commands.reproduce.checks import Correction, matches
from market.commands.reproduce.pooling.benefits import simulate
from market.commands.reproduce.pooling.heavy_traffic import heavy_traffic
from market.commands.reproduce.pooling.markets import three_firm_market, unequal_work_market
from market.commands.reproduce.pooling.reference import preemptive_cost
from market.commands.reproduce.study import Study, steps
from policies.solvers.pooling import solve
from policies.solvers.pooling.plan import best_plan


def _firms(rates: tuple[float, ...], delay_costs: tuple[float, ...]) -> tuple[Firm, ...]:
    pairs = enumerate(zip(rates, delay_costs, strict=True), 1)
    return tuple(Firm(f"firm{number}", rate, cost) for number, (rate, cost) in pairs)


def priority(study: Study) -> None:
    """Theorem 5.2 and Lemma 5.1."""
    _shapley_leaves_the_core(study)
    _no_strict_order(study)


def _shapley_leaves_the_core(study: Study) -> None:
    market = PoolingMarket(1, _firms((20, 5, 10), (0.1, 10, 0.1)), "preemptive")
    shapley, nucleolus = (
        solve(market, allocation=rule).allocation for rule in ("shapley", "nucleolus")
    )
    costs, rows = {}, []
    for group in (each for size in (1, 2, 3) for each in combinations(range(3), size)):
        name, part = " + ".join(str(firm + 1) for firm in group), market.among(group)
        costs[group] = best_plan(part).total_cost
        rows.append(
            {
                "Firms": name,
                "On their own": costs[group],
                "Simulated": simulate(study, f"Firms {name}", part, ["total_cost"], 2)[0],
                "Shapley value": sum(shapley.shares[firm] for firm in group),
                "Nucleolus": sum(nucleolus.shares[firm] for firm in group),
            }
        )
    note = "Pre-emptive priority, rates 20, 5 and 10, delay costs 0.1, 10 and 0.1, capacity cost 1."
    study.table("What each coalition pays", rows, note)
    reason = (
        "With rates 20, 5, 10 and delay costs 0.1, 10, 0.1 the Shapley value charges the first two "
        "firms 30.80, and they would pay 30.45 on their own. The core is not empty there."
    )
    submodular = costs[0, 1, 2] + costs[1,] <= costs[0, 1] + costs[1, 2]
    right = {group: preemptive_cost(market.among(group)) for group in costs}
    evidence = [
        matches(f"The cost of firms {row['Firms']}", right[group], costs[group])
        for row, group in zip(rows, costs, strict=True)
    ]
    study.disputed_claim(
        "Theorem 5.2", "The priority game is submodular", submodular, reason, evidence
    )
    shares = [
        matches(f"The Shapley value of firm {firm + 1}", _shapley_value(right, firm), share)
        for firm, share in enumerate(shapley.shares)
    ]
    in_core = shapley.core.in_core
    study.disputed_claim(
        "Theorem 5.3", "The Shapley value is in the core", in_core, reason, evidence + shares
    )


def _shapley_value(costs: Mapping[tuple[int, ...], float], firm: int) -> float:
    """Return what a firm adds to the cost of those before it, averaged over every order."""
    added = []
    for order in permutations(set().union(*costs)):
        before = order[: order.index(firm)]
        added.append(costs[tuple(sorted((*before, firm)))] - costs.get(tuple(sorted(before)), 0))
    return float(np.mean(added))


def _no_strict_order(study: Study) -> None:
    market = three_firm_market(discipline="preemptive")
    plan = best_plan(market)
    mixtures = {
        " > ".join(str(firm + 1) for firm in order): ((order, 1.0),)
        for order in permutations(range(3))
    }
    outcomes = {
        name: evaluate(market, plan.capacity, orders)
        for name, orders in (mixtures | {"Best mixture": plan.orders}).items()
    }
    headings = [f"Firm {at} (limit {limit:g})" for at, limit in enumerate(market.delay_limits, 1)]
    seen = simulate(
        study, "The mixture of orders", market, [f"delay.{n}" for n in market.names], 15
    )
    delays: dict[str, Sequence[object]] = {
        name: [firm.mean_delay for firm in each.firms] for name, each in outcomes.items()
    }
    study.table(
        f"Mean delays at the best capacity, {plan.capacity:g}",
        [
            {"Order": name} | dict(zip(headings, row, strict=True))
            for name, row in (delays | {"Mixture, simulated": seen}).items()
        ],
        "The market of Appendix B. The simulated server draws an order for each busy period.",
    )
    binding = [
        matches(f"The mean delay of {firm.name}", float(limit), firm.mean_delay)
        for limit, firm in zip(market.delay_limits, outcomes["Best mixture"].firms, strict=True)
    ]
    study.disputed_claim(
        "Lemma 5.1",
        "A strict priority order is best",
        any(all(firm.promise_kept for firm in outcomes[name].firms) for name in mixtures),
        "In the paper's own example all three limits bind, and each of the six orders breaks one. "
        "A mixture of orders keeps them.",
        [matches("The least cost", preemptive_cost(market), plan.total_cost), *binding],
    )


def general_times(study: Study) -> None:
    """Sections 6.1 and 6.2."""
    study.assume("The paper has no numbers for these sections, so the markets are ours.")
    _missing_factor(study)
    _shares(study)
    _heavy_traffic(study)


def _missing_factor(study: Study) -> None:
    market = unequal_work_market((1000, 1000), (1, 1.5))
    plan = best_plan(market)
    firm, load = plan.outcome.firms[0], plan.outcome.utilization
    printed = firm.mean_delay - firm.mean_wait + firm.mean_wait / load
    (seen,) = simulate(study, "Work 1 and 1.5", market, ["delay.firm1"])
    reason = "The printed wait lacks a factor ρ, which the proof of Theorem 6.1 has."
    quantity = "Mean delay beside a firm with more work"
    correction = Correction(firm.mean_delay, reason)
    study.check_simulated("Section 6.1", quantity, printed, seen, correction)

    market = unequal_work_market((1000, 1000, 10), (1, 1.5, 19))
    best = solve(market)
    rows = []
    for group in (market.names, *best.partition):
        name, part = " + ".join(group), market.among(map(market.names.index, group))
        (cost,) = simulate(study, name, part, ["total_cost"], 2)
        rows.append({"Firms": name, "Cost": best_plan(part).total_cost, "Simulated": cost})
    note = "Rates 20, delay costs 1,000, 1,000 and 10, work 1, 1.5 and 19, capacity cost 30."
    study.table("An empty core, and the cheapest partition", rows, note)
    split = best.core_empty and 1 < len(best.partition) < 3
    study.claim("Section 6.1", "With unequal work a smaller coalition can be best", split)


def _shares(study: Study) -> None:
    """Sum the printed shares, against the total cost that the paper itself derives."""
    market = unequal_work_market((10, 20, 30), (1, 2, 3))
    price, weight = market.capacity_cost, float(market.delay_weights @ market.works)
    best = solve(market, allocation="paper")
    printed = (
        price * market.rates.sum() + np.sqrt(weight / price) + best.plan.outcome.delay_costs.sum()
    )
    total = float(price * market.loads.sum() + 2 * np.sqrt(price * weight))
    reason = "They do not add up to the total. They should be cλl + 2(w/W)√(cW), with w = hλl."
    quantity, ours = "The sum of the shares, with delay costs", sum(best.allocation.shares)
    study.check("Theorem 6.1", quantity, float(printed), ours, 1e-6, Correction(total, reason))
    study.claim("Theorem 6.1", "The corrected shares are in the core", best.allocation.core.in_core)

    market = PoolingMarket(5, _firms((10, 20, 30), (1, 2, 3)), arrival_scv=3)
    price, weight, spread = market.capacity_cost, float(market.delay_weights.sum()), np.sqrt(2)
    work = price * float(market.rates.sum())
    printed = np.sqrt(price * weight) + work + spread * np.sqrt(weight / price)
    total = float(work + 2 * spread * np.sqrt(price * weight))
    reason = "They do not add up to (28). They should be cλ + 2(w/W)σ√(cW), with w = hλ."
    ours = sum(heavy_traffic(market).shares)
    study.check(
        "(30)", "The sum of the shares", float(printed), ours, 1e-6, Correction(total, reason)
    )

    calm, bursty = Firm("calm", 10, 100, arrival_scv=0.1), Firm("bursty", 10, 0.01, arrival_scv=9)
    found = heavy_traffic(PoolingMarket(5, (calm, bursty), service_scv=0.1))
    dearer = found.total_cost > sum(found.alone_costs)
    study.claim("Observation 6.2", "A bursty firm can make sharing cost more", dearer)


def _heavy_traffic(study: Study) -> None:
    market = PoolingMarket(1, _firms((10, 20, 30), (1, 2, 3)), service_scv=4)
    demand, loads = float(market.rates.sum()), steps(0.1, 0.9, 0.05)
    exact = {load: evaluate(market, demand / load).firms[0].mean_delay for load in loads}
    approximate = {load: (1 + market.service_scv) / 2 / (demand / load - demand) for load in loads}
    seen = {
        load: study.simulate(
            f"Load {load:g}", market, ["delay.firm1"], 4000, capacity=demand / load
        )[0]
        for load in (0.3, 0.6, 0.85)
    }
    ratios = {"Exact, for Poisson arrivals": [exact[load] / approximate[load] for load in loads]}
    study.figure(
        "heavy-traffic",
        "The true delay as a share of (26)",
        [
            *family(over(loads, ratios)),
            *simulated(each.scaled(1 / approximate[load]).at(load) for load, each in seen.items()),
        ],
        Axis("Load"),
        Axis("Share of the approximation", (0, 1.1), percent=True),
        "Service times with squared coefficient of variation 4.",
    )
    reason = (
        "Section 6.2 is a heavy-traffic approximation. For Poisson arrivals we use the exact wait."
    )
    delay, correction = seen[0.3], Correction(exact[0.3], reason)
    study.check_simulated("(26)", "Mean delay at load 0.3", approximate[0.3], delay, correction)
