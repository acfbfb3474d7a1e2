"""The flags of ``market fit``."""

from pathlib import Path
from typing import Annotated

import typer

from analytics.errors import InputError
from market.base.atomic import check_new
from market.console.options import Json, argument, option


def main(
    log: Annotated[
        str, argument("LOG", "A CSV, TSV, xlsx or Parquet file; sample-log; or sample-history.")
    ],
    arrival: Annotated[
        str | None, option("--arrival", "COL", "When each came. DATE+CLOCK joins two columns.")
    ] = None,
    start: Annotated[str | None, option("--start", "COL", "When service began.")] = None,
    end: Annotated[str | None, option("--end", "COL", "When the customer left.")] = None,
    duration: Annotated[str | None, option("--duration", "COL", "How long service took.")] = None,
    wait: Annotated[str | None, option("--wait", "COL", "How long the wait was.")] = None,
    abandoned: Annotated[
        list[str] | None, option("--abandoned", "COL=VALUE", "Who gave up. Repeatable.")
    ] = None,
    served: Annotated[
        list[str] | None, option("--served", "COL=VALUE", "Who was served. Repeatable.")
    ] = None,
    turned_away: Annotated[
        list[str] | None, option("--turned-away", "COL=VALUE", "Who was turned away. Repeatable.")
    ] = None,
    served_by: Annotated[
        str | None, option("--served-by", "COL", "Who served. It gives the staffing over time.")
    ] = None,
    case: Annotated[
        str | None, option("--case", "COL", "In an event log, whose step it is.")
    ] = None,
    activity: Annotated[
        str | None, option("--activity", "COL", "In an event log, which step. Each is a class.")
    ] = None,
    lifecycle: Annotated[
        str | None, option("--lifecycle", "COL", "In an event log, start or complete.")
    ] = None,
    count: Annotated[
        str | None, option("--count", "COL", "In an interval report or a history, how many came.")
    ] = None,
    growth: Annotated[
        bool, typer.Option("--growth", help="Fit growth, to a history or to a log of orders.")
    ] = False,
    users: Annotated[
        str | None, option("--users", "COL", "In a history, the active users.")
    ] = None,
    signups: Annotated[
        str | None, option("--signups", "COL", "In a history, the new users.")
    ] = None,
    user: Annotated[
        str | None, option("--user", "COL", "In a log of orders, whose each is.")
    ] = None,
    scale: Annotated[
        int | None, option("--scale", "N", "With --growth, the real users for each simulated one.")
    ] = None,
    holdout: Annotated[
        float | None, option("--holdout", "SHARE", "Fit on the rest, and test on the last share.")
    ] = None,
    class_: Annotated[str | None, option("--class", "COL", "Fit each of its values apart.")] = None,
    where: Annotated[
        list[str] | None, option("--where", "COL=VALUE", "Keep only such rows. Repeatable.")
    ] = None,
    servers: Annotated[
        int | None, option("--servers", "N", "Replay the log with so many, and write a report.")
    ] = None,
    sheet: Annotated[str | None, option("--sheet", "NAME", "The sheet of a workbook.")] = None,
    date_format: Annotated[
        str | None, option("--date-format", "FORMAT", "dmy, mdy, ymd, or a pattern: %d/%m/%Y.")
    ] = None,
    time_unit: Annotated[
        str | None,
        option("--time-unit", "UNIT", "Of the results: seconds (with --growth, days), or another."),
    ] = None,
    log_unit: Annotated[
        str | None, option("--log-unit", "UNIT", "Of the log's bare numbers, if it is another.")
    ] = None,
    kind: Annotated[str, option("--kind", "KIND", "The kind of scenario.")] = "marketplace",
    output: Annotated[
        Path | None, option("--output -o", "FILE", "Write the scenario to this new file.")
    ] = None,
    out: Annotated[
        Path | None, option("--out", "DIR", "Store the fit and its report in this new folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Estimate a market from a log, check that the model reproduces it, and write its scenario."""
    from market.commands.fit.command import fit
    from market.console import steps
    from market.results.folder import check_free

    if out is not None and output is None and out.suffix.lower() == ".toml":
        output, out = out, None  # as in market new, where --out names the scenario
    stored = out is not None or servers is not None
    if stored:
        check_free(out)
    if output is not None:
        check_new(output)
        if out is not None and output.resolve().is_relative_to(out.resolve()):
            raise InputError(f"{output}: --out {out} is for the result alone. Write it elsewhere.")
    with steps.working():
        result = fit(
            log, arrival=arrival, start=start, end=end, duration=duration, wait=wait,
            abandoned=abandoned, class_=class_, where=where, servers=servers, sheet=sheet,
            date_format=date_format, time_unit=time_unit, log_unit=log_unit, kind=kind,
            output=output, served=served, turned_away=turned_away, served_by=served_by, case=case,
            activity=activity, lifecycle=lifecycle, count=count, holdout=holdout, growth=growth,
            users=users, signups=signups, user=user, scale=scale,
        )  # fmt: skip
        if stored:
            steps.store(result, out, as_json)
    steps.present(result, as_json)
    if not as_json:
        words = f"Wrote {output}. Fill in its marked lines, then: market run {output}"
        if growth:
            words += f", or for the range of outcomes: market stress {output}"
        elif result.scenario and result.scenario.changes:
            words += f", or for the staffing: market plan {output}"
        steps.say(words if output else "To write the scenario, add -o FILE.")
