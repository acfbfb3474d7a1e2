"""The commands that have no result of their own: ``new``, ``report`` and ``app``."""

import sys
from pathlib import Path
from typing import Annotated

from market.console.options import (
    Json,
    argument,
    option,
)
from market.kinds import KINDS


def new(
    kind: Annotated[str, argument("KIND", f"One of: {', '.join(KINDS)}.")],
    out: Annotated[Path | None, option("--out -o", "FILE", "Write it to this new file.")] = None,
    as_json: Json = False,
) -> None:
    """Print a commented scenario to start from."""
    from market.results.folder import to_json
    from market.scenario.template import new

    text = new(kind, out=out)
    if as_json:
        sys.stdout.write(to_json({"scenario": text, "file": out and str(out)}))
    else:
        sys.stdout.write(text if out is None else f"Wrote {out}. Next: market run {out}\n")


def report(
    folder: Annotated[Path, argument("DIR", "A run folder.")],
    out: Annotated[
        Path | None, option("--out -o", "FILE", "Write the page here, not in the folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Build a run folder's report again."""
    from market.results.folder import to_json
    from market.results.reading import report

    path = report(folder, out=out).resolve()
    sys.stdout.write(to_json({"report": str(path)}) if as_json else f"Report: {path}\n")


def app(
    scenario: Annotated[
        str, argument("SCENARIO", "The scenario file or example to open with.")
    ] = "network",
    port: Annotated[
        int | None, option("--port", "N", "The port; by default the first free from 8501.")
    ] = None,
) -> None:
    """Watch a market move, in a dashboard that only this computer can reach."""
    from market.dashboard.launch import app

    app(scenario, port=port)
