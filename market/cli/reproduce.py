"""The command that reproduces the papers."""

from typing import Annotated

import typer

from market.cli.options import Json, Out, Workers


def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="PAPER",
            help="network, pooling, tandem, admission or surplus. By default all five.",
        ),
    ] = None,
    out: Out = None,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """Recompute the papers' tables and figures, and simulate them.

    The status is 1 if a published figure is missed without a documented reason.
    """
    from market.cli import console
    from market.results.folder import check_free

    check_free(out)
    with console.working():
        from market.papers.reproducing import reproduce

        result = reproduce(paper, workers=workers)
        console.store(result, out, as_json)
    console.present(result, as_json, failed=result.missed > 0)
