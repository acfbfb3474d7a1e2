"""Two-sided platforms: ride services, couriers and tutors."""

from audit.drawing.dice import Dice, Document, rounded


def platform(dice: Dice) -> Document:
    """Return a platform in steady state, with some of its decisions given."""
    rate, value = dice.choice([1, 2, 3, 4, 6]), dice.between(10, 60)
    providers = round(dice.between(15, 300))
    wage = value * rate * dice.uniform(0.2, 0.5)
    market = {
        "request_rate": rounded(providers * rate * dice.between(0.25, 1.2)),
        "value": dice.spread_around(value),
        "providers": providers,
        "reservation": dice.spread_around(wage),
        "service_rate": rate,
        **dice.sometimes(0.3, service_scv=dice.choice([0.25, 0.5, 2])),
        **dice.sometimes(0.55, pickup=dice.between(0.2 / rate, 1.5 / rate)),
        **dice.sometimes(0.3, queue=False),
    }
    if "queue" not in market:
        market |= dice.sometimes(0.5, patience=dice.between(0.3 / rate, 3 / rate))
    if "queue" not in market or "pickup" in market:
        market |= dice.sometimes(0.9, waiting_cost=rounded(value * rate * dice.between(0.1, 0.6)))
        market |= dice.sometimes(0.5, deadline=dice.between(0.3 / rate, 1 / rate))
    price = {"price": rounded(value * dice.uniform(0.75, 1.1))}
    payout = {"payout": rounded(wage / rate * dice.uniform(1.1, 1.8))}
    commission = {"commission": dice.choice([0.2, 0.25, 0.4])}
    policy = dice.choice([{}, {}, price, payout, commission, price | commission, price | payout])
    policy = policy | dice.sometimes(0.15, bonus=rounded(wage * dice.uniform(0.05, 0.3)))
    if "price" not in policy:
        policy |= dice.sometimes(0.15, pricing="surge")
    return {"kind": "platform", "market": market, "policy": policy}
