"""The page of a fit of growth."""

from collections.abc import Iterator, Mapping

import pandas as pd

from analytics.charts.forecast import forecast_plot
from analytics.charts.retention import retention_plot
from market.base.labels import key_label
from market.base.units import key_in_words
from market.base.wording import capital
from market.commands.fit.growth.summary import GrowthBacktest, GrowthSummary
from market.commands.fit.growth.words import (
    band_in_words,
    count_in_words,
    days_in_words,
    error_in_words,
    stretch_in_words,
)
from market.commands.fit.left_out import left_out_blocks
from market.render.page import Block, Figure, Heading, Page, Table

_ROLES = {"arrival": "Date", "count": "Orders", "signups": "Sign-ups"}


def growth_estimates(summary: GrowthSummary) -> pd.DataFrame:
    """Return a row for each key of ``[growth]``: estimate, ci_low and ci_high."""
    rows = {
        key: (value, *summary["intervals"].get(key, (None, None))) for key, value in _flat(summary)
    }
    index = pd.Index(list(rows), name="figure")
    return pd.DataFrame(list(rows.values()), index, ["estimate", "ci_low", "ci_high"], float)


def _flat(summary: GrowthSummary) -> Iterator[tuple[str, float]]:
    """Yield each number of ``[growth]``, by a key such as ``churn`` or ``churn.mean``."""
    for key, value in summary["growth"].items():
        if isinstance(value, dict):
            yield from ((f"{key}.{x}", y) for x, y in value.items() if not isinstance(y, str))
        else:
            yield key, value


def growth_page(summary: GrowthSummary, tables: Mapping[str, pd.DataFrame]) -> Page:
    """Return the forecast, its back-test, the fitted keys, and how the file was read."""
    forecast, tested, counted = summary["forecast"], summary["backtest"], summary["counted"]
    columns = {_ROLES.get(role, capital(role)): x for role, x in summary["columns"].items()}
    everyone = summary.get("backtest_with_new_users")
    blocks: list[Block] = [
        Figure(
            "forecast",
            "The history and the forecast",
            forecast_plot(tables["forecast"], counted).draw,
            "The band is for each period alone, so it is wider than that of the total.",
        ),
        Figure(
            "backtest",
            "The back-test",
            forecast_plot(tables["backtest"], counted).draw,
            "This fit saw only what lies left of 0."
            + " It shows the repeat orders of the users known by then." * ("cohorts" in tables),
        ),
        _backtest_table(tested, counted, "Back-test"),
        *([_backtest_table(everyone, counted, "With new users too,")] if everyone else []),
        Heading("What the data show"),
        *_retention(tables),
        _key_table(summary),
        Heading("How the file was read", folded=True),
        Table.of_pairs("Columns", columns | {"Rows used": summary["rows_used"]}),
        *left_out_blocks(summary["left_out"]),
    ]
    observed = tested["observed_count"]
    headlines = {
        f"{capital(counted)}, next {days_in_words(forecast['days'])}": count_in_words(
            forecast["predicted_count"]
        ),
        "80% band": band_in_words(forecast),
        "Back-test": error_in_words(tested["predicted_count"], observed),
        "Naive forecast": error_in_words(tested["naive_count"], observed),
    }
    title = f"{summary['log']}: fitted growth"
    return Page(title, summary["summary"], summary["warnings"], blocks, headlines)


def _retention(tables: Mapping[str, pd.DataFrame]) -> Iterator[Figure]:
    if "cohorts" in tables:
        note = (
            "Users are grouped by the date of their first order. Each dot is the share who ordered "
            "in the period that ends there, and each line is the fit."
        )
        yield Figure(
            "retention", "Retention by cohort", retention_plot(tables["cohorts"]).draw, note
        )


def _backtest_table(tested: GrowthBacktest, counted: str, title: str) -> Table:
    observed = tested["observed_count"]
    forecasts = {
        "The fit": tested["predicted_count"],
        "The last level": tested["last_level_count"],
        "A straight line": tested["straight_line_count"],
    }
    rows = [{"from": "Observed", counted: f"{observed:,.0f}", "error": "–"}] + [
        {"from": name, counted: f"{count:,.0f}", "error": error_in_words(count, observed)}
        for name, count in forecasts.items()
    ]
    note = (
        f"The fit's 80% band was {band_in_words(tested)}. The naive forecast is whichever of the "
        "other two came closer."
    )
    stretch = stretch_in_words(tested).replace("the next", "the last")
    return Table.of(f"{title} on {stretch}", rows, figures=(counted, "error"), note=note)


def _key_table(summary: GrowthSummary) -> Table:
    def in_words(key: str, value: float) -> str:
        if key in ("population", "users"):
            return count_in_words(value)
        return key_in_words(f"growth.{key}", value, 2)

    rows = []
    for key, value in _flat(summary):
        name, ends = key.partition(".")[0], summary["intervals"].get(key)
        doubt, stand_in = summary["unknown"].get(name, ""), name in summary["stand_ins"]
        label = "users today" if key == "users" else key_label(f"growth.{key}", owner=False)
        rows.append(
            {
                "figure": capital(label),
                "estimate": in_words(key, value),
                "95% interval": " to ".join(in_words(key, x).partition(" per ")[0] for x in ends)
                if ends and not stand_in
                else "–",
                "caution": doubt and f"{'A stand-in' if stand_in else 'Unclear'}: {doubt}",
            }
        )
    note = "They are uncertain together, and the scenario carries their joint draws."
    return Table.of("Users and their rates", rows, figures=("estimate", "95% interval"), note=note)
