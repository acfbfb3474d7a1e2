"""The surplus paper's Tables 1 to 3."""

from dataclasses import replace
from math import inf

from analytics.theory.surplus import SurplusMarket
from market.commands.reproduce.checks import PRECISION, Correction, Digits, matches
from market.commands.reproduce.study import Study
from market.commands.reproduce.surplus.numerics import limit_trends, table_row
from market.commands.reproduce.surplus.reference import DynamicInterval
from policies.solvers.surplus import solve
from policies.solvers.surplus.intervals import landmarks

BASE = SurplusMarket(8, 10, 6, 100, 0.2, 0.1)

TABLE_1 = {
    0.41: (0, 0.2, 497.86, 2.28, 99.57),
    0.45: (0, 1, 492.75, 4.5, 492.75),
    0.4949: (0, 1.898, 466.25, 48.52, 884.94),
    1: (0.01, 1.898, 467.32, 46.39, 886.96),
    6: (0.23, 1.898, 477.85, 25.32, 906.96),
    9.703: (1, 1.898, 485.66, 9.70, 921.78),
    10: (1.18, 1.898, 486.27, 8.48, 922.96),
    11.97: (inf, 1.898, 490.46, 0.1222, 930.87),
    13: (inf, 1.905, 490.41, 0.1223, 934.65),
    15: (inf, 1.918, 490.35, 0.1227, 940.58),
}
_LOWER_END, _UPPER_END, _PRINTED_RATE = 0.4949, 11.97, 1.898
_MISPRINTED_PRICE = 490.46
_ROUNDED_RATE = (
    "The paper works on from the rate as printed, to three decimals, and for a price from the wait "
    "as printed too. Its formulas then give the published figure, and unrounded the corrected one."
)

_STATIC = ("constant", "increases", "decreases", "increases", "increases, concave")
TABLE_2 = {
    "I-": (
        "constant",
        "increases, linear",
        "decreases, concave",
        "increases, convex",
        "increases, concave",
    ),
    "I": (
        "increases, convex",
        "constant",
        "increases, convex",
        "decreases, concave",
        "increases, linear",
    ),
    "I+": _STATIC,
    "J-": _STATIC,
    "J": ("constant",) * 5,
}

# By demand potential and wait sensitivity: the rates in I and in J, and the ends of I.
TABLE_3: dict[str, dict[tuple[float, float], tuple[float | None, ...]]] = {
    "a": {
        (100, 0.1): (1.898, None, 0.495, 11.977),
        (60, 0.1): (1.867, None, 0.493, 9.122),
        (20, 0.1): (1.754, None, 0.488, 4.808),
        (10, 0.1): (1.616, None, 0.481, 2.987),
        (5, 0.1): (1.343, None, 0.467, 1.643),
        (4, 0.1): (1.208, 1.991, 0.460, 1.322),
        (3, 0.1): (1.002, 1.493, 0.450, 1.002),
        (2, 0.1): (0.706, 0.994, 0.435, 0.724),
        (1, 0.1): (0.326, 0.495, 0.416, 0.514),
    },
    "b": {
        (100, 0.1): (1.898, None, 0.495, 11.977),
        (100, 1): (1.678, None, 0.484, 3.612),
        (100, 5): (1.285, None, 0.464, 1.490),
        (100, 10): (0.995, None, 0.450, 0.994),
        (100, 20): (0.591, None, 0.430, 0.648),
        (100, 40): (0.038, None, 0.402, 0.411),
        (100, 550): (None, 1.908, None, None),
        (100, 600): (None, 1.696, None, None),
        (100, 750): (None, 1.158, None, None),
    },
}


def example(study: Study) -> None:
    """Table 1, and the intervals of Section 4.2."""
    marks, rows = landmarks(BASE), []
    for limit, published in TABLE_1.items():
        at_end = limit == _UPPER_END
        best = solve(replace(BASE, primary_wait_limit=marks.intervals[1].high if at_end else limit))
        in_interval = _LOWER_END < limit <= _UPPER_END
        cells = {}
        for (name, found), theirs in zip(table_row(best).items(), published, strict=True):
            digits = _digits(
                3 if name == "Rate" else 4 if name == "Promised wait" and theirs < 1 else 2
            )
            correction = _contract_correction(limit, name, theirs, digits) if in_interval else None
            quantity = f"{name} at limit {limit:g}"
            check = study.check_printed("Table 1", quantity, theirs, found, digits, correction)
            cells[name] = check.cell
        rows.append({"Limit": limit} | cells)
    note = (
        "Published / ours. The paper cuts the rate 1.898051 to 1.898, which moves the promised "
        "wait by up to 0.4%. The row for 11.97 is the upper end of I, and is solved at our end."
    )
    study.table("Table 1", rows, note)
    study.check("Section 4.2", "The lower end of I-", 0.4, marks.dedicated_wait, 1e-9)
    study.check_printed(
        "Section 4.2", "The lower end of I", _LOWER_END, marks.dynamic_from, _digits(4)
    )
    upper = _upper_end_correction(BASE, _PRINTED_RATE, _UPPER_END, _digits(2))
    study.check_printed(
        "Section 4.2", "The upper end of I", _UPPER_END, marks.dynamic_until, _digits(2), upper
    )
    ratio = solve(replace(BASE, primary_wait_limit=_UPPER_END)).policy.priority_ratio
    right = DynamicInterval.at_best_rate(BASE).priority_ratio(_UPPER_END)
    reason = "The paper rounds the rate, and so ends I at 11.97. It ends at 11.983."
    correction = Correction(right, reason, PRECISION * right, upper.evidence)
    study.check("Table 1", "Priority ratio at exactly 11.97", inf, ratio, correction=correction)
    _simulate_rows(study)


