"""What became of a platform's recruits, and which side of the market held its growth back."""

import numpy as np

from market.base.units import when
from market.base.wording import as_sentence
from market.schema.recruitment import Recruitment
from market.simulation.course import Course
from market.simulation.entries import Event, RecruitmentEntry, ShortSide
from market.simulation.sample import Sample

_WINDOWS = 50  # of a run, in each of which demand is set against supply
_CLEAR = 0.05  # the share by which one must pass the other, for the short side to have changed
_NOISE = 2.0  # and by so many standard errors of a window's demand besides
_MOST_TOLD = 3
_STAYING_AWAY = 0.2  # of the ready providers' time: a share that is worth telling


def tell(sample: Sample, stated: Recruitment) -> RecruitmentEntry:
    """Return the funnel of the mean replication, and the short side at each time."""
    course = sample.course

    def last(metric: str) -> float:
        return float(course.total(metric)[-1])

    return {
        "first_providers": stated.signed_up,
        "signed_by_marketing": last("new_providers.marketing"),
        "signed_by_word_of_mouth": last("new_providers.word_of_mouth"),
        "onboarding": last("onboarding_providers"),
        "quit": last("lost_providers"),
        "ready": last("ready_providers"),
        "spent": last("cost_per_new_provider"),
        "cash_needed": abs(float(course.total("cumulative_profit").min())),
        "short_sides": _short_sides(course, sample.spec.customers * sample.replications),
    }


def _short_sides(course: Course, customers: float) -> list[ShortSide]:
    """Cut the run where the demand for work passes the providers' time at work, or falls below."""
    edges = np.linspace(0, course.times[-1], _WINDOWS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    demand, supply = (
        np.diff(np.interp(edges, course.times, totals))
        for totals in (course.total("demand_to_supply"), course.weight("demand_to_supply"))
    )
    excess = (demand - supply) / np.maximum(supply, 1e-300).clip(demand / 2)
    clear = np.flatnonzero(abs(excess) > _CLEAR + _NOISE * np.sqrt(_WINDOWS / max(customers, 1)))
    starts, signs = [0.0], [bool(excess[clear[0]] > 0 if len(clear) else excess.mean() > 0)]
    for at in clear.tolist():
        if (short := bool(excess[at] > 0)) != signs[-1]:
            before = int(np.flatnonzero((excess[:at] > 0) != short)[-1])
            part = excess[before] / (excess[before] - excess[before + 1])
            starts.append(float(middles[before] + part * edges[1]))
            signs.append(short)
    ends = [*starts[1:], float(edges[-1])]
    at_work, ready = (
        np.diff(np.interp([0.0, *ends], course.times, course.total(name)))
        for name in ("active_providers", "provider_lifetime")
    )
    away = np.where(ready > 0, 1 - at_work / np.maximum(ready, 1e-300), 0.0).clip(0).tolist()
    return [
        {"side": "providers" if short else "demand", "start": start, "until": end, "not_working": x}
        for short, start, end, x in zip(signs, starts, ends, away, strict=True)
    ]


def _holds_back(spell: ShortSide) -> str:
    return "a lack of providers" if spell["side"] == "providers" else "a lack of demand"


def in_words(told: RecruitmentEntry) -> str:
    """Return a sentence on which side holds growth back, and when."""
    first, *later = spells = told["short_sides"]
    words = f"{_holds_back(first)} holds growth back"
    lacking = [
        (x["until"] - x["start"], x["not_working"]) for x in spells if x["side"] == "providers"
    ]
    short = sum(length for length, _ in lacking)
    if len(spells) > _MOST_TOLD:
        words = (
            f"the two sides hold growth back by turns: a lack of providers for "
            f"{short / spells[-1]['until']:.0%} of the time, and else a lack of demand"
        )
    elif later:
        for spell in later:
            words += f" until {when(spell['start'])}, then {_holds_back(spell)}"
    else:
        words += " throughout"
    away = short and sum(length * share for length, share in lacking) / short
    if away > _STAYING_AWAY:
        words += f"; while providers are short, {away:.0%} of those who could work do not"
    return as_sentence(words)


def events(told: RecruitmentEntry) -> list[Event]:
    """Return the changes of the short side as milestones, unless there are too many to tell."""
    turns = told["short_sides"][1:] if len(told["short_sides"]) <= _MOST_TOLD else []
    return [
        {"time": each["start"], "event": f"From now on, {_holds_back(each)} holds growth back."}
        for each in turns
    ]
