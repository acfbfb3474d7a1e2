"""The five papers' markets, around their examples."""

from audit.drawing.dice import Dice, Document, rounded


def paper_market(dice: Dice) -> Document:
    """Return one of the five markets in steady state, at times outside its paper's assumptions."""
    kind = dice.choice(["network", *_MARKETS])
    market = _MARKETS[kind](dice) | dice.sometimes(0.15, service_scv=dice.choice([0.5, 2]))
    if kind in ("network", "admission"):  # whose theories allow for it
        market |= dice.sometimes(0.25, patience=dice.between(0.2, 2))
    return {"kind": kind, "market": market}


def _network(dice: Dice) -> Document:
    return {
        "online_rate": dice.between(5, 25),
        "own_rate": dice.between(3, 7),
        "service_rate": 10,
        "retry_rate": dice.between(0.5, 60),
        "online_price": dice.between(50, 100),
        "own_price": 50,
        "waiting_cost": dice.between(5, 30),
        "server_cost": dice.between(5, 25),
        "rejection_cost": dice.between(1, 8),
    }


def _pooling(dice: Dice) -> Document:
    firms = [
        {"name": name, "arrival_rate": dice.between(3, 20), "delay_cost": dice.between(2, 20)}
        for name in ("North", "Centre", "South")
    ]
    discipline = dice.choice(["fcfs", "preemptive", "nonpreemptive"])
    return {"capacity_cost": dice.between(1, 5), "discipline": discipline, "firms": firms}


def _tandem(dice: Dice) -> Document:
    rate, value = dice.between(4, 20), dice.between(15, 50)
    return {
        "first_rate": rate,
        "second_rate": rounded(rate * dice.between(0.6, 1.6)),
        "value": value,
        "waiting_cost": rounded(value * rate * dice.between(0.02, 0.06)),
        "switching_cost": rounded(value * dice.between(0.1, 0.8)),
        "potential_rate": rounded(rate * dice.between(0.2, 1)),
    }


def _admission(dice: Dice) -> Document:
    return {
        "arrival_rate": dice.between(5, 16),
        "service_rates": [4, 8, 12, 16],
        "service_costs": [0, 2, 6, 14],
        "reward": dice.between(0.8, 5),
        "holding_cost": dice.between(0.05, 0.5),
        "holding_exponent": dice.choice([1, 2]),
    }


def _surplus(dice: Dice) -> Document:
    load = dice.between(0.4, 0.7)
    return {
        "primary_rate": rounded(10 * load),
        "service_rate": 10,
        "primary_wait_limit": rounded(load / (10 - 10 * load) * dice.between(1.6, 3)),
        "demand_potential": dice.between(20, 100),
        "price_sensitivity": 0.2,
        "wait_sensitivity": dice.between(10, 30),
    }


_MARKETS = {
    "network": _network,
    "pooling": _pooling,
    "tandem": _tandem,
    "admission": _admission,
    "surplus": _surplus,
}