def _digits(decimals: int) -> Digits:
    return Digits(decimals, may_be_cut=True)  # the paper prints 1.905 for 1.90586


def _rounded_rate(right: float, redone: float, published: float, digits: Digits) -> Correction:
    """Correct a figure to ``right``, if the printed rate gives what was published."""
    within = digits.tolerance(published, redone)
    evidence = matches("The figure from the printed rate", published, redone, within)
    return Correction(right, _ROUNDED_RATE, PRECISION * right, (evidence,))


def _upper_end_correction(
    market: SurplusMarket, printed_rate: float, published: float, digits: Digits
) -> Correction:
    right, redone = DynamicInterval.at_best_rate(market), DynamicInterval(market, printed_rate)
    return _rounded_rate(right.upper_end, redone.upper_end, published, digits)


def _contract_correction(
    limit: float, column: str, published: float, digits: Digits
) -> Correction | None:
    """Return the correction of a price, promised wait or revenue of Table 1 in interval I."""
    _, rate, _, wait, revenue = TABLE_1[limit]
    as_printed = DynamicInterval(BASE, rate)
    right, redone = (
        each.contract(each.upper_end if limit == _UPPER_END else limit)
        for each in (DynamicInterval.at_best_rate(BASE), as_printed)
    )
    if column not in right:
        return None
    if published == _MISPRINTED_PRICE:
        reason = "A misprint: the row's own revenue over its rate is 490.45."
        implied = matches("The row's revenue over its rate", right[column], revenue / rate, 0.005)
        return Correction(right[column], reason, PRECISION * right[column], (implied,))
    redone["Price"] = as_printed.price(wait)
    return _rounded_rate(right[column], redone[column], published, digits)


def _simulate_rows(study: Study) -> None:
    rows = []
    for limit, horizon in ((0.41, 40_000), (0.45, 100_000), (6, 250_000)):
        market = replace(BASE, primary_wait_limit=limit)
        metrics = ["primary_wait", "secondary_wait", "revenue"]
        primary, secondary, revenue = study.simulate(f"Limit {limit:g}", market, metrics, horizon)
        rows.append(
            {
                "Limit": limit,
                "Simulated primary wait": primary,
                "Published promise": TABLE_1[limit][3],
                "Simulated secondary wait": secondary,
                "Published revenue": TABLE_1[limit][4],
                "Simulated revenue": revenue,
            }
        )
    note = "From limit 0.4949 on the load is 0.99, where a wait to 1% takes some 10⁹ customers."
    study.table("Table 1, simulated", rows, note)


def sensitivity(study: Study) -> None:
    """Tables 2 and 3."""
    study.assume("Intervals J- and J are measured at wait sensitivity 600, a row of Table 3.")
    _trends(study)
    for part, table in TABLE_3.items():
        source, rows = f"Table 3{part}", []
        for (potential, sensitivity), published in table.items():
            market = replace(BASE, demand_potential=potential, wait_sensitivity=sensitivity)
            marks = landmarks(market)
            ours = {
                "Rate in I": marks.dynamic_rate,
                "Rate in J": marks.unconstrained_rate,
                "Lower end of I": marks.dynamic_from,
                "Upper end of I": marks.dynamic_until,
            }
            rate, digits, cells = published[0], _digits(3), {}
            for (name, found), theirs in zip(ours.items(), published, strict=True):
                correction = None
                if name == "Upper end of I" and rate and theirs:
                    correction = _upper_end_correction(market, rate, theirs, digits)
                quantity = f"{name} at a = {potential:g}, c = {sensitivity:g}"
                check = study.check_printed(source, quantity, theirs, found, digits, correction)
                cells[name] = check.cell
            rows.append({"Demand potential": potential, "Wait sensitivity": sensitivity} | cells)
        note = "Published / ours. The printed upper end comes from the rate as printed."
        study.table(source, rows, note)


def _trends(study: Study) -> None:
    measured = limit_trends(BASE) | limit_trends(replace(BASE, wait_sensitivity=600))
    reason = (
        "In I the rate is fixed, so the conservation law makes the promised wait linear in the "
        "limit, and the price with it."
    )
    corrections = {
        ("I", "Price"): Correction("increases, linear", reason),
        ("I", "Promised wait"): Correction("decreases, linear", reason),
    }
    rows = []
    for interval, trends in measured.items():
        row = {"Interval": interval}
        for (name, (direction, shape)), theirs in zip(
            trends.items(), TABLE_2[interval], strict=True
        ):
            ours = f"{direction}, {shape}" if "," in theirs else direction
            correction = corrections.get((interval, name))
            check = study.check(
                "Table 2", f"{name} in {interval}", theirs, ours, correction=correction
            )
            row[name] = ours if ours == theirs else check.cell
        rows.append(row)
    study.table("Table 2: as the limit rises", rows, "Published / ours, where the two differ.")
