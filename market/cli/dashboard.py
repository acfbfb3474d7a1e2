"""The ``app`` command."""

from typing import Annotated

import typer


def app(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="The scenario file or example to open with."),
    ] = "network",
    port: Annotated[
        int | None,
        typer.Option("--port", metavar="N", help="The port; by default the first free from 8501."),
    ] = None,
) -> None:
    """Watch a market move, in a dashboard that only this computer can reach."""
    from market.dashboard.launch import app

    app(scenario, port=port)
