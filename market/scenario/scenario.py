"""A scenario that has been read and validated."""

import copy
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from analytics.errors import InputError
from market.base import limits
from market.base.glossary import Glossary
from market.base.messages import UnknownKeyError, blame, suggest, validate
from market.base.text import decode, read_bytes
from market.base.units import Units, using
from market.base.workers import end_idle_workers
from market.kinds import find_kind
from market.kinds.base import Kind
from market.scenario.demand import (
    replaced_by_users,
    with_demand_key,
    with_rate_filled_in,
    with_values,
)
from market.scenario.no_effect import EffectCheck
from market.scenario.own_code import (
    OwnCode,
    Policies,
    check_parameters,
    own_code,
    parameter_keys,
    record,
)
from market.scenario.recruitment import check_recruitment, without_users
from market.scenario.stand_ins import stand_in_warnings, stand_ins
from market.schema.about import About
from market.schema.adapt import Adapt
from market.schema.changes import Change
from market.schema.document import Document, flatten, has_text, overlay, parse, set_key, tidy
from market.schema.fields import Section, Variability, Whole, terms_of
from market.schema.growth import GLOSSARY, KEYS_OF_DIFFERENCES, GrowthSettings
from market.schema.promises import Promise
from market.schema.recruitment import GLOSSARY as PROVIDERS_GLOSSARY
from market.schema.recruitment import MARKETING_TERMS, Recruitment
from market.schema.rules import RuleRecord
from market.schema.run_settings import RunSettings
from market.schema.stress_settings import StressSettings
from policies.adaptive.state import Policy

FORMAT = 1
PART_SETTING = re.compile(r"parts\.[^.]+\.policy\.")  # a key under [market] that is a decision
# Not found by import, since the runs/out of a user's own folder could stand in for the package.
EXAMPLES = Path(__file__).parents[2] / "runs"


class _Outline(About):
    format: Whole = Field(FORMAT, ge=1)
    kind: str
    market: Document = Field(description="It is the [market] table, with the parameters.")
    policy: Document = Field(default_factory=dict)
    actual: Document = Field(default_factory=dict)
    run: RunSettings = Field(default_factory=RunSettings)
    changes: list[Change] = Field(default_factory=list, max_length=1000)
    growth: GrowthSettings | None = None
    adapt: Adapt = Field(default_factory=Adapt)
    promises: list[Promise] = Field(default_factory=list, max_length=1000)
    stress: StressSettings = Field(default_factory=StressSettings)
    stand_ins: dict[str, float | list[float]] = Field(default_factory=dict, max_length=10_000)
    rules: list[RuleRecord] = Field(default_factory=list, max_length=1000)


TOP_KEYS = frozenset(_Outline.model_fields)


