"""The CPU time of two default stress tests, beside those of another checkout. Linux and macOS.

    git worktree add ../release 37b55b4
    python benchmarks/stress.py ../release

With no path, only this checkout is timed. With one, the status is 1 if a target is missed.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]
SPEED_UPS = {"launch": 1.0, "marketplace": 2.0}  # the least, against the other checkout
WHOLE_RUNS = 128  # the fewest worlds of launch


def timed(checkout: Path, *words: str) -> tuple[float, dict]:
    """Return the CPU seconds and the result of one of a checkout's commands, on one worker."""
    command = [sys.executable, "-m", "market", *words, "--workers", "1", "--json"]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(command, cwd=folder, env=environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return seconds, json.loads(output)


def main(others: list[Path]) -> bool:
    """Print the times, and return whether every target is met."""
    met = True
    for name, least in SPEED_UPS.items():
        for checkout in (HERE, *others):  # so that its kernel is compiled
            timed(checkout, "run", name, "--set", "run.horizon=3", "--set", "run.replications=2")
        seconds, result = timed(HERE, "stress", name)
        print(f"stress {name}: {result['worlds']} worlds in {seconds:.0f} s", flush=True)
        met &= name != "launch" or (result["whole_runs"] and result["worlds"] >= WHOLE_RUNS)
        for checkout in others:
            before, _ = timed(checkout, "stress", name)
            print(f"  {checkout}: {before:.0f} s, so this is {before / seconds:.2f} times as fast")
            met &= before >= least * seconds
    return met


if __name__ == "__main__":
    sys.exit(0 if main([Path(each).resolve() for each in sys.argv[1:]]) else 1)
