"""The flags of ``market reproduce``."""

from typing import Annotated

from market.console.options import (
    Json,
    Out,
    Workers,
    argument,
)
from market.kinds import PAPER_KINDS


def main(
    paper: Annotated[
        str | None, argument("PAPER", f"One of: {', '.join(PAPER_KINDS)}. By default all.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """Recompute the papers' tables and figures, and simulate them.

    The status is 1 if a published figure is missed without a documented reason.
    """
    from market.commands.reproduce.command import reproduce
    from market.console import steps

    result = steps.run_and_store(lambda: reproduce(paper, workers=workers), out, as_json)
    steps.present(result, as_json, failed=result.missed > 0)
