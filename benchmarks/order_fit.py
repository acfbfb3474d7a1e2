"""How ``market fit --growth --user`` does on simulated logs: ``python benchmarks/order_fit.py``.

It prints how often the back-test's 80% bands hold the unseen orders, over 100 runs of the agents
engine, and then the time and memory of the whole command on a million orders.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from fit_scaling import measure

DAYS, HOLDOUT, SEEDS, ORDERS = 420, 1 / 3, 100, 1_000_000


def rate(shape: str, mean: float, scv: float) -> dict[str, object]:
    """Return a distribution as a scenario states it."""
    return {"shape": shape, "mean": mean, "scv": scv}


MARKETS: dict[str, dict[str, object]] = {
    "word of mouth": {
        "population": 3000, "users": 30, "marketing": 0.0003, "word_of_mouth": 0.015,
        "visit_rate": rate("gamma", 0.05, 1), "churn": rate("gamma", 0.01, 2),
    },
    "steady marketing": {
        "population": 20_000, "users": 500, "marketing": 0.0002,
        "visit_rate": rate("lognormal", 0.03, 2), "churn": rate("lognormal", 0.01, 3),
    },
    "users alike": {"population": 3000, "marketing": 0.001, "visit_rate": 0.05, "churn": 0.01},
    "nobody joins": {
        "population": 1000, "users": 1000,
        "visit_rate": rate("gamma", 0.03, 1.5), "churn": rate("gamma", 0.004, 1),
    },
    "small, frequent": {
        "population": 600, "users": 20, "marketing": 0.001, "word_of_mouth": 0.005,
        "visit_rate": rate("lognormal", 0.2, 1), "churn": rate("gamma", 0.02, 1),
    },
}  # fmt: skip


def simulate(growth: dict[str, object], seed: int) -> list[tuple[int, int]]:
    """Return the user and the day of each order in one run."""
    import market
    from agents import User

    orders = []

    class Logged(User):
        def visits(self, now: float) -> bool:
            orders.append((self.unique_id, int(now)))
            return False  # service would be ample, and would change nothing

    scenario = {
        "kind": "marketplace",
        "market": {
            "streams": [{"name": "orders", "facility": "shop", "price": 1}],
            "facilities": [{"name": "shop", "servers": 20, "service_rate": 100}],
        },
        "growth": growth,
        "run": {"horizon": DAYS, "period": DAYS},
    }
    market.MarketModel(scenario, agents=[Logged], rng=seed).step()
    return orders


def backtest(orders: list[tuple[int, int]]) -> list[tuple[bool, float]]:
    """Return whether the band held, and the error: of the known users, and then of all."""
    import numpy as np

    from analytics.fitting.user_histories import Orders
    from market.commands.fit.growth.fitted import Reading
    from market.commands.fit.growth.judging import judge
    from market.commands.fit.growth.orders import OrderLog

    users, days = np.array(orders).T
    reading = Reading("orders", {}, False, len(orders), {}, [])
    known = OrderLog(Orders.of(users, days.astype(float)), DAYS, reading).backtest(HOLDOUT)
    tests = [judge(each, HOLDOUT, False) for each in (known, known.with_new_users or known)]
    return [(x["within_band"], x["predicted_count"] / x["observed_count"] - 1) for x in tests]


def coverage() -> None:
    """Print a line for each market, and one for all."""
    import numpy as np

    names = list(MARKETS) * (SEEDS // len(MARKETS))
    found = np.array([backtest(simulate(MARKETS[name], seed)) for seed, name in enumerate(names)])
    print(f"{'':18}{'known users':>30}{'with new users':>30}")
    print(f"{'':18}" + f"{'in band':>10}{'bias':>10}{'|error|':>10}" * 2)
    for name in [*MARKETS, "all"]:
        own = found[[name in (each, "all") for each in names]].transpose(1, 2, 0)
        cells = (f"{x.mean():>10.0%}{y.mean():>10.1%}{abs(y).mean():>10.1%}" for x, y in own)
        print(f"{name:18}{''.join(cells)}")


def write_log(path: Path) -> None:
    """Write a million orders, unsorted and to the second, by users known by their email."""
    import numpy as np
    import pandas as pd

    rng, size, days = np.random.default_rng(1), 400_000, 730
    joined = days * rng.random(size) ** 0.5
    stays = np.minimum(rng.exponential(size=size) / rng.gamma(0.7, 0.01, size), days - joined)
    who = np.repeat(np.arange(size), rng.poisson(stays * rng.gamma(0.8, 0.03, size)))
    who = rng.choice(who, ORDERS, replace=False)
    times = pd.to_datetime(19_700 + joined[who] + rng.random(ORDERS) * stays[who], unit="D")
    emails = "user" + pd.Series(who).astype(str) + "@example.com"
    pd.DataFrame({"email": emails, "ordered at": times.round("s")}).to_csv(path, index=False)


def scale() -> None:
    """Print the cost of a fit with its report. The log is written by another process."""
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
        writer.submit(write_log, log := Path(folder, "orders.csv")).result()
        seconds, megabytes = measure(log, "--growth", "--user", "email", "--out", "fit")
    print(f"{ORDERS:,} orders: {seconds:.1f} s of CPU, {megabytes:.0f} MB")


if __name__ == "__main__":
    scale()  # first, while this process is small: its child's memory starts from its own
    coverage()
