"""``stress`` and ``compare`` must agree with a plain run, and with what is known beforehand."""

from collections.abc import Iterator

from audit.facts import demands, mean_rate
from audit.figures import EARNINGS, copes, half_width, magnitude
from audit.subject import Subject

# Nothing but demand is uncertain, and only slightly, so every world is much like the run.
_NARROW = 0.02
_FEW_WORLDS = {"stress.spread": 0, "stress.behaviour": False, "stress.samples": 8}
_EXTRA_COST = 50.0


def stress_agrees_with_run(subject: Subject) -> Iterator[str]:
    """With demand all but certain, the worlds earn what the run does, and lose if it does."""
    run = subject.run
    if not copes(run):
        return
    key, stated = _main_demand(subject)
    ranges = {key: [stated * (1 - _NARROW), stated * (1 + _NARROW)]}
    found = subject.commands.stress(subject.scenario(_FEW_WORLDS | {"stress.ranges": ranges}))
    name = run["objective"]
    entry, outcome = run["metrics"][name], found["outcomes"][name]
    if None in (outcome["p10"], outcome["p90"]):  # some worlds are overloaded
        return
    noise = half_width(entry) + 2 * (outcome["noise"] or 0.0)
    allowed = EARNINGS * magnitude(subject, name, entry["mean"], run) + noise
    if not outcome["p10"] - allowed <= entry["mean"] <= outcome["p90"] + allowed:
        yield f"stress gives a {name} of {outcome}, and the run {entry['mean']:.4g}"
    chance, profit = found["chance_of_loss"], entry["mean"]
    if chance is not None and abs(profit) > 2 * allowed and (chance > 0.5) != (profit < 0):
        yield f"the chance of a loss is {chance}, and the run's profit {profit:.4g}"


def _main_demand(subject: Subject) -> tuple[str, float]:
    if "visit_rate" in (growth := subject.document.get("growth", {})):
        return "growth.visit_rate", mean_rate(growth["visit_rate"])
    return next(iter(demands(subject.document).items()))


def compare_is_paired(subject: Subject) -> Iterator[str]:
    """On the same customers, a further fixed cost is lost exactly, and a copy gains nothing."""
    market = subject.document["market"]
    if market.get("discount_rate") or subject.solved["objective"] == "wait":
        return
    if not copes(subject.brief_run):
        return
    dearer = {"market.fixed_cost": market.get("fixed_cost", 0) + _EXTRA_COST}
    cases = [{"title": "stated"}, {"title": "copy"}, {"title": "dearer"} | dearer]
    found = subject.commands.compare([subject.scenario(each, subject.brief) for each in cases])
    for case, expected in zip(found["cases"][1:], (0.0, -_EXTRA_COST), strict=True):
        gain = case["gain"]
        if not gain or abs(gain["mean"] - expected) + half_width(gain) > 1e-6 * _EXTRA_COST:
            yield f"the case {case['name']} should gain {expected}, and gains {gain}"
    if found["best"] is not None:
        yield f"{found['best']} is called the best, though two cases are equal"
