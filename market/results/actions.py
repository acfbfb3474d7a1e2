"""A policy over time in words: what to do and when, and who decided it.

Every command and the dashboard say what to do through `action_in_words`.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytics.distributions import Floats
from market.base.labels import key_label, key_phrase
from market.base.units import key_in_words, lasting, when
from market.base.wording import capital, series
from market.model.own_code import overruled
from market.model.schedule import ParameterSchedule
from market.results.decisions import is_ordered, policy_clauses
from market.scenario.scenario import Scenario, decision_of, kind_of, movable_keys, written
from market.scenario.stand_ins import stand_ins
from market.schema.document import flatten
from market.schema.recruitment import MARKETING
from policies.adaptive.state import Policy

_MOST_STEPS, _MOST_COURSES, _MOST_ADAPTING = 4, 3, 2  # that are told in full
_MOST_NAMES = 5
_TURN = 0.25  # of a decision's range: a smaller move against its trend is not told
_AT_ONCE = 0.02  # of the time that a decision takes to make all its moves
_VERBS = {
    "servers": "run",
    "price": "charge",
    "payout": "pay",
    "bonus": "pay each provider",
    "commission": "keep",
}
_EXTRAS = ("bonus", "marketing")  # at zero there is nothing to do
_STEPWISE = ("step", "shock", "table")


@dataclass(frozen=True)
class Course:
    """The values that one decision takes.

    Attributes:
        key: The decision, as ``[[changes]]`` names it.
        times: When each of the ``values`` begins. The first is 0.
        gradual: Whether the values only sample a smooth movement.
        cycle: The time after which it all repeats, if it does.
    """

    key: str
    times: Floats
    values: Floats
    gradual: bool = False
    cycle: float | None = None

    @classmethod
    def of(cls, key: str, times: Floats, values: Floats, gradual: bool = False) -> "Course":
        """Return the course through some values, without those that repeat the one before."""
        new = np.append(True, values[1:] != values[:-1])
        return cls(key, times[new], values[new], gradual)

    @property
    def stem(self) -> str:
        """What is decided, without the facility, stream or part: "servers" or "price"."""
        words = self.key.split(".")
        return words[1] if words[0] == "policy" and words[1] in _VERBS else words[-1]

    @property
    def importance(self) -> tuple[bool, float]:
        """Its rank: servers come first, by how many they move, and the rest by the share."""
        finite = self.values[np.isfinite(self.values)]
        moved = float(np.ptp(finite)) if finite.any() else 0.0
        return (True, moved) if self.stem == "servers" else (False, moved and moved / finite.max())

    def value(self, at: int) -> str:
        return key_in_words(self.key, self.values[at].item())

    def time(self, at: int) -> str:
        return when(self.times[at].item())

    def instruction(self, at: int) -> str:
        return f"{_VERBS.get(self.stem, 'use')} {key_phrase(self.key, self.values[at].item())}"


def planned_courses(scenario: Scenario) -> list[Course]:
    """Return the course of each decision that ``[[changes]]`` set, the largest moves first."""
    keys = dict.fromkeys(x.key for x in scenario.changes if _is_decision(scenario, x.key))
    courses = (_planned_course(scenario, key) for key in keys)
    return sorted(courses, key=lambda each: each.importance, reverse=True)


def _planned_course(scenario: Scenario, key: str) -> Course:
    """Follow a key to its last change, even past the horizon: a bonus must stop all the same."""
    changes = tuple(each for each in scenario.changes if each.key == key)
    last = max(each.last_time for each in changes)
    cycle = changes[0].cycle if len(changes) == 1 and not changes[0].end else None
    until = last if cycle else max(1.25 * last, scenario.run.horizon or 0.0) or 1.0
    schedule = ParameterSchedule(replace(scenario, changes=changes), until)
    knots = schedule.knots
    values = schedule.curve(key, np.append(0.0, (knots[1:-1] + knots[2:]) / 2))
    stated = movable_keys(scenario.actual, scenario.policy, scenario.growth, scenario.recruitment)[
        key
    ]
    if isinstance(stated, int) and np.isfinite(values).all():
        values = values.round().astype(int)
    gradual = any(each.shape not in _STEPWISE or each.interpolate for each in changes)
    return replace(Course.of(key, knots[:-1], values, gradual), cycle=cycle)


def _is_decision(scenario: Scenario, key: str) -> bool:
    if decision := decision_of(key):
        return is_ordered(decision)
    own_price = key.startswith("streams.") and key.endswith(".price")
    rostered = key in kind_of(scenario).roster_keys(scenario.actual)
    return own_price or rostered or key in MARKETING


def action_in_words(
    scenario: Scenario,
    policy: Policy,
    adapting: Sequence[Course] = (),
    campaigns: Sequence[str] = (),
) -> str:
    """Return all that there is to do, with its dates, as an instruction without a full stop.

    It is empty if the scenario has nothing to decide.

    Args:
        scenario: Its ``[[changes]]`` are the planned changes.
        policy: The decisions at the start, before those changes.
        adapting: The mean courses of the decisions that agents changed in a simulation.
        campaigns: The keys of the marketing that a search chose. That is told first.
    """
    kind, idle = kind_of(scenario), overruled(scenario, policy)
    courses = [x for x in planned_courses(scenario) if _decision(x.key) not in (*idle, *campaigns)]
    opening = {decision_of(each.key): each for each in courses if decision_of(each.key) in policy}
    # A kind's description needs all of its single decisions, but can do without rows and extras.
    rows = {key for key in opening if key.partition(".")[0] in kind.decision_tables}
    apart = rows | {key for key, each in opening.items() if each.stem in _EXTRAS}
    first = {key: 0 if key in apart else x.values[0].item() for key, x in opening.items()}
    start = policy | {key: value for key, value in first.items() if key not in rows}
    clauses = [_subsidies(scenario, campaigns)] if campaigns else []
    later = []
    for each in courses[:_MOST_COURSES]:
        if decision_of(each.key) not in opening.keys() - apart:
            clauses.append(_course_in_words(each))
        elif len(each.values) > 1:
            later.append(_course_in_words(each, opened=True))
    clauses += policy_clauses(scenario, start, without=rows)
    if untold := courses[_MOST_COURSES:]:
        later.append(f"follow the schedule for {_names(each.key for each in untold)}")
    later += _adapting(scenario, policy, adapting)
    later += _notice(scenario, courses, adapting)
    return capital("; ".join(filter(None, clauses + later)))


def _subsidies(scenario: Scenario, keys: Sequence[str]) -> str:
    """Return which sides get marketing, from when and until when, and which get none."""
    stated = movable_keys(scenario.actual, scenario.policy, scenario.growth, scenario.recruitment)
    courses = {key: Course(key, np.zeros(1), np.array([stated[key]])) for key in keys}
    courses |= {each.key: each for each in planned_courses(scenario) if each.key in keys}
    given, left_out = [], []
    for key, course in courses.items():
        if not (steps := np.flatnonzero(course.values).tolist()):
            left_out.append(MARKETING[key])
            continue
        span = f" from {course.time(steps[0])}" * bool(steps[0])
        span += f" until {course.time(steps[-1] + 1)}" if not course.values[-1] else ""
        rate = "up to " * bool(np.ptp(course.values[steps])) + course.value(
            int(course.values.argmax())
        )
        given.append(f"{MARKETING[key]}{span or ' throughout'}, with a marketing rate of {rate}")
    if not given:
        return f"spend nothing on marketing to {' or '.join(left_out)}"
    return f"subsidize {', and '.join(given)}" + "".join(f", but not {side}" for side in left_out)


def courses_in_words(scenario: Scenario) -> dict[str, str]:
    """Return each planned course by its key, for a table of decisions."""
    courses = planned_courses(scenario)
    return {each.key: capital(_course_in_words(each) or each.value(0)) for each in courses}


def _course_in_words(course: Course, *, opened: bool = False) -> str:
    """Return a course as an instruction. If ``opened``, its first value has been told already."""
    last, nothing = len(course.values) - 1, course.stem in _EXTRAS and not course.values[0]
    if not last:
        return "" if nothing else course.instruction(0)
    if last <= _MOST_STEPS and not course.gradual:
        first = int(opened or nothing)
        words = course.instruction(first) + f" from {course.time(first)}" * first
        for at in range(first + 1, last + 1):
            stops = course.stem in _EXTRAS and not course.values[at]
            words += f" until {course.time(at)}, then {'stop' if stops else course.value(at)}"
    else:
        waits = bool(course.times[1] > _AT_ONCE * course.times[-1])
        if opened:
            words = f"from {course.time(1)}, " * waits + f"move the {key_label(course.key)}"
        else:
            until = f"until {course.time(1)}" if waits else "at first"
            words = f"{course.instruction(0)} {until}, then go"
        words += f"{' gradually' * course.gradual} {_trend(course)}{_steps(course)}"
    return words + (f", and repeat that every {lasting(course.cycle)}" if course.cycle else "")


def _turning_points(values: Floats) -> list[int]:
    """Return where each large rise or fall ends."""
    values = np.minimum(values, 2 * values[np.isfinite(values)].max(initial=1))
    least, points, direction = _TURN * np.ptp(values), [0], 0
    for at, value in enumerate(values.tolist()):
        move = value - values[points[-1]]
        if move * direction > 0:
            points[-1] = at
        elif abs(move) > least:
            points.append(at)
            direction = 1 if move > 0 else -1
    return points[1:]


def _trend(course: Course, about: str = "") -> str:
    """Return where a course goes, as in "up to 9 by day 20 and down to 4 by day 30"."""
    values, points = course.values, _turning_points(course.values)
    if 0 < len(points) <= 2:
        words = " and ".join(
            f"{'up' if values[at] > values[before] else 'down'} to {about}{course.value(at)} by "
            f"{course.time(at)}"
            for before, at in zip([0, *points], points, strict=False)
        )
        if about or course.value(points[-1]) == course.value(-1):
            return words
    else:
        low, peak = int(values.argmin()), int(values.argmax())
        words = f"between {about}{course.value(low)} and {course.value(peak)}"
        words += f", with the peak at {course.time(peak)}" * bool(peak)
    return words if course.cycle else f"{words}, ending at {course.value(-1)}"


def _steps(course: Course) -> str:
    """Return how many steps a course takes, and its largest if one stands out."""
    if course.gradual:
        return ""
    moves = np.abs(np.diff(course.values))
    at, words = int(moves.argmax()) + 1, f", in {len(moves):,} steps"
    if np.isclose(moves.max(), moves.min()):
        return words
    largest = f"from {course.value(at - 1)} to {course.value(at)} at {course.time(at)}"
    return f"{words}, the largest {largest}"


def _adapting(scenario: Scenario, policy: Policy, courses: Sequence[Course]) -> Iterator[str]:
    """Yield a clause on the decisions that are left to agents, if any are."""
    ranked = sorted(courses, key=lambda each: each.importance, reverse=True)
    ranked = [each for each in ranked if each.stem == "servers"][:_MOST_ADAPTING] or ranked[:1]
    moves = ", and ".join(f"the {key_label(x.key)} to go {_trend(x, 'about ')}" for x in ranked)
    replans = scenario.adapt.operator != "fixed" or scenario.adapt.owner != "fixed"
    if replans and (not policy or _open(policy, _fixed(scenario, policy))):
        yield "then replan as demand moves" + f", and expect {moves}" * bool(moves)
    elif moves:
        yield f"expect {moves}"


def _notice(
    scenario: Scenario, planned: Sequence[Course], adapting: Sequence[Course]
) -> Iterator[str]:
    """Yield a clause on how long before they start servers must be ordered, if any are."""
    adapt = scenario.adapt
    ordered = planned if "hiring_delay" in adapt.model_fields_set else ()
    hired = (x for x in (ordered if adapt.operator == "fixed" else adapting) if x.stem == "servers")
    lead = adapt.hiring_delay * (adapt.every or scenario.run.period or 0)
    if lead and any((np.diff(each.values) > 0).any() for each in hired):
        yield f"order each new server {lasting(lead)} ahead"


def basis_in_words(
    scenario: Scenario,
    policy: Mapping[str, object],
    searched: Collection[str] = (),
    search: str = "the search chose",
) -> str:
    """Return a sentence on which decisions the user fixed, and who chose the others.

    Args:
        scenario: What the user gave.
        policy: Those of its decisions that are neither fixed nor searched are theory's.
        searched: The scenario's keys that a search moved, even if the scenario gives them.
        search: The words that lead up to those.
    """
    tried = {_decision(key): key for key in searched}
    taken = {*tried, *overruled(scenario)}
    fixed = {name: key for name, key in _fixed(scenario, policy).items() if name not in taken}
    solved = [f"policy.{key}" for key in _open(policy, {*fixed, *taken})]
    groups = {"you fixed": fixed.values(), "theory chose": solved, search: tried.values()}
    clauses = [f"{who} {_names(keys)}" for who, keys in groups.items() if keys]
    if not (solved or tried):
        clauses.append("nothing was searched")
    return capital("; ".join(clauses)) + "."


def _fixed(scenario: Scenario, policy: Mapping[str, object]) -> dict[str, str]:
    """Return the key of each decision that the scenario states or schedules, by its `_decision`."""
    document = written(scenario)
    left_out = {*MARKETING, *stand_ins(document)}
    stated = [key.removeprefix("market.") for key, _ in flatten(document) if key not in left_out]
    return {
        _decision(key): key
        for key in (*stated, *(each.key for each in scenario.changes))
        if _is_decision(scenario, key)
        if decision_of(key) or _decision(key) not in policy  # servers = "best" is left to theory
    }


def _open(policy: Mapping[str, object], taken: Collection[str]) -> list[str]:
    """Return the operator's decisions that are in use, and not ``taken``."""
    return [key for key, value in policy.items() if value and is_ordered(key) and key not in taken]


def _decision(key: str) -> str:
    """Return a key's name in a policy, which is the same however the scenario states it."""
    key = key.removeprefix("market.")
    table, _, rest = key.partition(".")
    row, _, stem = rest.rpartition(".")
    return decision_of(key) or (f"{stem}.{row}" if table in ("facilities", "streams") else key)


def _names(keys: Iterable[str]) -> str:
    """Return decisions by name. One that is made in several places is named once."""
    groups: dict[str, list[str]] = {}
    for key in keys:
        groups.setdefault(key_label(key, owner=False), []).append(key)
    names = [
        f"the {name} in {len(keys):,} places" if keys[1:] else f"the {key_label(keys[0])}"
        for name, keys in groups.items()
    ]
    if len(names) <= _MOST_NAMES:
        return series(names, _MOST_NAMES)
    return f"{sum(map(len, groups.values())):,} decisions, among them {series(names[:2])}"
