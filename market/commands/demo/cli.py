"""The flags of ``market demo``."""

from market.console.options import (
    Check,
    Json,
    Out,
    Workers,
)


def main(
    out: Out = None, as_json: Json = False, check: Check = False, workers: Workers = None
) -> None:
    """Run the five example markets and a launch, and write one report."""
    from market.commands.demo.command import demo
    from market.console import steps
    from market.simulation.comparison import with_verdict

    result = steps.run_and_store(lambda: demo(workers=workers), out, as_json)
    runs = result._summary["runs"].values()
    differs = any(with_verdict(each["metrics"], "differs", "exact") for each in runs)
    steps.present(result, as_json, failed=check and differs)
