"""Businesses of their own layout: desks, clinics, workshops and shops."""

from audit.drawing.dice import Dice, Document, rounded


def marketplace(dice: Dice) -> Document:
    """Return a marketplace in steady state."""
    layout = dice.choice([_desk, _desk, _stages, _stages, _branches, _overflow, _shop, _shop])
    streams, facilities = layout(dice, dice.between(4, 80), dice.between(10, 120))
    market = {"streams": streams, "facilities": facilities}
    if layout in (_desk, _stages) and not any("patience" in each for each in streams):
        market |= dice.sometimes(0.4, service_scv=dice.choice([0, 0.5, 2]))
    return {"kind": "marketplace", "market": market}


def _facility(dice: Dice, name: str, demand: float, cost_per_job: float) -> Document:
    """Return a facility for ``demand``, whose size is to be solved or is about right."""
    load = dice.between(1.5, 25)
    rate = rounded(demand / load)
    enough = int(load + dice.uniform(0.5, 2) * load**0.5) + 1
    return {
        "name": name,
        "service_rate": rate,
        "servers": "best" if dice.chance(0.7) else enough,
        "server_cost": rounded(cost_per_job * rate),
    }


def _stream(dice: Dice, name: str, facility: Document, worth: float, impatient: bool) -> Document:
    """Return customers who give up, or whose time costs the operator something."""
    service = 1 / facility["service_rate"]
    stream = {"name": name, "facility": facility["name"]}
    if impatient:
        stream["patience"] = dice.between(0.2 * service, 3 * service)
    else:
        stream["holding_cost"] = rounded(worth / service * dice.between(0.02, 0.2))
    return stream | dice.sometimes(0.5, deadline=dice.between(0.1 * service, service))


Rows = tuple[list[Document], list[Document]]


def _desk(dice: Dice, demand: float, price: float) -> Rows:
    desk = _facility(dice, "desk", demand, price * dice.uniform(0.2, 0.8))
    if dice.chance(0.3):
        desk["discipline"] = "nonpreemptive"
        return [
            _stream(dice, name, desk, price, False)
            | {"arrival_rate": rounded(demand * share), "price": price, "priority": rank}
            for rank, (name, share) in enumerate([("urgent", 0.3), ("routine", 0.7)], 1)
        ], [desk]
    if desk["servers"] != "best":
        desk |= dice.sometimes(0.4, admit_below=desk["servers"] + dice.choice([0, 3, 10]))
    calls = _stream(dice, "calls", desk, price, dice.chance(0.6))
    return [calls | {"arrival_rate": demand, "price": price}], [desk]


def _stages(dice: Dice, demand: float, price: float) -> Rows:
    names = [("intake", "clerks"), ("exam", "doctors"), ("test", "laboratory")]
    names, impatient = names[: dice.choice([2, 3])], dice.chance(0.5)
    streams, facilities, flow = [], [], demand
    for at, (name, place) in enumerate(names):
        facilities.append(_facility(dice, place, flow, price * dice.uniform(0.05, 0.25)))
        streams.append(_stream(dice, name, facilities[-1], price / len(names), impatient))
        if at + 1 < len(names):
            streams[-1]["onward"] = {names[at + 1][0]: (share := dice.choice([0.6, 0.8, 1.0]))}
            flow *= share
    streams[0]["arrival_rate"], streams[-1]["price"] = demand, rounded(price * demand / flow)
    return streams, facilities


def _branches(dice: Dice, demand: float, price: float) -> Rows:
    """Return a gate that feeds two lines of work, of which one may not cover its costs."""
    gate = _facility(dice, "gate", demand, price * 0.05)
    streams = [_stream(dice, "visitors", gate, price, True)]
    streams[0] |= {"arrival_rate": demand, "onward": {"repairs": 0.5, "orders": 0.5}}
    facilities = [gate]
    for name, place in [("repairs", "workshop"), ("orders", "counter")]:
        facilities.append(_facility(dice, place, demand / 2, price * dice.uniform(0.3, 1.1)))
        streams.append(_stream(dice, name, facilities[-1], price, True) | {"price": price})
    return streams, facilities


def _overflow(dice: Dice, demand: float, price: float) -> Rows:
    team = _facility(dice, "team", demand, price * dice.uniform(0.2, 0.5))
    agency = _facility(dice, "agency", demand / 4, price * dice.uniform(0.4, 0.8))
    first = _stream(dice, "calls", team, price, True) | {"arrival_rate": demand, "price": price}
    second = _stream(dice, "spill", agency, price, True) | {"price": price}
    return [first | {"overflow": "spill"}, second], [team, agency]


def _shop(dice: Dice, demand: float, value: float) -> Rows:
    """Return a shop whose customers weigh its price and their time."""
    servers, joining = dice.choice([1, 2, 4]), dice.choice(["equilibrium", "sees_queue"])
    rate = rounded(demand / servers * dice.uniform(0.6, 1.3))
    shop = {"name": "shop", "service_rate": rate, "servers": servers}
    shop |= dice.sometimes(0.3, servers="best", server_cost=rounded(value * rate * 0.2))
    two_classes = [("business", 0.35, 1.6), ("private", 0.65, 0.7)]
    classes = two_classes if dice.chance(0.5) else [("buyers", 1.0, 1.0)]
    return [
        {
            "name": name,
            "facility": "shop",
            "arrival_rate": rounded(demand * share),
            "joining": joining,
            "value": dice.choice([rounded(value * worth), dice.spread_around(value * worth)]),
            "waiting_cost": rounded(value * worth * rate * dice.between(0.02, 0.15)),
            "price": "best" if dice.chance(0.8) else rounded(value * worth * 0.6),
        }
        for name, share, worth in classes
    ], [shop]
