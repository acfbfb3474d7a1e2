"""The cost of a period of a large network: with a new payout, and with agents who adapt."""

import gc
import json
import statistics
import time

import market

PROVIDERS = 5000
SHORT = {"run.engine": "compiled", "run.replications": 2}


def new_payout() -> float:
    """Return the least processor time of a very short period that begins with a new payout."""
    settings = {"policy.servers": PROVIDERS, "policy.payout": 20, "run.horizon": 0.1}
    model = market.MarketModel(market.load("network", SHORT | settings))
    model.step()
    times = []
    for payout in range(21, 30):
        start = time.process_time()
        model.record_decision("operator", "payout", payout, "benchmark")
        model.revise()
        model.step()
        times.append(time.process_time() - start)
    return min(times)


def adapting_period(providers: int) -> float:
    """Return the mean processor time of a period in which demand grows and all agents adapt."""
    settings = {
        "market.online_rate": 2.8 * providers,
        "changes": [{"key": "online_rate", "shape": "ramp", "end": 20, "factor": 1.5}],
        "adapt": {"operator": "replan", "providers": "choose"},
        "run.horizon": 20,
        "run.period": 1,
    }
    model, times = market.MarketModel(market.load("network", SHORT | settings)), []
    gc.collect()  # what the last case left is no cost of this one
    while model.running:
        start = time.process_time()
        model.step()
        times.append(time.process_time() - start)
    return statistics.mean(times)


if __name__ == "__main__":
    costs = {"A new payout, 5,000 providers": new_payout()}
    for size in (PROVIDERS // 10, PROVIDERS):
        costs[f"An adapting period, {size:,} providers"] = adapting_period(size)
    print(json.dumps(costs))
