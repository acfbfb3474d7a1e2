"""No policy near the advised one may do better in simulation."""

from collections.abc import Iterator
from itertools import permutations

from audit.checks.staying import leavers
from audit.drawing.dice import Document
from audit.figures import BETTER, CLOSE_CALL, copes, gain, half_width, magnitude, promises_with
from audit.subject import Answer, Subject
from market import InputError

_SCREENING, _CONFIRMING = 40_000, 500_000  # customers
_FINALISTS = 2
_PRICE_STEP = 1.1
_DECISIONS = {
    "platform": ("price", "payout", "reserve"),
    "network": ("servers",),
    "pooling": ("capacity",),
    "tandem": ("regime", "batch", "price"),
    "admission": ("admit_below",),
    "surplus": ("secondary_rate",),
}

Decisions = dict[str, object]


def solve_has_no_better_neighbour(subject: Subject) -> Iterator[str]:
    """One decision moved, two traded, a branch closed and not opening all earn no more."""
    if not subject.moves and (here := _free(subject.document, subject.solved["policy"])):
        yield from _better_neighbours(subject, here, subject.run, by_theory=True)


def optimize_has_no_better_neighbour(subject: Subject) -> Iterator[str]:
    """The same holds for the policy that ``optimize`` advises."""
    if not subject.moves and _free(subject.document, subject.solved["policy"]):
        here = _free(subject.document, subject.commands.optimize(subject.scenario())["policy"])
        yield from _better_neighbours(subject, here, _run(subject, here, _CONFIRMING))


def _free(document: Document, policy: Answer) -> Decisions:
    """Return the decisions of a policy that the scenario leaves open."""
    market, names = document["market"], _DECISIONS.get(document["kind"], ())
    best = [f"servers.{x['name']}" for x in market.get("facilities", []) if x["servers"] == "best"]
    best += [f"price.{x['name']}" for x in market.get("streams", []) if x.get("price") == "best"]
    held = {*document.get("policy", {}), *["reserve"] * ("pickup" not in market)}
    return {name: policy[name] for name in (*names, *best) if name in policy and name not in held}


def _moved(name: str, value: object, direction: int) -> object:
    if isinstance(value, list):
        return [each * _PRICE_STEP**direction for each in value]
    if isinstance(value, int):
        step = max(round(value / 15), 1)
        return max(value + direction * step, 0 if name == "reserve" else 1)
    return value * _PRICE_STEP**direction if isinstance(value, float) else value


def _neighbours(document: Document, here: Decisions, fewest: list[int]) -> list[Decisions]:
    """Return the policies near ``here``. A branch is cut to each size in ``fewest``."""
    up, down = ({name: _moved(name, here[name], side) for name in here} for side in (1, -1))
    found = [here | {name: side[name]} for name in here for side in (up, down)]
    found += [here | {one: up[one], other: down[other]} for one, other in permutations(here, 2)]
    found += [up, down]
    for stream in document["market"].get("streams", []):
        if (name := f"servers.{stream['facility']}") in here and "patience" in stream:
            found += [here | {name: servers} for servers in fewest]
    distinct = {repr(each): each for each in found if each != here}
    return list(distinct.values())


def _run(subject: Subject, decisions: Decisions, customers: float) -> Answer:
    held = {f"policy.{name}": value for name, value in decisions.items()}
    return subject.commands.run(subject.scenario(held | subject.sized(customers)))


def _is_sound(subject: Subject, run: Answer, kept: set[str]) -> bool:
    """Return whether a rival policy plays by the rules: it copes, keeps its word, loses nobody."""
    keeps = kept <= promises_with(run, "kept")
    return copes(run) and keeps and not any(leavers(subject.document, run))


def _is_close_call(subject: Subject, run: Answer) -> bool:
    """Return whether a promise is kept by less than the room that approximate theory must leave.

    ``solve`` does not simulate, so it cannot tell such a policy from one that breaks the promise.
    """
    for promise in subject.document.get("promises", []):
        entry = run["metrics"][promise["metric"]]
        limit = promise.get("at_least", promise.get("at_most"))
        if entry["basis"] != "exact" and entry["mean"] is not None:
            size = 1 - entry["mean"] if "at_least" in promise else entry["mean"]
            if abs(entry["mean"] - limit) < CLOSE_CALL * size + half_width(entry):
                return True
    return False


def _better_neighbours(
    subject: Subject, here: Decisions, advised: Answer, by_theory: bool = False
) -> Iterator[str]:
    """Screen the neighbours on common customers, and run the most promising for longer."""
    if not copes(advised):
        yield f"the advised {here} is overloaded"
        return
    yield from _losses(subject, here, advised)
    name, broken = advised["objective"], promises_with(advised, "broken")
    promised = {each["metric"] for each in advised["promises"]}
    base, screened = _run(subject, here, _SCREENING)["metrics"][name]["mean"], []
    told_to_close = any(subject.solved["details"].get(key) for key in ("closure", "reason"))
    for decisions in _neighbours(subject.document, here, [1] if told_to_close else [0, 1]):
        try:
            run = _run(subject, decisions, _SCREENING)
        except InputError:  # such as a reserve of all the providers
            continue
        if copes(run) and not promises_with(run, "broken") - broken:
            mends = broken - promises_with(run, "broken")
            screened.append(
                (bool(mends), subject.sign * (run["metrics"][name]["mean"] - base), decisions)
            )
    screened.sort(key=lambda each: each[:2], reverse=True)
    for *_, decisions in [each for each in screened if each[0] or each[1] > 0][:_FINALISTS]:
        run = _run(subject, decisions, _CONFIRMING)
        earned = f"{run['metrics'][name]['mean']} against {advised['metrics'][name]['mean']:.4g}"
        if broken and _is_sound(subject, run, promised) and not any(_losses(subject, here, run)):
            yield f"{decisions} keeps the promises that the advised {here} breaks"
        elif by_theory and _is_close_call(subject, run):
            continue
        elif _is_sound(subject, run, promised - broken) and gain(subject, advised, run) > BETTER:
            yield f"{decisions} beats the advised {here}, with a {name} of {earned}"


def _losses(subject: Subject, decisions: Decisions, run: Answer) -> Iterator[str]:
    """A business can always stay shut, and then loses nothing. The advice must say so."""
    entry = run["metrics"][name := run["objective"]]
    told = run["details"]["reason"] or subject.solved["details"]["reason"]
    if name == "profit" and not told:
        allowed = BETTER * magnitude(subject, name, 0.0, run) + half_width(entry)
        if entry["mean"] < -allowed:
            yield f"not opening beats the advised {decisions}, which loses {-entry['mean']:.4g}"
