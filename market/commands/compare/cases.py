"""The cases of a comparison: their names, whether they can be compared, and their common length."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from analytics.errors import InputError
from market.base.labels import key_phrase
from market.base.messages import blame
from market.base.units import using
from market.base.wording import number, series, text
from market.experiments.designs import NAME, Cases, read_cases, table_name
from market.model.own_code import with_own_code
from market.model.run_spec import RunSpec, prepare
from market.model.sizing import Size, first_size, most_customers, with_horizon
from market.results.own_rules import own_name, parameters_in_words
from market.scenario.own_code import Policies
from market.scenario.scenario import Scenario, kind_of, load, moves, units_of
from market.schema.document import flatten

MOST_CASES = 40
_FEWEST_REPLICATIONS = 5
_LONGER = 10  # times the first round of a steady run, which would go on until it is precise
_NO_CHANGE = [{"key": "fixed_cost", "shape": "step", "factor": 1}]
_BUILT_IN = "built-in policy"
_NOT_THE_MARKET = ("title", "description", "run", "stress")


@dataclass(frozen=True)
class Case:
    """A scenario, and what the result calls it."""

    name: str
    scenario: Scenario


def named_cases(
    scenarios: Sequence[Scenario],
    table: Cases | None,
    agents: Sequence[type],
    policies: Policies | Sequence[Policies] | None,
) -> list[Case]:
    """Return the scenarios as cases; or, with a table, each of them with each of its rows.

    With the user's own code, each is there with the built-in policy, and with each set of rules.

    Raises:
        InputError: If there are too few or too many, or if two have the same name.
    """
    sets = policies if isinstance(policies, Sequence) else [policies]
    several, cases = len(scenarios) > 1, list[Case]()
    for name, scenario in zip(_names(scenarios), scenarios, strict=True):
        own = [with_own_code(scenario, agents, each) for each in sets or [None]]
        rows = [] if table is None else read_cases(own[0], table)
        _check_count(max(len(cases) + len(rows), 2))
        with blame(table_name(table)):
            if agents or any(sets) or (scenario.rules and not (several or rows)):
                found = list(_beside_built_in(own, rows))
            else:
                found = [_with_row(own[0], row) for row in rows]
        found = [replace(x, name=f"{name}, {x.name}") if several else x for x in found]
        cases += found or [Case(name, own[0])]
    _check_count(len(cases))
    for name in (name for name, uses in Counter(x.name for x in cases).items() if uses > 1):
        place = "in the column name" if table is not None else 'as in title = "Plan B"'
        raise InputError(f'two cases are named "{name}". Give each its own name, {place}.')
    return cases


def _check_count(count: int) -> None:
    if count < 2:
        raise InputError(
            "there is nothing to compare. Name two scenarios or more, or add --cases FILE with a "
            "row for each case."
        )
    if count > MOST_CASES:
        raise InputError(
            f"there are {count:,} cases, and the limit is {MOST_CASES}. Use market sweep to narrow "
            "them down."
        )


def _names(scenarios: Sequence[Scenario]) -> list[str]:
    """Return each title. Without one, or where two share it, the file's name or path serves.

    Versions of one scenario with different code of the user's are named after that code.
    """
    origins = {(each.about.title, each.name, each._source) for each in scenarios}
    if len(origins) == 1 < len(scenarios) and any(each.rules for each in scenarios):
        return _rule_names(scenarios)
    files = [each.name if each._source or each.name != each.kind else "" for each in scenarios]
    names = [x.about.title or files[at] or f"case {at + 1}" for at, x in enumerate(scenarios)]
    for others in (files, [each._source for each in scenarios]):
        uses = Counter(names)
        pairs = zip(names, others, strict=True)
        names = [other if uses[name] > 1 and other else name for name, other in pairs]
    return names


def _beside_built_in(own: list[Scenario], rows: Sequence[Mapping[str, object]]) -> Iterator[Case]:
    """Yield each row with the built-in policy, and then in each of the ``own`` scenarios.

    Rows that differ only in the rules' parameters share their built-in case. If a rule makes a
    side of the market learn, it learns in that case too.
    """
    built_in = load(max(own, key=lambda each: len(each.adapt.active)), {"rules": None})
    seen = []
    for row in rows or [{}]:
        shared = {key: x for key, x in row.items() if key != NAME and not key.startswith("rules.")}
        tunes = any(key.startswith("rules.") for key in row)
        if shared not in seen:
            seen.append(shared)
            case = _with_row(built_in, shared if tunes else row)
            yield replace(case, name=f"{case.name}, {_BUILT_IN}" if shared else _BUILT_IN)
        for name, scenario in zip(_rule_names(own), own, strict=True):
            case = _with_row(scenario, row)
            if not (tunes and len(own) == 1):
                case = replace(case, name=f"{case.name}, {name}" if row else name)
            yield case


def _rule_names(own: Sequence[Scenario]) -> list[str]:
    """Return a name for each set of rules. Those of one name get their parameters, or a number."""
    names = [" and ".join(own_name(x) or f"{x.name} rule" for x in each.rules) for each in own]
    values = [", ".join(filter(None, map(parameters_in_words, each.rules))) for each in own]
    for extras in (values, range(1, len(own) + 1)):
        uses, pairs = Counter(names), zip(names, extras, strict=True)
        names = [f"{name} ({extra})" if uses[name] > 1 and extra else name for name, extra in pairs]
    return [name or _BUILT_IN for name in names]


def _with_row(scenario: Scenario, row: Mapping[str, object]) -> Case:
    settings = {key: value for key, value in row.items() if key != NAME}
    with using(units_of(scenario)):
        spelt_out = series([key_phrase(*each) for each in settings.items()]) or "as it is"
    name = str(row.get(NAME) or row.get("title") or spelt_out)
    with blame(f'the case "{name}"'):
        return Case(name, load(scenario, settings))


def check_comparable(cases: Sequence[Case]) -> None:
    """Refuse cases whose results would mean different things."""
    _check_same(
        cases,
        "objective",
        lambda each: kind_of(each).objective(each.actual),
        "Compare markets that are run for the same thing.",
    )
    for key in ("time_unit", "currency", "start"):
        cure = "Give all the same, and their figures to match."
        _check_same(cases, key, lambda each, key=key: getattr(each.about, key), cure)  # type: ignore[misc]


def _check_same(
    cases: Sequence[Case], what: str, value_of: Callable[[Scenario], object], cure: str
) -> None:
    values = {value_of(each.scenario): each.name for each in reversed(cases)}
    if len(values) > 1:
        first, second, *_ = (
            f'{"not given" if value is None else text(value)} in "{name}"'
            for value, name in reversed(values.items())
        )
        raise InputError(f"the cases cannot be compared: {what} is {first}, but {second}. {cure}")


def on_equal_terms(cases: Sequence[Case]) -> tuple[list[Case], Size]:
    """Return the cases with one seed and one horizon, and the size of the largest's first round.

    If any market moves, those that do not are given a change that changes nothing. All are then
    run from empty, and have their promises judged in every period.

    Raises:
        InputError: If the figures depend on the horizon, and the cases state different ones.
    """
    specs = []
    for case in cases:
        with blame(f'the case "{case.name}"'):
            specs.append(prepare(case.scenario))
    timed = [at for at, spec in enumerate(specs) if spec.transient]
    stated = [cases[at] for at in timed or range(len(cases)) if cases[at].scenario.run.horizon]
    if timed:
        cure = "Give all the same, as with --set run.horizon=TIME."
        _check_same(stated, "run.horizon", lambda each: each.run.horizon, cure)
    sizes = [first_size(spec, unstable=False) for spec in specs]
    replications = max(
        _FEWEST_REPLICATIONS,
        max(each.scenario.run.replications or 0 for each in cases) or sizes[0].replications,
    )
    horizon = max((each.scenario.run.horizon or 0.0 for each in stated), default=0.0)
    if not horizon and timed:
        horizon = max(sizes[at].spec.horizon for at in timed)
    elif not horizon:
        horizon = min(_steady_horizon(each.spec, replications) for each in sizes)
    any_moves, equal = any(moves(each.scenario) for each in cases), []
    for case in cases:
        settings: dict[str, object] = {"run.seed": cases[0].scenario.run.seed}
        if any_moves:
            settings["run.horizon"] = horizon
            settings |= {} if moves(case.scenario) else {"changes": _NO_CHANGE}
        equal.append(replace(case, scenario=load(case.scenario, settings)))
    largest = max((with_horizon(spec, horizon) for spec in specs), key=lambda x: x.customers)
    return equal, Size(largest, replications)


def _steady_horizon(spec: RunSpec, replications: int) -> float:
    affordable = most_customers(spec) / replications / max(spec.customers, 1)
    return spec.horizon * min(_LONGER, affordable)


def differing_settings(cases: Sequence[Case]) -> list[dict[str, object]]:
    """Return, for each case, its values of the keys on which the cases do not all agree."""
    documents = [
        {
            key: value
            for key, value in flatten(each.scenario.to_dict())
            if key.partition(".")[0] not in _NOT_THE_MARKET
        }
        for each in cases
    ]
    keys = dict.fromkeys(key for each in documents for key in each)
    differing = [key for key in keys if any(x.get(key) != documents[0].get(key) for x in documents)]
    return [{key: each.get(key) for key in differing} for each in documents]


def unequal_terms(cases: Sequence[Case]) -> Iterator[str]:
    """Yield a warning for each way in which the cases, as they were given, are not alike."""
    first, *others = cases
    if reseeded := [x.name for x in others if x.scenario.run.seed != first.scenario.run.seed]:
        yield (
            f"The seed of {quoted(reseeded)} is set aside. Every case runs from the seed "
            f"{number(first.scenario.run.seed)}, so that all meet the same customers."
        )
    promised = set(first.scenario.promises)
    if different := [x.name for x in others if set(x.scenario.promises) != promised]:
        yield (
            f"The promises of {quoted(different)} are not those of {quoted([first.name])}. Each "
            "case is held only to its own."
        )


def quoted(names: Sequence[str]) -> str:
    """Return the names of some cases as they stand in a sentence."""
    return series([f'"{name}"' for name in names], 3)
