"""A comparison in words."""

import math
from collections.abc import Iterator

from analytics.estimation import Estimate
from market.base.labels import metric_label
from market.base.units import estimate_in_words, lasting, money, objective_in_words, percentage
from market.base.wording import series
from market.commands.compare.ranking import AsPlanned, UnderStress, Verdict
from market.commands.compare.summary import CaseEntry, CompareSummary
from market.results.answers import Answer, answer, result_in_words

_MOST_RULED_OUT = 4
_UNDECIDED = "No case is shown to win"


def in_words(
    summary: CompareSummary, verdict: Verdict, planned: AsPlanned, stressed: UnderStress | None
) -> Answer:
    """Return which case to choose, by how much it wins, and what goes wrong under each."""
    cases = summary["cases"]
    if not verdict.order:
        faults = [f"under {_name(each)} {_first_fault(each)}" for each in cases]
        return answer("Choose none of these cases", risks=faults)
    leader = cases[verdict.order[0]]
    risks = [*leader["trouble"], *_losses(leader), *_failures(leader)]
    if not verdict.decided and risks:
        risks[0] = f"under {_name(leader)} {risks[0]}"
    if stressed is None:
        outcome, findings = _as_planned(summary, verdict, planned), []
    else:
        outcome = _under_stress(summary, verdict, stressed)
        findings = [*_safest(summary, verdict), *_if_as_planned(summary, verdict, planned)]
    return answer(
        f"Choose {_name(leader)}" if verdict.decided else _UNDECIDED,
        outcome,
        risks=risks,
        basis=_basis(summary),
        findings=[*findings, *_ruled_out(summary, verdict, planned)],
    )


def _name(case: CaseEntry) -> str:
    return f'"{case["name"]}"'


def _first_fault(case: CaseEntry) -> str:
    return next(iter(case["trouble"]), "nobody is served")


def _lead(summary: CompareSummary, gain: Estimate | None) -> str:
    return f"{estimate_in_words(gain)} {'less' if summary['minimises'] else 'more'}"


def _as_planned(summary: CompareSummary, verdict: Verdict, planned: AsPlanned) -> str:
    cases, objective, first = summary["cases"], summary["objective"], verdict.order[0]
    gives = f"gives {result_in_words(objective, cases[first]['metrics'][objective])}"
    if verdict.rival is None:
        return f"it {gives}, and {_others_fail(summary, first, planned)}"
    leader, rival, gain = cases[first], cases[verdict.rival], planned.gain(first, verdict.rival)
    if verdict.decided:
        return f"it {gives}, which is {_lead(summary, gain)} than {_name(rival)}"
    if gain and not gain["mean"]:
        return f"{_name(leader)} and {_name(rival)} do exactly as well, and each {gives}"
    return (
        f"{_name(leader)} {gives}, which is {_lead(summary, gain)} than {_name(rival)} and may be "
        "chance"
    )


def _others_fail(summary: CompareSummary, winner: int, planned: AsPlanned) -> str:
    """Return a clause on the best of the other cases, none of which contends."""
    others = [at for at in range(len(summary["cases"])) if at != winner]
    other = summary["cases"][max(others, key=planned.score)]
    return f"under {_name(other)} {_first_fault(other)}"


def _under_stress(summary: CompareSummary, verdict: Verdict, stressed: UnderStress) -> str:
    cases, first = summary["cases"], verdict.order[0]
    leader, label = cases[first], metric_label(summary["objective"])
    best = f"is the best in {percentage(leader['share_best'])} of {summary['worlds']:,} worlds"
    if verdict.decided or verdict.rival is None:
        median, bad = median_and_bad_case(summary, leader)
        figures = f", with a median {label} of {objective_in_words(median)}" * (median is not None)
        if bad is not None:
            figures += f" and {objective_in_words(bad)} or worse in one world of ten"
        return f"it {best}{figures}"
    rival, gain = cases[verdict.rival], stressed.gain(first, verdict.rival)
    if stressed.wins(first, verdict.rival) == (0, 0):
        return f"{_name(leader)} and {_name(rival)} do exactly as well in every world"
    told = f"{_name(leader)} {best}, and {_name(rival)} in {percentage(rival['share_best'])}"
    if rival["chance_of_overload"] < leader["chance_of_overload"]:
        return f"{told}, though that is overloaded less often"
    behind = gain is not None and gain["mean"] < 0
    return told + (", though that is the better on average" if behind else ", which may be chance")


