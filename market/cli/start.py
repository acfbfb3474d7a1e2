"""The start of the ``market`` command: workers first, since they too have much to import."""

import sys
from contextlib import suppress
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import runs
from market.base import limits


def _has_adapting_agents(scenario: str) -> bool:
    """Glance at a scenario before the slow imports. If it is faulty, loading it will say so."""
    with suppress(OSError, ValueError):
        own = Path(scenario)
        path = own if own.is_file() else Path(runs.__file__).with_name(f"{scenario}.toml")
        with path.open("rb") as file:
            lines = file.read(limits.SCENARIO_BYTES).splitlines()
        stated = filter(None, (line.partition(b"#")[0].strip() for line in lines))
        return any(a == b"[adapt]" and not b.startswith(b"[") for a, b in pairwise(stated))
    return False


def start_workers_for(scenario: str, workers: int | None) -> None:
    """Start the workers of a run now, if it is sure to want them."""
    from market.base.workers import processes_started, start_early

    if not processes_started() and _has_adapting_agents(scenario):
        start_early(workers, "market.simulation.replication")


def _run() -> None:
    from market.base.workers import stop_early_workers

    try:
        match sys.argv[1:]:
            case ["run", scenario, *rest] if not any(x.startswith("--workers") for x in rest):
                start_workers_for(scenario, None)
        import_module("market.cli.main").main()
    finally:
        stop_early_workers()


def main() -> None:
    """Run the command line. All slow imports come inside, where a Ctrl-C ends it quietly."""
    try:
        _run()
    except KeyboardInterrupt:  # before the command line could take it
        sys.exit(130)
