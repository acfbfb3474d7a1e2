"""The admission paper: Figures 1 to 5, and the errors in its Section 6."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.charts.plot import Axis, Series
from analytics.charts.theme import GREY
from analytics.theory.admission import AdmissionMarket, evaluate
from market.commands.reproduce.admission.reference import admission_optimum
from market.commands.reproduce.charts import Point, family, over, simulated
from market.commands.reproduce.checks import PRECISION, Correction, matches
from market.commands.reproduce.study import Estimate, Study, falls, grows, rises, steps
from policies.solvers.admission import solve
from policies.solvers.admission.flexibility import (
    CriticalRewards,
    Flexibility,
    best_burdens,
    critical_rewards,
    flexibility,
    flexibility_by_state,
    slowest_only,
)
from policies.solvers.admission.iteration import best_levels

BASE = AdmissionMarket(10, (4, 8, 12, 16), (0, 2, 6, 14), 2, 0.1, 2)
CRITERIA = {
    "Paid at admission": replace(BASE, discount_rate=1),
    "Paid at departure": replace(BASE, discount_rate=1, pay_at="departure"),
    "Long-run average": BASE,
}
# Section 6: the marginal costs of the second, third and fourth speed.
MARGINAL_COSTS = (1, 1.5, 2)

_NEAR = 1e-4  # how closely value iteration confirms a critical reward
_REWARDS, _SIMULATED = steps(0, 5, 0.1), (1, 2, 4)
_REWARD, _VALUE = Axis("Reward"), Axis("Value of flexibility", zero=True)


def _profit(study: Study, case: str, market: AdmissionMarket) -> Estimate:
    if market.discount_rate:
        return study.simulate(case, market, ["discounted_profit"], 14, replications=800)[0]
    return study.simulate(case, market, ["profit"], 5000)[0]


def by_reward(study: Study) -> None:
    """Figures 1 to 3 and 5."""
    study.assume("Rewards from 0 to 5.")
    profits, values = {}, {}
    profits_seen: dict[str, list[Point]] = {name: [] for name in CRITERIA}
    values_seen: dict[str, list[Point]] = {name: [] for name in CRITERIA}
    for number, (name, market) in enumerate(CRITERIA.items(), 1):
        markets = {reward: replace(market, reward=reward) for reward in _REWARDS}
        found = [flexibility(each) for each in markets.values()]
        _thresholds(study, number, name, found, list(map(service_thresholds, markets.values())))
        profits[name] = [each.profit for each in found]
        values[name] = [each.value for each in found]
        for reward in _SIMULATED:
            case = f"{name}, reward {reward}"
            best = _profit(study, case, markets[reward])
            slow = _profit(study, f"{case}, slowest speed alone", slowest_only(markets[reward]))
            profits_seen[name].append(best.at(reward))
            values_seen[name].append((best - slow).at(reward))
        series = [*family({"Theory": (_REWARDS, values[name])}), *simulated(values_seen[name])]
        title = f"Figure {number}: the value of flexibility, {name.lower()}"
        study.figure(f"figure-{number}-value", title, series, _REWARD, _VALUE)
        source = f"Figure {number}"
        study.claim(
            source, "The value of flexibility never falls with the reward", rises(values[name])
        )
        cheap = values[name][: _REWARDS.index(0.5) + 1]
        study.claim(source, "Flexibility is worth 0 up to the first marginal cost", not any(cheap))

    early, late = "Paid at admission", "Paid at departure"
    for part, axis, curves, seen in (
        ("profit", Axis("Discounted profit"), profits, profits_seen),
        ("value", _VALUE, values, values_seen),
    ):
        lines = family(over(_REWARDS, {name: curves[name] for name in (early, late)}))
        title = f"Figure 5: {str(axis.title).lower()} by time of payment"
        study.figure(
            f"figure-5-{part}", title, [*lines, *simulated(seen[early] + seen[late])], _REWARD, axis
        )
    lower = np.less_equal(profits[late], profits[early]).all()
    study.claim("Figure 5", "Payment at departure earns less", lower)
    worth = np.subtract(values[late], values[early])[_REWARDS.index(1) :]
    study.claim("Figure 5", "From reward 1 on, it makes flexibility worth more", worth.min() > 0)


def service_thresholds(market: AdmissionMarket) -> list[int]:
    """Return, for each rate, the longest queue served at it or a slower one (Theorem 2).

    They stop at 20, as in the paper's figures, and cover queues above the admission limit, which
    only a system that starts there sees. The holding cost must grow with the queue.
    """
    levels = best_levels(market, best_burdens(market, 20))
    return [int(np.sum(levels <= level)) for level in range(len(market.service_rates))]


def _thresholds(
    study: Study, number: int, name: str, found: list[Flexibility], longest: list[list[int]]
) -> None:
    admission = {  # the longest queue that still admits
        "Admission": [each.admit_below - 1 for each in found],
        "Admission, rate 4 alone": [each.slow_admit_below - 1 for each in found],
    }
    service = {
        f"Last at rate {rate:g}": [each[level] for each in longest]
        for level, rate in enumerate(BASE.service_rates)
    }
    lines = family(over(_REWARDS, admission | service), "steps")
    study.figure(
        f"figure-{number}-thresholds",
        f"Figure {number}: thresholds, {name.lower()}",
        [*lines[:2], *(replace(each, look="dashed steps") for each in lines[2:])],
        _REWARD,
        Axis("Customers present", whole=True),
        "Service thresholds are cut off at 20, as in the paper. The admission thresholds are not.",
    )
    source = f"Figure {number}"
    study.claim(
        source, "Admission thresholds rise with the reward", all(map(grows, admission.values()))
    )
    study.claim(
        source, "Service thresholds never rise with the reward", all(map(falls, service.values()))
    )
    unreached = all(
        last[level] >= each.admit_below
        for reward, each, last in zip(_REWARDS, found, longest, strict=True)
        for level, cost in enumerate(BASE.marginal_costs)
        if reward <= cost
    )
    study.claim(source, "A speed whose marginal cost passes the reward is unused", unreached)


def critical(study: Study) -> None:
    """Figure 4 and Theorem 3."""
    costs = steps(0, 5, 0.05)
    markets = [
        AdmissionMarket(5, (3, 5), (0, 2 * cost), 1, 1, 2, discount_rate=0.5) for cost in costs
    ]
    found = [critical_rewards(market) for market in markets]
    curves = {
        "A faster speed is used": [each.speed for each in found],
        "More are admitted": [each.admission for each in found],
    }
    study.figure(
        "figure-4",
        "Figure 4: the two critical rewards",
        [Series("The diagonal", "dotted", costs, costs, GREY), *family(over(costs, curves))],
        Axis("Marginal cost of the faster speed"),
        _REWARD,
    )
    ordered = all(rises((each.marginal_cost, each.speed, each.admission)) for each in found)
    ordered &= all(map(_confirmed, markets[10::10], found[10::10]))
    study.claim(
        "Figure 4",
        "The marginal cost, and the critical rewards for speed and admission, rise in turn",
        ordered,
    )
    speed, admission = (np.subtract(each, costs).max() for each in curves.values())
    study.claim(
        "Figure 4",
        "The reward for speed stays much nearer the diagonal than that for admission",
        2 * speed < admission,
    )
    above = all(critical_rewards(each).speed > 0.5 for each in CRITERIA.values())
    study.claim("Figures 1 to 3", "Flexibility is still worthless just above reward 0.5", above)

    by_state = {name: flexibility_by_state(market) for name, market in CRITERIA.items()}
    study.figure(
        "by-state",
        "The value of flexibility by starting queue",
        family(over(range(21), by_state)),
        Axis("Customers present", whole=True),
        _VALUE,
        "Reward 2. The long-run average forgets where it started.",
    )
    study.claim(
        "Theorem 3",
        "The value of flexibility never falls with the queue",
        all(_rises_with_the_queue(CRITERIA[name], each) for name, each in by_state.items()),
    )


def _confirmed(market: AdmissionMarket, rewards: CriticalRewards) -> bool:
    """Return whether value iteration changes its policy at each critical reward.

    The solver looks for them only in the paper's order, so their order alone proves nothing.
    """

    def uses_faster(reward: float) -> bool:
        return admission_optimum(replace(market, reward=reward)).uses_faster

    def admits_more(reward: float) -> bool:
        priced = replace(market, reward=reward)
        limit, slow_limit = (
            admission_optimum(each).admit_below for each in (priced, slowest_only(priced))
        )
        return limit > slow_limit

    return all(
        changed(reward + _NEAR) and not changed(reward - _NEAR)
        for changed, reward in ((uses_faster, rewards.speed), (admits_more, rewards.admission))
    )


def _rises_with_the_queue(market: AdmissionMarket, ours: Sequence[float]) -> bool:
    """Return whether the value of flexibility never falls, and is that of value iteration.

    The solver adds up steps that cannot be negative, so its curve alone proves nothing.
    """
    if not market.discount_rate:
        return rises(ours)
    gains = admission_optimum(market).values - admission_optimum(slowest_only(market)).values
    right = gains[: len(ours)]
    return rises(right) and np.allclose(ours, right, rtol=PRECISION, atol=0)


def errors(study: Study) -> None:
    """The marginal costs, and the cut at 20 customers."""
    reason = "The paper's own rates and costs give 2/4, 4/4 and 8/4 for ζ₂, ζ₃ and ζ₄."
    for level, right in enumerate((2 / 4, 4 / 4, 8 / 4)):
        quantity = f"Marginal cost of rate {BASE.service_rates[level + 1]:g}"
        ours, correction = float(BASE.marginal_costs[level]), Correction(right, reason)
        study.check("Section 6", quantity, MARGINAL_COSTS[level], ours, correction=correction)

    rich = replace(BASE, reward=5, discount_rate=1)
    policies = {"Cut at 20": solve(rich, admit_below=20), "Uncut": solve(rich)}
    study.table(
        "Reward 5, paid at admission and discounted",
        [
            {
                "States": name,
                "Admit below": each.admit_below,
                "Profit": evaluate(rich, each).objective,
            }
            for name, each in policies.items()
        ],
    )
    _profit(study, "Paid at admission, reward 5", rich)
    study.disputed_claim(
        "Section 6",
        "20 states hold the best policy",
        policies["Uncut"].admit_below <= 20,
        "At reward 5, paid at admission, it admits up to 32. With a linear holding cost the limit "
        "can be infinite. We add states until the answer is settled.",
        [matches("The limit", admission_optimum(rich).admit_below, policies["Uncut"].admit_below)],
    )
    linear = replace(rich, holding_exponent=1)
    limit = solve(linear).admit_below
    study.table(
        "The same with a linear holding cost",
        [
            {
                "Admit below": limit if math.isfinite(limit) else "no limit",
                "Simulated profit": _profit(study, "Linear holding cost", linear),
            }
        ],
        "Holding a customer for ever costs 0.1, which is less than the reward.",
    )
