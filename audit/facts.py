"""What can be read off a scenario file without the product: its demand and its time scale."""

from audit.drawing.dice import Document

_DEMAND = {
    "platform": "request_rate",
    "network": "online_rate",
    "tandem": "potential_rate",
    "admission": "arrival_rate",
    "surplus": "primary_rate",
}


def demands(document: Document) -> dict[str, float]:
    """Return each rate of customers from outside, by its key in ``[market]``."""
    market = document["market"]
    if key := _DEMAND.get(document["kind"]):
        return {key: market[key]}
    table = "firms" if "firms" in market else "streams"
    rows = (each for each in market[table] if each.get("arrival_rate"))
    return {f"{table}.{each['name']}.arrival_rate": each["arrival_rate"] for each in rows}


def mean_rate(rate: float | Document) -> float:
    """Return a rate that is stated as a number, or the mean of its distribution."""
    return float(rate["mean"] if isinstance(rate, dict) else rate)


def service_time(document: Document) -> float:
    """Return about how long the slowest service takes."""
    market = document["market"]
    if "facilities" in market:
        return max(1 / each["service_rate"] for each in market["facilities"])
    rate = market.get("service_rate") or market.get("first_rate")
    return 1 / (rate or sum(demands(document).values()))


def moves(document: Document) -> bool:
    """Return whether anything changes during a run."""
    return bool(document.keys() & {"changes", "adapt", "growth"})
