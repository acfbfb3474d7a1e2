"""A sweep in words."""

import json
from collections import Counter
from collections.abc import Sequence

from market.base.labels import key_label, key_phrase, metric_label, metric_phrase
from market.base.units import quantity
from market.base.wording import series
from market.commands.sweep.cases import SweepOutcome
from market.experiments.designs import Case
from market.results.answers import Answer, answer
from market.results.own_rules import rules_in_words
from market.schema.rules import RuleRecord
from market.simulation.growth_story import launch_in_words


def all_alike(outcomes: list[SweepOutcome]) -> bool:
    """Return whether several cases all give the very same figures."""
    if len(outcomes) < 2 or outcomes[0]["status"] != "ok":
        return False
    means = ([entry["mean"] for entry in each.get("metrics", {}).values()] for each in outcomes)
    return len(set(map(json.dumps, means))) == 1


def stable_results(outcomes: list[SweepOutcome], objective: str) -> dict[int, float]:
    """Return the objective of each stable case that has a figure for it, by the case's place."""
    return {
        at: value
        for at, each in enumerate(outcomes)
        if each["status"] == "ok" and objective in each["metrics"]
        if (value := each["metrics"][objective]["mean"]) is not None and value == value
    }


def in_words(
    settings: list[Case],
    names: list[str],
    outcomes: list[SweepOutcome],
    objective: str,
    best: int | None,
    luck: list[str],
    caveats: list[str],
    rules: Sequence[RuleRecord],
) -> Answer:
    """Return the best case; or the range of results, if the keys in ``luck`` are no choices."""

    def case(at: int) -> str:
        stated = series([key_phrase(*each) for each in settings[at].items()])
        return f'"{names[at]}"' if names[at] else stated or "the scenario as it is"

    counts, results = _counts(outcomes), stable_results(outcomes, objective)
    if rules:
        counts += f", under {rules_in_words(rules, values=False)}"
    if best is not None:
        chosen = outcomes[best]
        among = _among(outcomes) if chosen["advisable"] else ""
        means = {name: each["mean"] for name, each in chosen["metrics"].items()}
        return answer(
            f"The best case{among} is {'' if names[best] else 'the one with '}{case(best)}",
            f"it gives {metric_phrase(objective, results[best])}{launch_in_words(means)}",
            risks=[*chosen["trouble"], *caveats],
            basis=f"{counts}.",
        )
    if all_alike(outcomes) or len(results) < 2:
        return answer(counts + ", and all give the same figures" * all_alike(outcomes))
    low, high = (
        f"{quantity(objective, results[at])}, with {case(at)}"
        for at in (min(results, key=results.__getitem__), max(results, key=results.__getitem__))
    )
    inputs = series([f"the {key_label(key)}" for key in luck], 3)
    troubled = [at for at, each in enumerate(outcomes) if each.get("trouble")]
    return answer(
        f"The {metric_label(objective)} depends on {inputs}, which you do not choose",
        f"it runs from {low}, to {high}",
        risks=[f"with {case(at)}, {outcomes[at]['trouble'][0]}" for at in troubled[:1]],
        basis=f"{counts}.",
    )


def _counts(outcomes: list[SweepOutcome]) -> str:
    counts = Counter[str](each["status"] for each in outcomes)
    sound = counts.pop("ok", 0)
    others = "".join(f", {count:,} {status}" for status, count in counts.items())
    told = f"Of {len(outcomes):,} case{'s' * (len(outcomes) > 1)}, {sound:,} ran soundly{others}"
    breaking = sum(each["status"] == "ok" and bool(each["broken_promises"]) for each in outcomes)
    some = "all" if breaking == sound else f"{breaking:,}"
    return f"{told}; a promise fails in {some} of the sound ones" if breaking else told


def _among(outcomes: list[SweepOutcome]) -> str:
    """Return the words that qualify "the best", if some stable cases were not advisable."""
    passed = [each for each in outcomes if each["status"] == "ok" and not each["advisable"]]
    if all(each["broken_promises"] for each in passed):
        return " that keeps the promises" if passed else ""
    return f", leaving out {len(passed):,} for a fault or a doubt that the table notes,"
