"""How the time and memory of ``market fit`` grow with a log: ``python benchmarks/fit_scaling.py``.

Each simulated log is unsorted, month first and on a 12-hour clock, with three classes and some
customers who give up. Every fit is a new process, so start-up and imports are counted.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SIZES = (1_000, 250_000, 500_000, 1_000_000)


def write_log(path: Path, rows: int) -> None:
    """Write a log. A process of its own does so, lest its memory count towards the fits'."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    rng = np.random.default_rng(1)
    arrival = 1_705_000_000 + rng.permutation(rng.exponential(20, rows).cumsum())
    offered, patience = rng.exponential(30, rows), rng.exponential(300, rows)
    left = patience < offered
    end = arrival + np.where(left, patience, offered + rng.gamma(2, 80, rows))
    moments = {"arrival": (arrival, None), "start": (arrival + offered, left), "end": (end, None)}
    columns = {
        name: pc.strftime(pa.array(times.astype("M8[s]"), mask=mask), "%m/%d/%Y %I:%M:%S %p")
        for name, (times, mask) in moments.items()
    }
    columns["class"] = rng.choice(["sales", "billing", "repairs"], rows)
    columns["outcome"] = np.where(left, "abandoned", "served")
    pyarrow.csv.write_csv(pa.table(columns), path)


def measure(log: Path, *flags: str) -> tuple[float, float]:
    """Return the seconds of CPU and the peak megabytes of one fit."""
    command = [sys.executable, "-m", "market", "fit", str(log), "--date-format", "mdy", *flags]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=log.parent)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise subprocess.CalledProcessError(status, command)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return usage.ru_utime + usage.ru_stime, megabytes


def main() -> None:
    """Print a line for each size, and last the largest with a replay."""
    print(f"{'rows':>10} {'CPU s':>7} {'MB':>6}  time per added row, against {SIZES[1]:,} rows")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
        log, times = Path(folder, "log.csv"), []
        for rows in SIZES:
            writer.submit(write_log, log, rows).result()
            seconds, megabytes = measure(log)
            times.append(seconds)
            added = (seconds - times[0]) / (rows - SIZES[0]) if times[1:] else None
            ratio = f"{added * (SIZES[1] - SIZES[0]) / (times[1] - times[0]):.2f}" if added else ""
            print(f"{rows:>10,} {seconds:>7.1f} {megabytes:>6.0f}  {ratio}")
        seconds, megabytes = measure(log, "--servers", "10")
        print(f"{SIZES[-1]:>10,} {seconds:>7.1f} {megabytes:>6.0f}  with --servers and its report")


if __name__ == "__main__":
    main()