@dataclass(frozen=True, repr=False)
class Scenario:
    """A market, what is held of its policy, and how to simulate it. `load` makes one.

    Attributes:
        name: The file's or example's name.
        market: The world as the planner believes it. With growth, demand is the first users'.
        actual: The world that is simulated.
        policy: The decisions that are held; the others are None.
        run: The settings of ``[run]``.
        growth: Those of ``[growth]``, with its ``key``; None if demand is as stated.
        recruitment: Those of ``[growth.providers]``; None if every provider can work.
        cash: ``growth.cash``, which a market may have without users.
        about: Its title, description and units.
        rules: The record of the user's own rules and agents, with the rules' parameters.
    """

    name: str
    market: Any
    actual: Any
    policy: Any
    run: RunSettings
    changes: tuple[Change, ...]
    adapt: Adapt
    promises: tuple[Promise, ...]
    stress: StressSettings
    _kind: str
    _document: Document
    _source: str
    _warnings: tuple[str, ...] = ()
    _set_keys: tuple[str, ...] = field(default=(), compare=False)
    growth: GrowthSettings | None = None
    about: About = field(default_factory=About)
    recruitment: Recruitment | None = None
    cash: float | None = None
    rules: tuple[RuleRecord, ...] = ()
    _code: OwnCode = field(default_factory=dict, compare=False)

    @property
    def kind(self) -> str:
        """The kind of market."""
        return self._kind

    def to_dict(self) -> Document:
        """Return the scenario with its defaults written out, as `load` takes it."""
        sections = self.about.model_dump() | {
            "market": self.market.model_dump(exclude_none=True),
            "policy": self.policy.model_dump(exclude_none=True),
            "actual": copy.deepcopy(self._document.get("actual")),
            "run": self.run.model_dump(exclude_none=True),
            "changes": [change.model_dump(exclude_none=True) for change in self.changes],
            "growth": growth_keys(self),
            "adapt": self.adapt.model_dump(
                exclude_defaults=not self.adapt.active, exclude_none=True
            ),
            "promises": [promise.model_dump(exclude_none=True) for promise in self.promises],
            "stress": self.stress.model_dump(exclude_defaults=True),
            "stand_ins": copy.deepcopy(self._document.get("stand_ins")),
            "rules": [each.model_dump(exclude_none=True) for each in self.rules],
        }
        return {"format": FORMAT, "kind": self.kind} | {
            name: section for name, section in sections.items() if section
        }

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}, a {self.kind} market>"


Source = Scenario | str | os.PathLike[str] | Mapping[str, object]


def growth_keys(scenario: Scenario) -> Document:
    """Return ``[growth]`` with its defaults written out, whichever sides it has."""
    if scenario.growth:
        return scenario.growth.model_dump(exclude_none=True)
    keys = {
        "cash": scenario.cash,
        "providers": scenario.recruitment and scenario.recruitment.model_dump(),
    }
    return {name: value for name, value in keys.items() if value is not None}


def grows(scenario: Scenario) -> bool:
    """Return whether it has users, or recruits its providers, or both."""
    return bool(scenario.growth or scenario.recruitment)


def kind_of(scenario: Scenario) -> Kind:
    """Return the solver, predictions and layout of a scenario's kind."""
    return find_kind(scenario.kind)


def promises_of(scenario: Scenario, world: Variability, policy: Policy) -> list[Promise]:
    """Return the kind's promises and the scenario's own."""
    return [*kind_of(scenario).promises(world, policy), *scenario.promises]


def glossary_of(scenario: Scenario) -> Glossary:
    """Return what pages call a scenario's keys, decisions, metrics, streams and facilities."""
    own = kind_of(scenario).terms(scenario.actual)
    return replace(
        own,
        metrics={**own.metrics, **GLOSSARY, **PROVIDERS_GLOSSARY},
        keys={**terms_of(_Outline), **MARKETING_TERMS, **own.keys},
        moved=tuple(change.key for change in scenario.changes),
        stand_ins=any(own.key(x).unit.startswith("money") for x in stand_ins(scenario._document)),
        promised=tuple(promise.metric for promise in scenario.promises),
    )


def units_of(scenario: Scenario, *, page: bool = False) -> Units:
    """Return how a scenario's figures read. One with no units has percentages only on a page."""
    about = scenario.about
    return Units(
        about.time_unit,
        about.start,
        about.currency,
        glossary_of(scenario),
        kind_of(scenario).objective(scenario.actual),
        percent=page or bool(about.time_unit or about.currency),
        own_backticks="`" in scenario.name or has_text(scenario._document, "`"),
    )


def moves(scenario: Scenario) -> bool:
    """Return whether parameters or decisions change during a run."""
    decides = any(each.role == "Strategist" for each in scenario.rules)
    return bool(scenario.changes or scenario.adapt.active or grows(scenario) or decides)


def parameters_of(scenario: Scenario) -> dict[str, float]:
    """Return each parameter of the user's own rules, by its dotted key."""
    return {
        f"rules.{each.name}.{name}": value
        for each in scenario.rules
        for name, value in each.parameters.items()
    }


