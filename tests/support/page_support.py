"""Small runs, awkward names, and a look inside charts."""

import market

NAMES = ["<script>alert(1)</script><!--", "[bold]**x** :smile:", "=1+1"]
AWKWARD = {
    "kind": "pooling",
    "market": {
        "capacity_cost": 5,
        "firms": [
            {"name": name, "arrival_rate": 10 * rank, "delay_cost": rank}
            for rank, name in enumerate(NAMES, 1)
        ],
    },
    "run": {"horizon": 10, "replications": 3, "engine": "agents"},
}


def short_run(scenario, horizon=20, settings=None):
    """Run three replications on the agents engine, which needs no compiling."""
    size = {"run.horizon": horizon, "run.replications": 3, "run.engine": "agents"}
    return market.run(market.load(scenario, size | (settings or {})), workers=1)


def series(result, figure):
    """Return the series of one of a result's figures, by their names in its legend."""
    (found,) = (each for each in result._page().blocks if getattr(each, "name", "") == figure)
    return {each.name: each for each in reversed(found.draw.__self__.series)}


def figure_names(result):
    return [each.name for each in result._page().blocks if hasattr(each, "draw")]
