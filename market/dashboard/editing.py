"""What the form's fields and buttons do. Each makes one event, with the words that tell of it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Concatenate, ParamSpec, TypeVar

from market.base.units import SECONDS, Units, current_units, lasting, percentage, using
from market.base.wording import listed
from market.dashboard import starters
from market.dashboard.draft import Draft, Edit, adding, setting
from market.dashboard.form_words import TITLES, field_name, row_name, spelt
from market.dashboard.pickers import Pickers
from market.dashboard.rows import (
    IDENTITY,
    RECRUITS,
    ROW_WORDS,
    USERS,
    Path,
    as_lists,
    has_users,
    identified,
    in_market,
    path_of,
    rewritten,
    rows_at,
    value_at,
)
from market.dashboard.schemas import field_of, holds, term_at
from market.dashboard.session import Session
from market.dashboard.typed import as_typed, from_typed
from market.scenario.scenario import kind_of, units_of
from market.schema.document import Document

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
_LONGEST_VALUE = 40  # characters, in the words for an edit
_SIDES: dict[Path, str] = {USERS: "the users", RECRUITS: "the recruitment of providers"}


def _as_one_step(
    method: Callable[Concatenate["Editor", Arguments], Returned],
) -> Callable[Concatenate["Editor", Arguments], Returned | None]:
    """Make a method read and edit the draft with no other edit between, in the draft's units.

    It does nothing once another scenario is open, in which the same identities mean other rows.
    """

    @wraps(method)
    def step(
        self: "Editor", /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Returned | None:
        with self.session.lock, using(self.units):
            return method(self, *args, **kwargs) if self.session.opening == self._opening else None

    return step


class Editor:
    """Edits the scenario, or the second policy.

    It is given paths, and reads all else from the draft of the moment. So a click is right even
    if the page that it came from is an edit or two behind.

    Attributes:
        said: The words for its last edit.
    """

    def __init__(self, session: Session, *, rival: bool = False) -> None:
        self.session, self._rival, self.said = session, rival, ""
        self._opening = session.opening

    @property
    def draft(self) -> Draft:
        return (self._rival and self.session.rival) or self.session.draft

    @property
    def pickers(self) -> Pickers:
        return Pickers(self.session, self.draft)

    @property
    def units(self) -> Units:
        """The last sound scenario's terms, with the unit of time that the draft has now."""
        unit = str(self.draft.tree.get("time_unit")).strip().lower()
        sound = units_of(self.session.scenario, page=True)
        return replace(sound, time_unit=unit if unit in SECONDS else None)

    def unit(self, path: Path) -> str:
        """Return a field's unit, which may be that of the key or the metric that it is about."""
        tree, glossary = self.draft.tree, current_units().glossary
        match path:
            case ("changes", row, "to" | "values"):
                return glossary.key(spelt(tree, value_at(tree, ("changes", row, "key")) or "")).unit
            case ("promises", row, "at_least" | "at_most"):
                metric = value_at(tree, ("promises", row, "metric")) or ""
                return glossary.metric(spelt(tree, metric)).unit
            case ("stress", "ranges", key):
                return glossary.key(spelt(tree, key)).unit
            case (_, "streams", row, "work" | "second_work") if self._at_unit_speed(row):
                return "time"
            case (*_, "onward", _):
                return "share"
        return term.unit if (term := term_at(tree, path)) else ""

    def _at_unit_speed(self, stream: str) -> bool:
        """Return whether all servers of a stream have the rate 1, so that its work is a time."""
        market = self.draft.tree["market"]
        own = str(value_at(market, ("streams", stream, "facility")))
        facilities = rows_at(market, ("facilities",))
        used = [row for each, row in facilities.items() if each in own] or facilities.values()
        return all(row.get("service_rate", 1) == 1 for row in used)

    def typed(self, path: Path) -> str:
        """Return the text that a field shows."""
        value = value_at(self.draft.tree, path)
        if path[-1] == "orders":
            value = rewritten(value, partial(spelt, self.draft.tree))
        return as_typed(value, self.unit(path))

    @_as_one_step
    def type(self, path: Path, text: str) -> None:
        """Set a field to what was typed in it."""
        if not self._exists(path):
            return
        tree, found = self.draft.tree, field_of(self.draft.tree, path)
        annotation = found[0].model_fields[found[1]].annotation if found else None
        if holds(annotation, str):
            value: object = text.strip() or None
        else:
            only_list = holds(annotation, list) and not holds(annotation, float)
            if text.strip() and (only_list or path[:2] == ("stress", "ranges")):
                text = text if text.lstrip().startswith("[") else f"[{text}]"
            value = from_typed(text, self.unit(path))
        if path[-1] == "orders":
            value = rewritten(value, partial(identified, tree, "streams"))
        self._set(path, value, text.strip())

    @_as_one_step
    def choose(self, path: Path, value: object, words: str = "") -> None:
        """Set a field to one of its choices, which ``words`` name, or with None clear it."""
        if not self._exists(path):
            return
        row, others = value_at(self.draft.tree, path[:-1]) or {}, {}
        if path[0] == "changes" and path[-1] == "shape":  # each shape has keys of its own
            fresh = starters.change_row(row.get("key", ""), str(value), self._horizon)
            others = dict.fromkeys(row) | fresh
        elif path[-1] == "facility" and path[0] == "market":
            several = isinstance(value, list)
            others = {"routing": (row.get("routing") or "shortest") if several else None}
        edits = (setting((*path[:-1], key), each) for key, each in others.items())
        self._set(path, value, words, *edits)

    @_as_one_step
    def choose_several(self, path: Path, chosen: list[str]) -> None:
        """Set the facilities of a stream, the places that it leads to, or the keys with ranges."""
        if not self._exists(path):
            return
        words = listed([self.pickers.words(path, each) for each in chosen])
        if path[-1] == "facility":
            self.choose(path, chosen if chosen[1:] else next(iter(chosen), None), words)
            return
        before = value_at(self.draft.tree, path) or {}
        table = {each: before[each] for each in chosen if each in before}
        for each in (each for each in chosen if each not in before):
            if path[-1] == "onward":
                table[each] = starters.next_share(table)
            else:
                stated = self.pickers.numbers().get(each, 1)
                table[each] = [float(f"{share * stated:.3g}") for share in (0.8, 1.2)]
        self._set(path, table or None, words)

    def _set(self, path: Path, value: object, words: str, *before: Edit) -> None:
        tree = self.draft.tree
        if not before and value == value_at(tree, path):
            return
        name = field_name(tree, path)
        if path[0] in ("actual", "policy"):
            name += f" under {TITLES[path[0]]}"
        short = words if len(words) <= _LONGEST_VALUE else f"{words[:_LONGEST_VALUE]}…"
        said = f"Cleared {name}" if value is None else f"Set {name} to {short}"
        if path[-1] == "onward":
            said = f"Linked {row_name(tree, path[:-1])} to {short or 'nothing'}"
        elif path[-1] == "name" and value:
            said = f"Renamed {row_name(tree, path[:-1])} to {short}"
        self._edit(said, *before, setting(path, value))

    @_as_one_step
    def add(self, table: Path, beside: str | None = None, kind: str = "admission") -> str | None:
        """Add a row with no more than it needs, and return its identity. A part is of ``kind``."""
        if not self._exists(table):
            return None
        tree, pickers, what = self.draft.tree, self.pickers, table[-1]
        other = rows_at(tree, table).get(beside or "", {})
        if what == "changes":
            keys = pickers.options((*table, "", "key")) or []
            key = next(iter([each for each in pickers.demands() if each in keys] or keys), None)
            row = starters.change_row(key or "", "step", self._horizon) | {"key": key}
        elif what == "promises":
            row = self._new_promise()
        elif what == "parts":
            row = starters.new_part(kind)
        else:
            row = starters.new_row(what, other)
        if what == "streams":
            first = next(iter(rows_at(tree, ("market", "facilities"))), None)
            row |= {key: other[key] for key in ("routing",) if key in other}
            row["facility"] = other.get("facility", first)
        return self._add(table, row, "Added")

    @_as_one_step
    def copy(self, path: Path) -> str | None:
        """Add a row with all the values of another, and return its identity."""
        if not self._exists(path):
            return None
        verb = f"Copied {row_name(self.draft.tree, path)} as"
        return self._add(path[:-1], as_lists(value_at(self.draft.tree, path)), verb)

    def _add(self, table: Path, row: Document, verb: str) -> str:
        identity, word = self.draft.next_identity(), ROW_WORDS[table[-1]]
        if table[0] == "market":
            row = row | {"name": self._unused_name(word)}
        name = row.get("name") or f"{word} {len(rows_at(self.draft.tree, table)) + 1}"
        self._edit(f"{verb} {name}", adding(table, row))
        return identity

    def _new_promise(self) -> Document:
        scenario, metrics = self.session.scenario, self.pickers.metrics()
        for identity, row in rows_at(self.draft.tree, ("market", "streams")).items():
            if "deadline" in row and f"on_time.{identity}" in metrics:
                return {"metric": f"on_time.{identity}", "at_least": 0.8}
        kind = kind_of(scenario)
        limit = {"at_most": 1} if kind.minimises(scenario.actual) else {"at_least": 0}
        return {"metric": kind.objective(scenario.actual), **limit}

    @_as_one_step
    def add_step(self, after: str) -> tuple[str, str] | None:
        """Add a stream and its facility behind a stream, and return their identities."""
        streams, facilities = ("market", "streams"), ("market", "facilities")
        if not self._exists((*streams, after)):
            return None
        tree = self.draft.tree
        before = rows_at(tree, streams)[after]
        served_at = value_at(tree, (*facilities, str(before.get("facility")))) or {}
        desk, step = self.draft.next_identity(), self.draft.next_identity(1)
        staff = {"name": self._unused_name("desk"), **starters.new_row("facilities", served_at)}
        row: Document = {"name": self._unused_name("step"), "facility": desk}
        row["work"] = self._service_time(before, served_at)
        share = starters.next_share(before.get("onward", {}))
        self._edit(
            f"Added {row['name']} at {staff['name']}, for {percentage(share)} of those served at "
            f"{row_name(tree, (*streams, after))}",
            adding(facilities, staff),
            adding(streams, row),
            setting((*streams, after, "onward", step), share),
        )
        return step, desk

    @staticmethod
    def _service_time(stream: Document, facility: Document) -> object:
        work, rate = stream.get("work", 1), facility.get("service_rate", 1)
        known = all(type(each) in (int, float) and each > 0 for each in (work, rate))
        return (work if rate == 1 else work / rate) if known else 1

    @_as_one_step
    def remove(self, path: Path) -> None:
        """Remove a row, the users or the recruitment of providers, with all that refers to it."""
        draft, growth = Draft(self.draft.data), self.session.scenario.growth
        if value_at(draft.tree, path) is None:
            return
        edits = []
        if growth and "growth" in draft.tree:
            driven = draft.reference(growth.key or "")
            if path[-1] in IDENTITY.findall(driven):  # unnamed, they would pass to another row
                edits.append(setting(("growth", "key"), driven))
                draft.apply(edits[0])
            elif path == ("growth",) and value_at(draft.tree, path_of(driven)) is None:
                edits.append(setting(path_of(driven), self.pickers.numbers().get(driven)))
        what = _SIDES.get(path) or row_name(draft.tree, path)
        lost = _in_words(draft.tree, draft.referring(path))
        if path[0] == "market" and value_at(draft.tree, ("actual", *path[1:])):
            lost.append(f"its values under {TITLES['actual']}")
        also = f", and with it {listed(lost, 6)}" if lost else ""
        edits.append(setting(path, None))
        if path == USERS and value_at(draft.tree, RECRUITS) is not None:
            kept = {x: value_at(draft.tree, ("growth", x)) for x in ("providers", "cash")}
            edits.append(setting(USERS, {key: x for key, x in kept.items() if x is not None}))
        elif path == RECRUITS and not has_users(draft.tree):
            edits.append(setting(USERS, None))  # the cash goes too
        self._edit(f"Removed {what}{also}", *edits)

    @_as_one_step
    def clear(self, words: str, paths: list[Path]) -> None:
        """Clear several fields and remove several changes, as one step."""
        self._edit(words, *(setting(path, None) for path in paths))

    @_as_one_step
    def add_growth(self) -> str | None:
        """Let the first demand double over a run of set length, and return that change."""
        if not (key := next(iter(self.pickers.demands()), None)):
            return None
        identity, run = self.draft.next_identity(), self.draft.tree.get("run", {})
        horizon = self.session.scenario.run.horizon or starters.HORIZON
        clock = {"horizon": horizon, "period": horizon / starters.PERIODS}
        self._edit(
            f"Let demand double, in a run of {lasting(horizon)}",
            *(setting(("run", name), x) for name, x in clock.items() if name not in run),
            adding(("changes",), starters.change_row(key, "logistic", horizon)),
        )
        return identity

    @_as_one_step
    def add_users(self) -> None:
        """Let users bring the first demand."""
        horizon = self.session.scenario.run.horizon or starters.HORIZON
        for key, rate in [*self.pickers.demands().items()][:1]:
            users = {"key": key} | starters.users_for(rate, horizon)
            self._edit("Added users", setting(USERS, users | self.draft.tree.get("growth", {})))

    @_as_one_step
    def add_recruitment(self) -> None:
        """Let a platform's providers be recruited."""
        scenario = self.session.scenario
        table = starters.recruits_for(
            scenario.market.providers, scenario.run.horizon or starters.HORIZON
        )
        self._edit("Added the recruitment of providers", setting(RECRUITS, table))

    @property
    def _horizon(self) -> float:
        """A time within which a new change should show."""
        periods = (100 * watch.model.spec.period for watch in self.session.watches)
        return self.session.scenario.run.horizon or next(periods, 100.0)

    def _unused_name(self, stem: str) -> str:
        return starters.unused_name(stem, {*self.draft.names.values()})

    def _exists(self, path: Path) -> bool:
        """Return whether the draft still has every row on a path."""
        tree, own = self.draft.tree, in_market(path)
        rows = (own[: at + 2] for at, step in enumerate(own[:-1]) if step in ROW_WORDS)
        linked = self.draft.key(".".join(path)) is not None
        return linked and all(value_at(tree, each) is not None for each in rows)

    def _edit(self, words: str, *edits: Edit) -> None:
        self.said = words
        self.session.edit(words, *edits, rival=self._rival)


def _in_words(tree: Document, gone: list[Path]) -> list[str]:
    """Return words for the links, changes and promises that go with a row."""
    counts = Counter(path[0] for path in gone if path[0] in ROW_WORDS)
    words = [f"{n} {table if n > 1 else ROW_WORDS[table]}" for table, n in counts.items()]
    for path in gone:
        match path:
            case ("growth",):
                words.append("the users who brought its demand")
            case ("policy", _):
                words.append(f"its {field_name(tree, path)} under {TITLES['policy']}")
            case ("stress", table):
                words.append(f"its {table} for the stress test")
            case ("market", _, _, "orders"):
                words.append(f"its place in the {field_name(tree, path)}")
            case ("market", _, _, _):
                words.append(f"the link from {row_name(tree, path[:-1])}")
    return [*dict.fromkeys(words)]