def varies_at_random(scenario: Scenario) -> bool:
    """Return whether some parameter takes another path in each replication."""
    return any(each.shape == "random" for each in scenario.changes)


def written(scenario: Scenario) -> Document:
    """Return a copy of the scenario as its author wrote it."""
    return copy.deepcopy(scenario._document)


def changes_without(scenario: Scenario, keys: Collection[str]) -> list[Document]:
    """Return the entries of ``[[changes]]`` as `load` takes them, but for those of ``keys``."""
    kept = (each for each in scenario.changes if each.key not in keys)
    return [each.model_dump(exclude_none=True, exclude_defaults=True) for each in kept]


def renamed(scenario: Scenario, name: str) -> Scenario:
    """Return the scenario under another name."""
    return replace(scenario, name=name)


def with_code_of(scenario: Scenario, other: Scenario) -> Scenario:
    """Return a scenario that only records the user's code, with that code as ``other`` has it."""
    return replace(scenario, _code=other._code)


def reading_warnings(
    scenario: Scenario, varied: Iterable[str] = (), *, planning: bool = False
) -> tuple[str, ...]:
    """Return what was assumed in reading the file, its stand-ins, and its keys with no effect.

    Args:
        scenario: The scenario, with whatever `load` has set in it.
        varied: The dotted keys that an experiment varies. They are checked too, and a key to which
            they can give an effect gets no warning.
        planning: Whether a plan over time is made, which uses the operator's delay and cost.
    """
    with using(units_of(scenario)):
        read = (*scenario._warnings, *stand_in_warnings(scenario._document))
    if scenario.rules:  # which may use any key
        return read
    return (*read, *EffectCheck(scenario, varied, planning).warnings())


def keys_without_effect(scenario: Scenario, keys: Iterable[str]) -> dict[str, str]:
    """Return a message for each dotted key that has no effect, however all of ``keys`` vary."""
    return {} if scenario.rules else EffectCheck(scenario, keys).varied_keys()


def examples() -> dict[str, Path]:
    """Return the shipped examples by name."""
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}


def load(
    scenario: Source,
    settings: Mapping[str, object] | None = None,
    *,
    agents: Sequence[type] = (),
    policies: Policies | None = None,
) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: A path, the name of a shipped example, a dictionary shaped like the file, or a
            scenario already loaded.
        settings: Values that replace the scenario's, by dotted key: ``{"run.seed": 3}``. None
            removes a key. A rule's parameter has a key such as ``rules.price.slope``.
        agents: Your own subclasses of the classes in the ``agents`` package.
        policies: Your own rules, by the decision that each makes. The scenario carries these and
            the agents into every command, in place of any that it carried before.

    Raises:
        InputError: With a message that names the file, the key and the cure.
    """
    settings, code = settings or {}, own_code(agents, policies)
    set_keys = tuple(key for key, value in settings.items() if value is not None)
    carried = scenario._code if isinstance(scenario, Scenario) else {}
    if isinstance(scenario, Scenario):
        if not (settings or code):
            return scenario
        name, source, warnings = scenario.name, scenario._source, list(scenario._warnings)
        document = scenario._document
        set_keys = (*(key for key in scenario._set_keys if key not in settings), *set_keys)
    elif isinstance(scenario, Mapping):
        name, source, document, warnings = "", "", dict(scenario), []
    else:
        name, source = Path(scenario).stem, str(scenario)
        with blame(source):
            text, warnings = decode(read_bytes(_find(source), limits.SCENARIO_BYTES))
            document = parse(text)
    with blame(source):
        document = tidy(document)
        if code:
            warnings += record(document, code, carried)
            end_idle_workers()  # they may hold the user's module as it was before a reload
        for key, value in settings.items():
            _check_rule_key(document, key)
            set_key(document, key, value)
        built = _build(document, name, source, tuple(warnings), set_keys)
        code = code or carried
        kept = {each.name: code[each.name] for each in built.rules if each.name in code}
        check_parameters(built.rules, kept)
        return replace(built, _code=kept)


def _check_rule_key(document: Document, key: str) -> None:
    """Refuse a parameter's key if there is no rule, or if it lacks the ``rules`` in front."""
    if key.startswith("rules.") and not document.get("rules"):
        raise UnknownKeyError(f"{key}: there is no rule. Pass yours from Python, as policies=.")
    if key.partition(".")[0].lower() not in TOP_KEYS:
        for meant in parameter_keys(document, key.rpartition(".")[2].lower()):
            raise UnknownKeyError(f"{key}: unknown key. Did you mean {meant}?")


