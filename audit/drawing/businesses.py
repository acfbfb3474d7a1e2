"""One whole scenario: a market, what moves it, and what it promises."""

from audit.drawing.dice import Dice, Document, rounded
from audit.drawing.marketplaces import marketplace
from audit.drawing.movement import recruitment, set_moving
from audit.drawing.papers import paper_market
from audit.drawing.platforms import platform


def draw(seed: int, number: int) -> Document:
    """Return the scenario with this number among those of a seed."""
    dice = Dice(f"{seed} {number}")
    document = dice.choices([marketplace, platform, paper_market], [5, 4, 1.5])[0](dice)
    document |= {"title": f"Audit {seed}, scenario {number}", "time_unit": "hours"}
    if dice.chance(0.5) and (promises := _promises(dice, document)):
        document["promises"] = [dice.choice(promises)]
    document = set_moving(dice, document) if dice.chance(0.45) else document
    if not document["market"].get("discount_rate"):
        document["market"] |= dice.sometimes(0.15, fixed_cost=dice.between(1, 100))
    if "growth" in document:
        document["growth"] |= dice.sometimes(0.3, cash=dice.between(100, 10_000))
    if document["kind"] == "platform" and "run" in document and dice.chance(0.35):
        document.setdefault("growth", {})["providers"] = recruitment(dice, document)
    return document


def _promises(dice: Dice, document: Document) -> list[Document]:
    """Return promises that the business could make. Not all of them can be kept."""
    market, share = document["market"], dice.choice([0.7, 0.8, 0.9, 0.95])
    if document["kind"] == "platform":
        loses = "queue" in market or "patience" in market
        metrics = ["on_time"] * ("deadline" in market) + ["fill_rate"] * loses
        return [{"metric": metric, "at_least": share} for metric in metrics]
    streams, promises = market.get("streams", []), []
    times = {each["name"]: 1 / each["service_rate"] for each in market.get("facilities", [])}
    for stream in streams:
        name, service = stream["name"], times[stream["facility"]]
        if "deadline" in stream or "patience" in stream:
            promises.append({"metric": f"on_time.{name}", "at_least": share})
        else:
            limit = dice.between(0.05 * service, service)
            promises.append({"metric": f"wait.{name}", "at_most": limit})
        if name == "intake":
            limit = rounded(sum(times.values()) * dice.uniform(0.9, 1.4))
            promises.append({"metric": f"journey_time.{name}", "at_most": limit})
    return promises
