"""The charts of a stress test."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from analytics.charts import stress as charts
from analytics.charts.plot import Axis
from market.base.glossary import Term
from market.base.labels import metric_label
from market.base.units import current_units
from market.base.wording import as_sentence, capital
from market.commands.stress import clauses
from market.commands.stress.sentences import failure_region
from market.commands.stress.summary import StressSummary, is_input
from market.experiments.factors import factor_term
from market.render.page import Figure
from market.results.figures.naming import metric_axis, scaled_axis

SET_TITLES = {
    "as_planned": "Customers as planned",
    "behaviour_off": "Irregular customers too",
    "all": "All worlds",
}
_MOST_CURVES = _MOST_INDICES = 8


def fans(summary: StressSummary, fan: pd.DataFrame) -> Iterator[Figure]:
    """Yield the fans of the users, the objective, and the cash or else the cumulative profit."""
    have = set(fan["metric"])
    money = "cash" if "cash" in have else "cumulative_profit"
    note = (
        "At each time, 8 of 10 worlds lie in the wide band. Noise alone would give the narrow one."
    )
    for name in (each for each in ("users", summary["objective"], money) if each in have):
        label = "cash" if name == "cash" else metric_label(name)
        axis = Axis(metric_axis("cumulative_profit" if name == "cash" else name), zero=True)
        plot = charts.fan_plot(fan[fan["metric"] == name], axis)
        yield Figure(f"fan {name}", f"{capital(label)}, over the worlds", plot.draw, note)
        note = ""


def _scaled(term: Term, values: pd.Series) -> tuple[Axis, float]:
    title, scale = scaled_axis(term, values)
    return Axis(title), scale


def failures(summary: StressSummary, fresh: pd.DataFrame) -> Iterator[Figure]:
    """Yield the fresh worlds on the first two conditions, or on the only one and the result."""
    if not (found := summary["fails_when"]):
        return
    first, *others = found["conditions"]
    note = f"{as_sentence(failure_region(summary))} Each dot is one of {found['worlds']:,} fresh "
    note += "worlds, which were not used to find these conditions."
    for third in others[1:]:
        fresh = fresh[fresh[third["key"]].between(third["low"], third["high"])]
        note += f" Only those are shown in which {clauses.condition(summary, third)}."
    term = current_units().glossary.metric(summary["objective"])
    columns = {x["key"]: factor_term(x["key"]) for x in (first, *others[:1])} | {"result": term}
    (x, x_term), (y, y_term), *_ = columns.items()
    (across, x_scale), (up, y_scale) = _scaled(x_term, fresh[x]), _scaled(y_term, fresh[y])
    dots = pd.DataFrame({"x": fresh[x] * x_scale, "y": fresh[y] * y_scale, "fails": fresh["fails"]})
    widths = first["low"] * x_scale, first["high"] * x_scale
    heights = (others[0]["low"] * y_scale, others[0]["high"] * y_scale) if others else None
    plot = charts.box_plot(dots, widths, heights, across, up)
    yield Figure("fails when", "When it fails", plot.draw, note)


def sensitivity(summary: StressSummary) -> Iterator[Figure]:
    """Yield the largest Sobol indices."""
    of, indices = clauses.leading_indices(summary)
    if indices:
        table = pd.DataFrame(indices[:_MOST_INDICES])
        table["factor"] = [capital(factor_term(each).name) for each in table["factor"]]
        figure = of if of == "regret" else metric_label(summary["objective"])
        note = f"Each input's share of the variance of the {figure}, with its 95% margin."
        if summary["drawn_together"][1:]:
            note += " The shares of inputs that are drawn together overlap."
        yield Figure("sensitivity", "Which inputs matter most", charts.index_plot(table).draw, note)


def regrets(summary: StressSummary, worlds: pd.DataFrame) -> Iterator[Figure]:
    """Yield a histogram of the regret for each set of steady worlds."""
    for at, name in enumerate(() if summary["whole_runs"] else summary["sets"]):
        group = worlds[worlds["set"] == name]
        if group["regret"].notna().any():
            draw = partial(charts.loss_chart, group["loss"], group["status"], summary["tolerance"])
            title = f"How much the plan gives away: {SET_TITLES[name].lower()}"
            key = "regret" if at == len(summary["sets"]) - 1 else f"regret {name}"
            yield Figure(key, title, draw, "The dashed line is the tolerance.")


def curves(summary: StressSummary, table: pd.DataFrame, minimises: bool) -> list[Figure]:
    """Return the result as each factor moves alone, beside that of the best policy."""
    overloads = [each for each in summary["breaking_points"] if each["breach"] == "overload"]
    objective, figures = current_units().glossary.metric(summary["objective"]), []
    for span in sorted(summary["ranges"], key=is_input):
        name, term = span["factor"], factor_term(span["factor"])
        reach = 5 * (span["high"] - span["low"])
        near = (table["factor"] == name) & ((table["value"] - span["planned"]).abs() <= reach)
        if len(curve := table[near].dropna(subset="result")) <= 3:
            continue
        (across, x), (up, y) = _scaled(term, curve["value"]), _scaled(objective, curve["result"])
        best = curve["result"] + (-1 if minimises else 1) * curve["regret"]
        lines = pd.DataFrame({"value": curve["value"] * x, "plan": curve["result"] * y})
        lines["best"] = float("nan") if summary["whole_runs"] else best * y
        edges = [each["value"] for each in overloads if each["factor"] == name]
        edges = [each * x for each in edges if abs(each - span["planned"]) <= reach]
        plot = charts.curve_plot(lines, (span["low"] * x, span["high"] * x), edges, across, up)
        figures.append(Figure(f"curve {name}", f"If the {term.name} differs", plot.draw))
    return figures[:_MOST_CURVES]