def _find(source: str) -> Path:
    path, shipped = Path(source), examples()
    if source in shipped and not os.path.isfile(path):  # noqa: PTH113
        return shipped[source]
    if not os.path.lexists(path):
        hint = suggest(path.stem, shipped, "The examples are")
        if os.path.lexists(f"{source}.toml"):
            hint = f"Did you mean {source}.toml?"
        raise InputError(f"there is no such file or example. {hint}")
    return path


def _build(
    document: Document, name: str, source: str, warnings: tuple[str, ...], set_keys: tuple[str, ...]
) -> Scenario:
    version = document.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"format: the file is in format {version}, and this release reads up to {FORMAT}. "
            "Upgrade the program."
        )
    if "kind" in document or set(document) <= TOP_KEYS:
        kind = find_kind(document.get("kind"))
        for key in (key for key in document if key in kind.market.model_fields):
            raise UnknownKeyError(
                f"{key}: unknown key here. It belongs in [market], as market.{key}."
            )
    alone = without_users(document.get("growth"))
    users = None if alone else document.get("growth") or None
    outline = validate(_Outline, document | {"growth": users}, "")
    stated = alone or outline.growth
    recruitment, cash = (stated.providers, stated.cash) if stated else (None, None)
    if outline.start and not outline.time_unit:
        raise InputError('start: a date needs the unit of time. Add one, as in time_unit = "days".')
    if outline.start:  # TOML has dates, but JSON has none
        document["start"] = outline.start
    market, actual, growth = _worlds(outline, kind)
    for role in outline.adapt.active:
        if role not in (roles := kind.active_roles(market)):
            cure = f" {kind.cures[role]}" if role in kind.cures else ""
            raise InputError(
                f"adapt.{role}: nobody in this market plays that role. Remove it. "
                f"The roles here are: {', '.join(roles) or 'none'}.{cure}"
            )
    held = validate(kind.held, outline.policy, "policy")
    movable = movable_keys(actual, held, growth, recruitment) if outline.changes else {}
    changes = tuple(_with_schema_key(change, movable) for change in outline.changes)
    driven = [growth.key] if growth and growth.key else []
    if growth:
        _check_growth(growth, actual, [change.key for change in changes])
    if recruitment:
        check_recruitment(recruitment, kind, (market, actual), [change.key for change in changes])
    try:
        actual.check_demand([*driven, *(change.key for change in changes if change.raises_zero)])
    except InputError as error:
        raise InputError(f"{'actual' if outline.actual else 'market'}.{error}") from None
    kind.check(market, actual, held, {change.key for change in changes})
    return Scenario(
        name or kind.name, market, actual, held, outline.run, changes, outline.adapt,
        tuple(outline.promises), outline.stress, kind.name, document, source, warnings, set_keys,
        growth, About(**{name: getattr(outline, name) for name in About.model_fields}),
        recruitment, cash, tuple(outline.rules),
    )  # fmt: skip


