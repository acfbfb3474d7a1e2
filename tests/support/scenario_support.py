"""Helpers for tests that start from a scenario."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass
from unittest import mock

import pytest

import market
from market.cli.main import main

COMMAND = [sys.executable, "-m", "market"]


def local_cluster(workers):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        processes=False,
        protocol="tcp://",
    )


def example(name, **sections):
    """An example with some keys replaced: example("network", run={"seed": 2})."""
    settings = {}
    for section, values in sections.items():
        if isinstance(values, dict):
            settings |= {f"{section}.{key}": value for key, value in values.items()}
        else:
            settings[section] = values
    return market.load(name, settings)


def run(name, **sections):
    return market.run(example(name, **sections), workers=1)


def marketplace(streams, facilities, **sections):
    return {
        "kind": "marketplace",
        "market": {"streams": streams, "facilities": facilities},
        **sections,
    }


def desk(arrival_rate, stream=None, facility=None, **sections):
    """One stream, "calls", at one facility, "desk"."""
    calls = {"name": "calls", "facility": "desk", "arrival_rate": arrival_rate, **(stream or {})}
    return marketplace([calls], [{"name": "desk", **(facility or {})}], **sections)


def holds(result, metric, value):
    """Whether a simulated figure is within its interval, widened to about 99.9%, of a value."""
    row = result.metrics.loc[metric]
    return abs(row["mean"] - value) <= 1.9 * (row["ci_high"] - row["ci_low"]) / 2


@dataclass
class Ending:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def cli(*arguments):
    """Run the command line in this process."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["market", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as ending:
            status = ending.code or 0
    return Ending(status, out.getvalue(), err.getvalue())