def median_and_bad_case(
    summary: CompareSummary, case: CaseEntry
) -> tuple[float | None, float | None]:
    """Return the objective in the median world, and what one world of ten is worse than."""
    found = case["outcomes"][summary["objective"]]
    return found["p50"], found["p90" if summary["minimises"] else "p10"]


def safest(summary: CompareSummary) -> CaseEntry | None:
    """Return the contender whose bad case is the least bad; None if there is no single one."""
    sign = -1 if summary["minimises"] else 1
    contenders = [each for each in summary["cases"] if each["contends"]]
    bad = [median_and_bad_case(summary, each)[1] for each in contenders]
    scores = [-math.inf if each is None else sign * each for each in bad]
    top = max(scores, default=-math.inf)
    return contenders[scores.index(top)] if top > -math.inf and scores.count(top) == 1 else None


def _safest(summary: CompareSummary, verdict: Verdict) -> Iterator[str]:
    leader, safe = summary["cases"][verdict.order[0]], safest(summary)
    if safe is None or verdict.rival is None:
        return
    if safe is leader:
        yield f"{_name(leader)} also does best in the bad case."
        return
    (median, bad), (own_median, own_bad) = (median_and_bad_case(summary, x) for x in (safe, leader))
    against = "an overload" if own_bad is None else objective_in_words(own_bad)
    yield (
        f"The safest is {_name(safe)}: its bad case is {objective_in_words(bad)} against "
        f"{against}, and its median {objective_in_words(median)} against "
        f"{objective_in_words(own_median)}."
    )


def _if_as_planned(summary: CompareSummary, verdict: Verdict, planned: AsPlanned) -> Iterator[str]:
    found = planned.verdict()
    if found.best is not None and found.rival is not None and found.best != verdict.best:
        winner, rival = (summary["cases"][at] for at in (found.best, found.rival))
        lead = _lead(summary, planned.gain(found.best, found.rival))
        yield f"If all goes as planned, {_name(winner)} wins, with {lead} than {_name(rival)}."


def _losses(case: CaseEntry) -> list[str]:
    total = case["metrics"].get("cumulative_profit")
    if total is None or total["mean"] >= 0:
        return []
    return [f"it ends the run {money(-total['mean'])} behind"]


def chances(case: CaseEntry) -> dict[str, float | None]:
    """Return each way to fail in words, with its share of the worlds; None if it does not apply."""
    return {
        "runs out of cash": case.get("chance_of_running_out"),
        "is overloaded": case.get("chance_of_overload"),
        "loses money": case.get("chance_of_loss"),
        "breaks a promise": case.get("chance_of_broken_promise"),
    }


def _failures(case: CaseEntry) -> list[str]:
    """Return a clause on the ways in which a case fails in the worlds, if it ever does."""
    ways = [f"{way} in {percentage(chance)}" for way, chance in chances(case).items() if chance]
    return [f"it {series(ways, len(ways))} of the worlds"] if ways else []


def _ruled_out(summary: CompareSummary, verdict: Verdict, planned: AsPlanned) -> Iterator[str]:
    """Yield a sentence on each case that does not contend, and on what it would have gained."""
    cases, leader = summary["cases"], verdict.order[0]
    others = sorted(set(range(len(cases))) - {*verdict.order}, key=planned.score, reverse=True)
    for at in others[:_MOST_RULED_OUT]:
        gain = planned.gain(at, leader)
        gains = gain is not None and gain["mean"] > 0
        told_already = verdict.rival is None and at == others[0] and "worlds" not in summary
        if told_already and gains:
            yield f"{_name(cases[at])} would give {_lead(summary, gain)}."
        elif not told_already:
            though = f", though it gives {_lead(summary, gain)}" * gains
            yield f"{_name(cases[at])} is ruled out{though}, since {_first_fault(cases[at])}."
    if more := len(others[_MOST_RULED_OUT:]):
        yield f"The table says why {more:,} more {'are' if more > 1 else 'is'} ruled out."


def _basis(summary: CompareSummary) -> str:
    every = "Both" if len(summary["cases"]) == 2 else f"All {len(summary['cases'])}"
    told = (
        f"{every} cases met the same customers, in "
        f"{summary['replications']:,} replications of {lasting(summary['horizon'])}"
    )
    if "worlds" not in summary:
        return f"{told}, with every input as stated."
    count = len(summary["factors"])
    inputs = f"{count} inputs vary" if count > 1 else "one input varies"
    return f"{told}, and the same worlds, in which {inputs}."