def _worlds(outline: _Outline, kind: Kind) -> tuple[Any, Any, GrowthSettings | None]:
    """Return the market as believed and as it is, and the growth that sets their demand."""
    growth, stated = outline.growth, outline.market
    if growth:
        stated = with_rate_filled_in(stated, kind, growth)
    market = validate(kind.market, stated, "market")
    actual = market
    for key in (key for key, value in flatten(outline.actual) if value is None):
        raise InputError(f"actual.{key}: it needs a value. Give one, or leave the key out.")
    if outline.actual:
        actual = validate(kind.market, overlay(stated, outline.actual), "actual")
    if growth:
        growth = with_demand_key(growth, kind, actual)
        opening = replaced_by_users(actual, growth, growth.users)
        market = with_values(market, opening)
        actual = with_values(actual, opening) if outline.actual else market
    return market, actual, growth


def numeric_keys(section: Section) -> dict[str, float]:
    """Return every dotted key of a section that holds one number."""
    numbers: Document = {}
    for key, value in flatten(section.model_dump()):
        if isinstance(value, list) and len(value) <= 50:
            numbers |= {f"{key}.{at}": entry for at, entry in enumerate(value)}
        else:
            numbers[key] = value
    return {key: value for key, value in numbers.items() if type(value) in (int, float)}


def _check_growth(growth: GrowthSettings, world: Variability, moving: list[str]) -> None:
    if not (growth.users or growth.marketing or "growth.marketing" in moving):
        raise InputError(
            "growth.users: nobody would ever be a user. Give some, or growth.marketing."
        )
    if growth.key not in numeric_keys(world):
        raise InputError(
            f"market.{growth.key}: there are no users at the start, so give the rate to plan for."
        )
    if growth.key in moving:
        raise InputError(
            f"changes: users bring {growth.key}, so it cannot be moved. Move growth.visit_rate."
        )
    if "growth.users" in moving:
        raise InputError("changes: growth.users is only the start. Move growth.marketing instead.")
    if "growth.cash" in moving:
        raise InputError("changes: growth.cash is only the money at the start. Remove the change.")


def movable_keys(
    actual: Section,
    held: Section,
    growth: GrowthSettings | None,
    recruitment: Recruitment | None = None,
) -> dict[str, float]:
    """Return every key that ``[[changes]]`` can move, with its stated value.

    Of a rate in which users differ that is the mean, and each user's own moves in proportion.
    """
    numbers = numeric_keys(actual)
    sections = {
        "policy": held,
        "growth": growth and growth.by_means(),
        "growth.providers": recruitment,
    }
    for name, section in sections.items():
        own = numeric_keys(section) if section else {}
        numbers |= {f"{name}.{key}": value for key, value in own.items()}
    return numbers


def decision_of(key: str) -> str:
    """Return the decision that a key of ``[[changes]]`` dictates; "" if it is no decision."""
    if found := PART_SETTING.match(key):
        return f"{key.split('.')[1]}.{key[found.end() :]}"
    return key.removeprefix("policy.") if key.startswith("policy.") else ""


def _with_schema_key(change: Change, known: dict[str, float]) -> Change:
    """Return ``change`` with its key spelt as the schema spells it."""
    key = change.key.strip().removeprefix("market.").removeprefix("actual.")
    matches = [key] if key in known else [each for each in known if each.lower() == key.lower()]
    if key.lower().startswith(KEYS_OF_DIFFERENCES):
        raise InputError(
            f'changes: "{change.key}" says how users differ, which cannot move. Move '
            "growth.visit_rate or growth.churn, which scales every user's own rate."
        )
    if len(matches) != 1:
        raise InputError(
            f'changes: "{change.key}" is not a number that this scenario gives, in [market], or as '
            f"policy.KEY or growth.KEY. {suggest(key, known)}"
        )
    unlimited = known[matches[0]] == math.inf
    if unlimited and not (change.shape in ("step", "shock") or change.values):
        raise InputError(
            f'changes: "{change.key}" is inf, so it can only step. Start it at a number.'
        )
    return change.model_copy(update={"key": matches[0]})
