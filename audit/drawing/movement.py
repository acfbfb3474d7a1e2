"""What makes a market move: changes of demand, shifts, growth, and agents who adapt."""

from audit.drawing.dice import Dice, Document, rounded
from audit.facts import demands, service_time

_CUSTOMERS = 6000  # in one replication, unless that leaves too few service times
_PERIODS = 12


def set_moving(dice: Dice, document: Document) -> Document:
    """Return the scenario with demand that moves, and at times shifts and agents who adapt."""
    key, demand = next(iter(demands(document).items()))
    shortest = max(_CUSTOMERS / sum(demands(document).values()), 60 * service_time(document))
    period = float(f"{shortest / _PERIODS:.2g}")
    horizon = round(period * _PERIODS, 6)
    moving: Document = {"run": {"horizon": horizon, "period": period}}
    changes = []
    if dice.chance(0.4):
        moving["growth"] = {"key": key} | _growth(dice, demand, horizon)
        changes += [_daily_cycle(dice, "growth.visit_rate", period)] * dice.chance(0.3)
    else:
        changes.append(dice.choice([_trend, _trend, _daily_cycle, _peak])(dice, key, period))
    changes += _shifts(dice, document, period)
    if roles := _roles(dice, document):
        moving["adapt"] = roles | {"every": period}
    elif document["kind"] == "marketplace" and dice.chance(0.4):  # only a plan reads these
        cost = document["market"]["facilities"][0].get("server_cost", 0) * period
        moving["adapt"] = {"every": period, "hiring_delay": dice.choice([1, 2])}
        moving["adapt"] |= dice.sometimes(0.5, change_cost=rounded(cost * dice.between(0.2, 2)))
    return document | moving | ({"changes": changes} if changes else {})


def _trend(dice: Dice, key: str, period: float) -> Document:
    change = {"key": key, "factor": dice.choice([0.6, 1.25, 1.5, 2])}
    if dice.chance(0.5):
        return change | {"shape": "step", "start": round(period * dice.randint(3, 7), 6)}
    return change | {"shape": "ramp", "end": round(period * dice.randint(6, 12), 6)}


def _peak(dice: Dice, key: str, period: float) -> Document:
    start, end = round(3 * period, 6), round(dice.choice([3.5, 4, 6]) * period, 6)
    factor = dice.choice([1.5, 2, 3])
    return {"key": key, "shape": "shock", "start": start, "end": end, "factor": factor}


def _daily_cycle(dice: Dice, key: str, period: float) -> Document:
    cycle = round(period * dice.choice([1, 4, 6]), 6)
    if dice.chance(0.4):
        return {"key": key, "shape": "season", "cycle": cycle, "amplitude": dice.choice([0.2, 0.5])}
    times = [round(cycle * share, 6) for share in (0, 0.25, 0.5, 0.75)]
    factors = [0.3, 1.0, dice.choice([1.2, 1.6]), 0.8]
    return {"key": key, "shape": "table", "cycle": cycle, "times": times, "factors": factors}


def _growth(dice: Dice, demand: float, horizon: float) -> Document:
    users = round(dice.between(300, 2000))
    growth: Document = {
        "population": users * dice.choice([3, 5, 10]),
        "users": users,
        "visit_rate": rounded(demand / users * dice.choice([0.5, 1])),
        "word_of_mouth": dice.between(0.7 / horizon, 2.5 / horizon),
        "churn": dice.between(0.1 / horizon, 0.8 / horizon),
        **dice.sometimes(0.6, churn_after_bad=dice.choice([0.05, 0.2, 0.5])),
        **dice.sometimes(0.5, marketing=rounded(0.05 / horizon), acquisition_cost=20),
    }
    return growth | (_differences(dice, growth) if dice.chance(0.4) else {})


def _differences(dice: Dice, growth: Document) -> Document:
    """Return rates that differ from user to user, and at times first users who are more loyal."""
    keys: Document = {
        name: {"shape": "gamma", "mean": growth[name], "scv": dice.choice([0.5, 1, 3])}
        for name in dice.choice([["visit_rate"], ["churn"], ["visit_rate", "churn"]])
    }
    loyal = {
        "first_users_visit_rate": rounded(1.2 * growth["visit_rate"]),
        "first_users_churn": rounded(growth["churn"] / 2),
    }
    return keys | dice.sometimes(0.3, **loyal)


def recruitment(dice: Dice, document: Document) -> Document:
    """Return a ``[growth.providers]`` for a platform that moves."""
    market, horizon = document["market"], document["run"]["horizon"]
    earned = market["reservation"].get("mean") or market["reservation"]["high"]
    return {
        "signed_up": max(round(market["providers"] * dice.uniform(0.15, 0.6)), 5),
        "marketing": dice.between(0.3 / horizon, 3 / horizon),
        "churn": dice.between(0.3 / horizon, 2 / horizon),
        **dice.sometimes(0.7, onboarding=dice.between(0.02 * horizon, 0.2 * horizon)),
        **dice.sometimes(0.4, word_of_mouth=dice.between(0.5 / horizon, 3 / horizon)),
        **dice.sometimes(0.6, acquisition_cost=rounded(earned * horizon * dice.between(0.01, 0.1))),
    }


def _shifts(dice: Dice, document: Document, period: float) -> list[Document]:
    """Return a day and a night shift for some of the facilities whose size is stated."""
    return [
        {
            "key": f"facilities.{each['name']}.servers",
            "shape": "table",
            "cycle": round(4 * period, 6),
            "times": [0, period],
            "values": [max(round(each["servers"] * 0.6), 1), each["servers"] + 1],
        }
        for each in document["market"].get("facilities", [])
        if each["servers"] != "best" and "admit_below" not in each and dice.chance(0.4)
    ]


def _roles(dice: Dice, document: Document) -> Document:
    """Return some of the roles that have someone to play them in this market."""
    kind, market = document["kind"], document["market"]
    operator = dice.sometimes(0.4, operator=dice.choice(["replan", "forecast"]))
    if kind == "marketplace":
        sized = any(each["servers"] == "best" for each in market["facilities"])
        return operator if sized else {}
    if kind == "platform":
        held = "price" in document["policy"] and document["policy"].keys() & {
            "payout",
            "commission",
        }
        learn = dice.sometimes(0.25 * ("waiting_cost" in market), joiners="learn")
        return ({} if held else operator) | learn | dice.sometimes(0.3, providers="choose")
    if kind == "tandem":
        return operator | dice.sometimes(0.4, joiners="learn")
    return operator if kind in ("network", "admission") else {}
