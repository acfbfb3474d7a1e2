"""The parts of a fit's page on its model: the check against the log, the staff and the routes."""

from collections.abc import Iterator, Mapping

import pandas as pd

from analytics.charts import log as charts
from market.base.wording import listed, number
from market.commands.fit.sentences import (
    MEASURE_NAMES,
    known,
    length_in_words,
    measure_in_words,
    pair,
)
from market.commands.fit.summary import FitSummary, ModelCheck
from market.readers.units import HOUR, SECONDS_IN
from market.render.page import Block, Figure, Heading, Table

_TESTS = {"check": "The model against the log", "backtest": "The model against the time held out"}


def check_blocks(summary: FitSummary, tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    """Yield the comparisons, overall and by hour."""
    unit = summary["time_unit"]
    for name, check in (("check", summary["check"]), ("backtest", summary.get("backtest"))):
        if not check or check["verdict"] == "unchecked":
            continue
        yield Heading(_TESTS[name])
        yield _overall(check, unit, "Held out" if name == "backtest" else "Simulated and observed")
        hours = tables.get(f"{name}_hours")
        for measure in MEASURE_NAMES if hours is not None and len(hours) > 2 else ():
            if hours is not None and f"observed_{measure}" in hours:
                title = f"The {MEASURE_NAMES[measure]} by hour of arrival"
                yield Figure(
                    f"{name}_{measure}", title, charts.check_plot(hours, measure, unit).draw
                )


def _overall(check: ModelCheck, unit: str, title: str) -> Table:
    missed = {each["measure"] for each in check["misses"] if not each["facility"]}
    rows = [
        {
            "figure": name.capitalize(),
            "observed": measure_in_words(measure, seen, unit),
            "simulated": measure_in_words(measure, found, unit, seen),
            "near enough": measure not in missed,
        }
        for measure, name in MEASURE_NAMES.items()
        for seen, found in [pair(check, measure)]
        if known(seen)
    ]
    note = f"On time is within {length_in_words(check['deadline'], unit)}, the stand-in deadline."
    timed = known(pair(check, "on_time")[0])
    return Table.of(title, rows, figures=("observed", "simulated"), note=note * timed)


def model_blocks(summary: FitSummary, tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    """Yield the staff of each facility, and where customers go next."""
    unit, staffing = summary["time_unit"], summary["staffing"]
    if any(each["estimated"] for each in staffing.values()):
        rows = [
            {
                "facility": name,
                "servers": " to ".join(
                    dict.fromkeys(f"{each[end]:,}" for end in ("least", "most"))
                ),
                "mean": number(each["mean"], 3),
                "wrap-up": length_in_words(each["wrap_up"], unit) if each["wrap_up"] else "–",
                "time away": f"{each['time_away']:.1%}" if known(each["time_away"]) else "–",
                "source": each["source"],
            }
            for name, each in staffing.items()
        ]
        yield Heading("Staff")
        note = "The numbers are of those at work, so time away is already taken off."
        yield Table.of(
            "Servers while open",
            rows,
            figures=("servers", "mean", "wrap-up", "time away"),
            note=note,
        )
        if "roster" in tables:
            hour = HOUR / SECONDS_IN[unit] if summary["start"] else None
            yield Figure(
                "roster", "The roster", charts.roster_plot(tables["roster"], unit, hour).draw
            )
    if routing := summary["routing"]:
        steps = [
            {"after": name, "the served go to": listed(shares, 6) or "–"}
            for name, onward in routing.items()
            for shares in [[f"{to} {share:.1%}" for to, share in onward.items()]]
        ]
        yield Table.of("Routes", steps)
