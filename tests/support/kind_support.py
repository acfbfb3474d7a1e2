"""A kind of market as its user meets it: in a scenario file."""

import json
import tempfile
from contextlib import contextmanager
from pathlib import Path

import tomli_w
from typer.testing import CliRunner

import market
from market.cli.main import app
from market.simulation.comparison import with_verdict


class Example:
    """A shipped example, whose ``[market]`` keys can be replaced and whose policy is free."""

    def __init__(self, kind, horizon, base=None):
        self.kind, self.horizon = kind, horizon
        self.base = market.load(kind).to_dict()["market"] if base is None else base

    @contextmanager
    def file(self, changes, held, **sections):
        scenario = {"kind": self.kind, "market": self.base | changes, "policy": held} | sections
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "scenario.toml")
            path.write_text(tomli_w.dumps(scenario), encoding="utf-8")
            yield path

    def solve(self, changes=None, **held):
        """Return what ``market solve --json`` prints."""
        with self.file(changes or {}, held) as path:
            ended = CliRunner().invoke(app, ["solve", str(path), "--json"], catch_exceptions=False)
        assert ended.exit_code == 0
        return json.loads(ended.stdout)

    def run(self, changes=None, *, longer=1, replications=10, actual=None, **held):
        """Simulate, and fail as ``market run --check`` would."""
        horizon = longer * self.horizon
        size = {"horizon": horizon, "period": horizon, "replications": replications}
        with self.file(changes or {}, held, run=size, actual=actual or {}) as path:
            result = market.run(path, workers=1).to_dict()
        assert with_verdict(result["metrics"], "differs", "exact") == []
        return result


def confirmed(result):
    """Return the metrics on which simulation agrees with an exact prediction."""
    return set(with_verdict(result["metrics"], "agrees", "exact"))
