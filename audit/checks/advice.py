"""What ``solve`` advises must come true when it is simulated."""

import math
from collections.abc import Iterator

from audit.checks.staying import leavers
from audit.facts import mean_rate
from audit.figures import EARNINGS, copes, half_width, magnitude
from audit.subject import Subject


def earns_what_it_predicts(subject: Subject) -> Iterator[str]:
    """The run of the advised policy reaches the objective that ``solve`` predicted."""
    name = subject.solved["objective"]
    if subject.moves or (predicted := subject.solved["predictions"].get(name)) is None:
        return
    run = subject.run
    if not copes(run):
        yield f"solve predicts a {name} of {predicted:.4g}, and its run is overloaded"
        return
    entry = run["metrics"][name]
    allowed = EARNINGS * magnitude(subject, name, predicted, run) + half_width(entry)
    if abs(entry["mean"] - predicted) > allowed:
        yield f"solve predicts a {name} of {predicted:.4g}, and its run gives {entry['mean']:.4g}"


def everyone_stays(subject: Subject) -> Iterator[str]:
    """The providers and customers of the advised policy get what brought them."""
    if not subject.moves and copes(subject.run):
        yield from leavers(subject.document, subject.run)


def opens_for_its_users(subject: Subject) -> Iterator[str]:
    """Under ``[growth]``, the advice is that for the first users and providers, if they pay."""
    if not (growth := subject.document.get("growth")):
        return
    first = {}
    if "users" in growth:
        visit_rate = mean_rate(growth.get("first_users_visit_rate", growth["visit_rate"]))
        first[f"market.{growth['key']}"] = growth["users"] * visit_rate
    if "providers" in growth:
        first["market.providers"] = growth["providers"]["signed_up"]
    steady = dict.fromkeys(("growth", "changes", "adapt"))
    fixed: dict[str, object] = {"adapt": None}  # a forecasting operator opens with a margin
    answers = [subject.commands.solve(subject.scenario(each)) for each in (fixed, steady | first)]
    if answers[1]["details"]["reason"] and subject.document["kind"] != "marketplace":
        return
    ours, theirs = (each["predictions"].get(each["objective"], 0.0) for each in answers)
    if not math.isclose(ours, theirs, rel_tol=EARNINGS):
        yield f"solve expects {ours:.4g}, and {theirs:.4g} for the market as it starts"
