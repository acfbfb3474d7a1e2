"""What a new payout costs a network of 5,000 providers, against a new number of providers."""

import time

import market

SETTINGS = {
    "policy.servers": 5000,
    "policy.payout": 20,
    "run.engine": "compiled",
    "run.horizon": 0.1,
    "run.replications": 2,
}


def seconds(model: market.MarketModel, key: str, values: list[float]) -> float:
    """Return the least processor time that a period takes which begins with a new decision."""
    times = []
    for value in values:
        start = time.process_time()
        model.record_decision("operator", key, value, "benchmark")
        model.revise()
        model.step()
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    model = market.MarketModel(market.load("network", SETTINGS))
    model.step()
    payout = seconds(model, "payout", [21, 22, 23, 24, 25])
    size = seconds(model, "servers", [4999, 4998, 4997, 4996, 4995])
    print(f"new payout {payout * 1e3:.0f} ms, new size {size * 1e3:.0f} ms: {payout / size:.2f}")
