"""What a new market, a new row or growth holds before it is edited.

A starter has only the numbers without which nothing could run. So nobody gives up, pays or costs
anything until the user says so.
"""

from collections.abc import Collection

from market.scenario.scenario import load, written
from market.schema.document import Document

HORIZON, PERIODS = 240.0, 24
# The keys that a new row takes from the row beside it, and their values where there is none.
_NEEDED: dict[str, Document] = {
    "streams": {"arrival_rate": 8, "work": 0.25},
    "facilities": {"servers": 3},
    "firms": {"arrival_rate": 8, "delay_cost": 1},
}


def new_market() -> Document:
    """Return a marketplace of one step."""
    stream = {"name": "customers", "facility": "desk", **_NEEDED["streams"]}
    desk = {"name": "desk", **_NEEDED["facilities"]}
    about = {"title": "My market", "time_unit": "hours", "currency": "$"}
    return {"kind": "marketplace", **about, "market": {"streams": [stream], "facilities": [desk]}}


def new_row(table: str, beside: Document) -> Document:
    """Return the numbers of a new stream, facility or firm, on the scale of the row beside it."""
    return {
        key: beside[key] if type(beside.get(key)) in (int, float) else usual
        for key, usual in _NEEDED[table].items()
    }


def new_part(kind: str) -> Document:
    """Return a part with the market of its kind's example."""
    return {"kind": kind, **written(load(kind))["market"]}


def unused_name(stem: str, taken: Collection[object]) -> str:
    """Return the first of "stem 2", "stem 3" and so on that is not taken."""
    return next(name for n in range(2, len(taken) + 3) if (name := f"{stem} {n}") not in taken)


def next_share(shares: Document) -> float:
    """Return the share of a new link: half of those who go nowhere yet."""
    left = 1 - sum(each for each in shares.values() if isinstance(each, int | float))
    return round(left / 2, 3) if 0 < left <= 1 else 0


def change_row(key: str, shape: str, horizon: float) -> Document:
    """Return a change of that shape which shows within ``horizon``."""
    start, end = (float(f"{each * horizon:.3g}") for each in (0.2, 0.8))
    keys: dict[str, Document] = {
        "step": {"start": start, "factor": 1.2},
        "shock": {"start": start, "end": 2 * start, "factor": 2},
        "season": {"amplitude": 0.3, "cycle": start},
        "table": {"times": [0, start, end], "factors": [1, 1.5, 1]},
        "random": {"deviation": 0.1, "cycle": start / 4},
    }
    return {"key": key, "shape": shape, **keys.get(shape, {"end": end, "factor": 2})}


def recruits_for(providers: int, horizon: float) -> Document:
    """Return a ``[growth.providers]`` that goes from a tenth of the providers to about half."""
    rates = {"marketing": 1.5 / horizon, "onboarding": horizon / 10, "churn": 1 / horizon}
    return {"signed_up": max(providers // 10, 1)} | {k: float(f"{x:.3g}") for k, x in rates.items()}


def users_for(rate: float, horizon: float) -> Document:
    """Return a ``[growth]`` whose first users bring that demand, and who about treble."""
    pace = 1 / horizon
    rates = {"visit_rate": rate / 200, "marketing": pace / 10, "word_of_mouth": 4 * pace}
    rates |= {"churn": pace / 2, "churn_after_bad": 0.1}
    return {"population": 1000, "users": 200} | {k: float(f"{x:.3g}") for k, x in rates.items()}
