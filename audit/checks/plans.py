"""A plan over time must earn what it says, and no less than a constant policy."""

from collections.abc import Iterator

from audit.drawing.dice import Document
from audit.figures import BETTER, EARNINGS, copes, gain, half_width, magnitude, promises_with
from audit.subject import Answer, Subject

_REPLICATIONS = 40
_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)  # quantiles of each decision over the plan's steps


def plan_beats_constants(subject: Subject) -> Iterator[str]:
    """The plan holds on a fresh seed, and no constant that obeys the same delay does better."""
    document = subject.document
    if not (subject.moves and _can_be_planned(document)):
        return
    plan = subject.commands.plan(subject.scenario())
    planned, name = plan["planned_scenario"], plan["objective"]
    run = _run(subject, planned)
    if not copes(run):
        if not plan["trouble"]:
            yield "the plan names no trouble, and its run is overloaded"
        return
    said, entry = plan["result"], run["metrics"][name]
    allowed = EARNINGS * magnitude(subject, name, said["mean"], run)
    if abs(said["mean"] - entry["mean"]) > allowed + half_width(said) + half_width(entry):
        yield f"the plan claims a {name} of {said['mean']:.4g}, and earns {entry['mean']:.4g}"
    kept = promises_with(plan, "kept")
    for metric in kept & promises_with(run, "broken"):
        yield f"the plan claims to keep its promise on {metric}, and its run breaks it"
    given_up = promises_with(plan, "broken")
    promised = {each["metric"] for each in plan["promises"]} - given_up
    for constant in _constants(plan):
        other = _run(subject, _holding(planned, plan, constant))
        sound = copes(other) and promised <= promises_with(other, "kept")
        if sound and (needless := given_up & promises_with(other, "kept")):
            yield f"the plan gives up its promise on {min(needless)}, which {constant} keeps"
            return
        if sound and gain(subject, run, other) > BETTER:
            earned = other["metrics"][name]["mean"]
            yield f"a constant {constant} earns {earned:.4g}, and the plan {entry['mean']:.4g}"
            return


def _can_be_planned(document: Document) -> bool:
    """A plan sets servers that cost something, or a platform's single price and its payout."""
    if document["kind"] == "platform":
        return not {"pricing", "commission"} <= document["policy"].keys()
    return any("server_cost" in each for each in document["market"].get("facilities", []))


def _run(subject: Subject, document: Document) -> Answer:
    settings = {"run.seed": subject.seed + 1000, "run.replications": _REPLICATIONS}
    return subject.commands.run(subject.scenario(settings, document))


def _constants(plan: Answer) -> list[dict[str, float]]:
    """Return constant policies from the plan's least to its most, and the one that it names."""
    steps = {name: sorted(step[name] for step in plan["schedule"]) for name in plan["decisions"]}
    found = [
        {name: values[round(level * (len(values) - 1))] for name, values in steps.items()}
        for level in _LEVELS
    ]
    return list({repr(each): each for each in [*found, plan["constant_policy"]] if each}.values())


def _holding(planned: Document, plan: Answer, constant: dict[str, float]) -> Document:
    """Return the planned scenario with a constant in place of its schedule.

    Until the first recruits can come, a facility has no more servers than the plan began with.
    """
    keys = {x if x.startswith("growth.") else f"policy.{x}": x for x in constant}
    changes = [each for each in planned.get("changes", []) if each["key"] not in keys]
    delay = plan["hiring_delay"] * planned.get("adapt", {}).get("every", plan["period"])
    for key, name in keys.items():
        value, first = constant[name], plan["schedule"][0][name]
        hired = plan["decisions"][name] == "servers" and delay and value > first
        times, values = ([0, delay], [first, value]) if hired else ([0], [value])
        changes.append({"key": key, "shape": "table", "times": times, "values": values})
    return planned | {"changes": changes}
