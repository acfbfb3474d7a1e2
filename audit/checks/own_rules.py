"""A user's rule that decides as the built-in policy does must follow the same path."""

import math
from collections.abc import Iterator

import market
from audit.subject import Subject
from market.scenario.own_code import Policies


@market.rule
def _admit(present: int, limit: float = 1.0) -> bool:
    return present < limit


@market.rule
def _charge(present: int, now: float, price: float = 1.0) -> float:
    return price


@market.rule
def _any_facility(facility: int, present: int, speed: float, idle: float) -> float:
    return 0.0


def _same_rules(subject: Subject) -> Policies:
    """Return rules that do what the solved policy does; none if the market has no such rule."""
    kind, policy = subject.document["kind"], subject.solved["policy"]
    if kind == "admission" and isinstance(policy["admit_below"], int):
        return {"admission": _admit.with_parameters(limit=policy["admit_below"])}
    if kind == "network" and policy["servers"]:
        return {"dispatch": _any_facility}
    if kind == "platform" and isinstance(policy["price"], float) and policy.get("providers", 1):
        return {"price": _charge.with_parameters(price=policy["price"])}
    return {
        f"price.{each['name']}": _charge.with_parameters(price=each["price"])
        for each in subject.document["market"].get("streams", [])
        if isinstance(each.get("price"), int | float) and each["price"]
        if not any("value" in other for other in subject.document["market"]["streams"])
    }


def same_rule_changes_nothing(subject: Subject) -> Iterator[str]:
    """A price, admission or dispatch rule that copies the solved policy changes no figure."""
    if subject.moves or subject.brief_run["unstable"] or not (rules := _same_rules(subject)):
        return
    # Without theory to settle a promise, the run would add replications.
    size = {"run.replications": subject.brief_run["run"]["replications"]}
    own = subject.commands.run(market.load(subject.scenario(size, subject.brief), policies=rules))
    for name, entry in subject.brief_run["metrics"].items():
        before, after = entry["mean"] or 0.0, own["metrics"][name]["mean"] or 0.0
        if not math.isclose(before, after, rel_tol=1e-9, abs_tol=1e-12):
            yield f"{name} is {before:.6g}, and {after:.6g} under rules that decide the same"
            return
