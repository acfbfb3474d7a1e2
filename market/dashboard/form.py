"""A form made from the scenario's schema."""

from collections.abc import Callable, Container
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import streamlit as st
from pydantic.fields import FieldInfo

from market.base.units import in_units, using
from market.base.wording import capital, series
from market.dashboard.editing import Editor
from market.dashboard.form_words import TITLES, in_form_words, row_name, spelt
from market.dashboard.markup import literal, pieces
from market.dashboard.overrides import Overrides
from market.dashboard.rows import (
    DECIDED_ROWS,
    RECRUITS,
    ROW_WORDS,
    USERS,
    Path,
    has_users,
    in_market,
    rows_at,
    value_at,
)
from market.dashboard.schemas import holds, is_list_at, schema_at, term_at
from market.dashboard.session import Session
from market.dashboard.typed import as_typed, is_length
from market.dashboard.widgets import after_typing, bound
from market.kinds.marketplace.parts import PARTS, Links
from market.scenario.scenario import kind_of
from market.scenario.template import choices
from market.schema.adapt import ROLES
from market.schema.changes import keys_of_shape
from market.schema.fields import Variability

_LONGEST_TEXT = 2_000
_MOST_FIELDS = 24  # of a table with one for each row; a longer one shows only the chosen row's
# The optional keys that most markets need. The others are folded away until they have a value.
_USUAL = {
    *("arrival_rate", "facility", "work", "patience", "price", "deadline", "onward"),
    *("servers", "server_cost", "streams", "facilities", "parts", "ranges", "spread"),
    *("users", "marketing", "word_of_mouth", "churn", "horizon", "period"),
}
_BLANKS = {"policy": "solved", "actual": "as planned"}  # what an empty field means there


@dataclass
class _View:
    """What one browser tab shows of the form.

    Attributes:
        chosen: The identity of the row that each list shows.
        note: Where the last button was, the session's revision after it, and what it did.
    """

    chosen: dict[Path, str] = field(default_factory=dict)
    note: tuple[Path, int, str] = ((), -1, "")


class Form:
    """Widgets that mirror a draft, each with its message under it."""

    def __init__(self, session: Session, *, rival: bool = False) -> None:
        self._session, self._editor = session, Editor(session, rival=rival)
        self._tree, self._messages = self._editor.draft.tree, self._editor.draft.messages
        self._pickers, self._overrides = self._editor.pickers, Overrides(self._editor)
        self._prefix = "rival" if rival else "scenario"
        self._view: _View = st.session_state.setdefault(f"form-{session.opening}", _View())

    def whole(self) -> None:
        """Show every section."""
        with using(self._editor.units):
            for section, title in TITLES.items():
                with st.expander(title, expanded=section == "market"):
                    self._section(section)

    def _section(self, section: str) -> None:
        editor, path = self._editor, (section,) if section else ()
        if section == "policy":
            st.caption("What you give is fixed, and the rest is solved.")
        elif section == "actual":
            st.caption("Where the simulated world differs from the one that was planned for.")
        elif section == "changes":
            self._button(
                "Add growth", path, editor.add_growth, disabled=not self._pickers.demands()
            )
        elif section == "growth":
            self._users()
            self._recruits()
            return
        if is_list_at(self._tree, path):
            self._rows(path)
        else:
            idle = set(ROLES) - set(self._roles()) if section == "adapt" else ()
            self._table(path, idle, fold=section not in ("", "policy", "adapt"))

    def _users(self) -> None:
        editor = self._editor
        if users := has_users(self._tree):
            self._button("Remove the users", USERS, editor.remove, USERS)
        else:
            self._button("Add users", USERS, editor.add_users, disabled=not self._pickers.demands())
        self._note(USERS)
        if users:
            self._table(USERS)
        else:
            self._below(USERS)

    def _recruits(self) -> None:
        if recruits := value_at(self._tree, RECRUITS) is not None:
            self._button("Stop recruiting providers", RECRUITS, self._editor.remove, RECRUITS)
        elif self._session.scenario.kind == "platform":
            self._button("Recruit the providers", RECRUITS, self._editor.add_recruitment)
        self._note(RECRUITS)
        if recruits:
            self._table(RECRUITS, fold=False)
        if not has_users(self._tree) and "growth" in self._tree:
            self._field(("growth", "cash"), self._fields(USERS)["cash"])

    def policy(self) -> None:
        """Show only what is decided, and who adapts."""
        with using(self._editor.units):
            self._table(("policy",), fold=False)
            for identity in rows_at(self._tree, ("market", "parts")):
                st.caption(literal(spelt(self._tree, identity)))
                self._table(("market", "parts", identity, "policy"), fold=False)
            self._table(("adapt",), {*self._fields(("adapt",))} - {*self._roles()}, fold=False)

    def _roles(self) -> tuple[str, ...]:
        return kind_of(self._session.scenario).active_roles(self._session.scenario.market)

    # Tables and lists

    def _fields(self, path: Path) -> dict[str, FieldInfo]:
        schema = schema_at(self._tree, path)
        return schema.model_fields if schema else {}

    def _table(self, path: Path, idle: Container[str] = (), *, fold: bool = True) -> None:
        """Show a table's fields. None with a value or a message is ``idle``, or folded away."""
        fields, usual, rare = self._fields(path), list[str](), list[str]()
        fixed = ("kind", "name", "policy") if path[:1] == ("actual",) else ("kind",)
        for name in sorted(fields, key=_own_fields_first):
            at = (*path, name)
            in_use = value_at(self._tree, at) is not None or self._is_faulty(at)
            if at == RECRUITS:  # which has a place of its own
                continue
            if len(path) > 1 and name in fixed and not (name == "policy" and in_use):
                continue
            if in_use or name not in idle:
                needed = name in _USUAL or fields[name].is_required()
                (usual if in_use or needed or not fold else rare).append(name)
        # In a container, fields come and go without moving the fold below, which would close it.
        with st.container() if rare else nullcontext():
            self._below(path)
            for name in usual:
                self._entry((*path, name), fields[name])
        if rare:
            with st.expander("More"):
                for name in rare:
                    self._entry((*path, name), fields[name])

    def _entry(self, path: Path, info: FieldInfo) -> None:
        if is_list_at(self._tree, path):
            with st.container(border=True):
                self._rows(path)
        elif schema_at(self._tree, path):
            st.caption("Its policy. What you give is fixed, and the rest is solved.")
            self._table(path, fold=False)
        elif path[0] == "policy" and holds(info.annotation, dict):
            self._decisions(path)
        elif path == ("stress", "draws"):
            self._draws(path)
        else:
            self._field(path, info)

    def _decisions(self, path: Path) -> None:
        """Show a table of ``[policy]`` that has a value for each stream or facility."""
        table = ("market", DECIDED_ROWS[path[-1]])
        rows = rows_at(self._tree, table)
        for identity in rows:
            at = (*path, identity)
            if len(rows) <= _MOST_FIELDS or identity == self._chosen(table) or self._is_faulty(at):
                title = self._title(at, f" of {spelt(self._tree, identity)}")
                self._text(at, title, f"as under {TITLES['market']}")
                self._below(at)
        self._message(path)

    def _draws(self, path: Path) -> None:
        """Name the inputs that are drawn together. Their lists are too long to edit here."""
        if drawn := value_at(self._tree, path):
            names = [f"the {self._pickers.words(path, each)}" for each in drawn]
            st.caption(literal(f"Drawn together, from the scenario's lists: {series(names)}."))
            self._button("Remove the draws", path, self._editor.choose, path, None)
            for at in (path, *((*path, each) for each in drawn)):
                self._below(at)

    def _chosen(self, table: Path) -> str | None:
        """Return the row that a list shows. In [actual] that is at first one that differs."""
        own = rows_at(self._tree, table)
        chosen, rows = self._view.chosen.get(table), rows_at(self._tree, in_market(table))
        return chosen if chosen in rows else next(iter(own), None)

    def _rows(self, table: Path) -> None:
        """Show one row of a list at a time, so that a thousand take no more room than three."""
        rows, chosen = rows_at(self._tree, in_market(table)), self._chosen(table)
        title, show = capital(table[-1]), partial(self._view.chosen.__setitem__, table)
        if rows:
            words = {
                each: f"{number}. {self._called(table, each)}"
                for number, each in enumerate(rows, 1)
            }
            binding = bound(self._key(table, "row"), chosen, show, words)
            st.selectbox(title, list(words), 0 if chosen else None, words.__getitem__, **binding)
        else:
            st.caption(f"{title}: none")
        if table[0] != "actual":
            self._row_buttons(table, chosen)
        with st.container():
            self._note(table)
            self._message(table)
            for each in [x for x in rows if x != chosen and self._is_faulty((*table, x))][:3]:
                name = literal(row_name(self._tree, (*table, each)))
                key = self._key((*table, each), "mend")
                st.button(f"Show what is wrong with {name}", key, on_click=after_typing(show, each))
        if chosen:
            self._row((*table, chosen))

    def _called(self, table: Path, identity: str) -> str:
        row, path = value_at(self._tree, (*table, identity)), (*table, identity)
        for subject in ("key", "metric"):
            if row and subject in row:
                return self._pickers.words((*path, subject), row[subject])
        return row_name(self._tree, path) + " (differs)" * (table[0] == "actual" and bool(row))

    def _row_buttons(self, table: Path, chosen: str | None) -> None:
        editor = self._editor
        with st.container(horizontal=True, gap="xsmall"):
            if table[-1] == "parts":
                add = partial(self._press, table, editor.add, table, None)
                binding = bound(self._key(table, "row") + "-add", None, add)
                words = "Add a part of the kind"
                st.selectbox(
                    words,
                    list(PARTS),
                    None,
                    placeholder=words,
                    label_visibility="collapsed",
                    **binding,
                )
            else:
                self._button("Add", table, editor.add, table, chosen)
            if chosen:
                self._button("Copy", table, editor.copy, (*table, chosen))
                self._button("Remove", table, editor.remove, (*table, chosen))
            if chosen and table == ("market", "streams"):
                self._button("Add a step", table, self._add_step, chosen)

    def _add_step(self, after: str) -> str | None:
        step, desk = self._editor.add_step(after) or (None, "")
        self._view.chosen["market", "facilities"] = desk
        return step

    def _row(self, path: Path) -> None:
        row, idle = value_at(self._tree, in_market(path)), set[str]()
        if path[-2] == "parts":
            st.caption(f"A part of the kind {row['kind'].strip().lower()}")
        if path[0] == "changes":
            idle = {*self._fields(path)} - keys_of_shape(str(row.get("shape")).strip().lower())
        self._table(path, idle, fold=path[0] in ("market", "actual"))

    def _links_to(self, stream: Path) -> None:
        """Show the shares that other rows send to a stream, since those are its demand too."""
        for table in ("streams", "parts"):
            for identity, row in rows_at(self._tree, ("market", table)).items():
                if stream[-1] in row.get("onward", ()) and identity != stream[-1]:
                    at = ("market", table, identity, "onward", stream[-1])
                    title = literal(f"Share who come on from {spelt(self._tree, identity)}")
                    self._text(at, title, prefix="link")
                    self._message(at)

    # Fields

    def _key(self, path: Path, prefix: str = "") -> str:
        """Return a widget's name, such as ``scenario-market-streams-3-work``."""
        return "-".join((prefix or self._prefix, *(step.strip("{}") for step in path)))

    def _title(self, path: Path, owner: str = "") -> str:
        """Return a field's label, with its unit unless the label says it."""
        term, unit = term_at(self._tree, path), self._editor.unit(path)
        label = capital(term.label if term else "") + owner
        said = unit.startswith("share") or unit in label.lower().split()
        return literal(label if said or not unit else f"{label} ({in_units(unit)})")

    def _field(self, path: Path, info: FieldInfo) -> None:
        title, term = self._title(path), term_at(self._tree, path)
        meaning = in_form_words(info.description or "", {**self._tree, "market": {}}, path[:1])
        meaning = meaning.replace("*", r"\*").replace("_", r"\_")
        blank, default = self._blank(path, info)
        words = {x: term.choices.get(x, x) if term else x for x in choices(info.annotation)}
        if (options := self._pickers.options(path)) is not None:
            self._picker(path, title, meaning, options)
        elif info.annotation is bool and not blank:
            ticked = value_at(self._tree, path)
            tick = partial(self._choose, path, {True: "yes", False: "no"})
            binding = bound(self._key(path), bool(default if ticked is None else ticked), tick)
            st.checkbox(title, help=meaning, **binding)
        elif holds(info.annotation, bool):
            self._choice(path, title, meaning, {True: "yes", False: "no"}, blank or "no")
        elif words and not (holds(info.annotation, int) or holds(info.annotation, float)):
            unset = None if info.is_required() else blank or words.get(default, "none")
            self._choice(path, title, meaning, words, unset)
        else:
            hint = blank or as_typed(default, self._editor.unit(path)).removesuffix(".0")
            self._text(path, title, hint or ("" if info.is_required() else "none"), meaning)
        self._below(path)
        if path[:2] == ("market", "streams") and path[-1] == "arrival_rate":
            self._links_to(path[:-1])

    def _blank(self, path: Path, info: FieldInfo) -> tuple[str, Any]:
        """Return words for what an empty field means, or else the default that it stands for."""
        if blank := _BLANKS.get(path[0]) or _BLANKS.get(path[-2] if path[1:] else ""):
            return blank, None
        inherits = len(path) == 4 and path[1] in ("streams", "parts")
        if inherits and path[-1] in Variability.model_fields:
            shared = ("market", path[-1])
            if value_at(self._tree, shared) is not None:
                return f"{self._editor.typed(shared)[:20]}, as the whole market", None
        return "", None if info.is_required() else info.default

    def _text(
        self, path: Path, title: str, hint: str = "", meaning: str = "", prefix: str = ""
    ) -> None:
        if len(typed := self._editor.typed(path)) > _LONGEST_TEXT:
            st.caption(f"{title}: too long to edit here.")
            self._button("Clear", path, self._editor.choose, path, None)
            return
        binding = bound(self._key(path, prefix), typed, partial(self._editor.type, path))
        st.text_input(title, help=meaning or None, placeholder=hint, **binding)

    def _choose(self, path: Path, words: dict[Any, str], value: object) -> None:
        self._editor.choose(path, None if value == "" else value, words.get(value, ""))

    def _choice(
        self, path: Path, title: str, meaning: str, words: dict[Any, str], unset: str | None
    ) -> None:
        """Show a choice among ``words``. ``unset`` names what holds if none is chosen."""
        value = value_at(self._tree, path)
        value = "" if value is None else value
        if isinstance(value, str) and value not in words:
            value = value.strip().lower()
        if unset in words.values():  # the default is one of the choices
            value = value if value != "" else next(x for x in words if words[x] == unset)
        elif unset is not None or value == "":
            words = {"": unset or "none"} | words
        words = _distinct(words)
        binding = bound(self._key(path), value, partial(self._choose, path, words), words)
        st.selectbox(title, list(words), format_func=words.__getitem__, help=meaning, **binding)

    def _picker(self, path: Path, title: str, meaning: str, options: list[str]) -> None:
        """Show a key that names other rows, keys or metrics."""
        value = value_at(self._tree, path) or []
        named = [value] if isinstance(value, str) else [*value]
        words = _distinct({x: self._pickers.words(path, x) for x in (*options, *named)})
        if path[-1] not in ("facility", "onward", "ranges"):
            unset = {"growth": "the main demand"}.get(path[0], _BLANKS.get(path[0], "nowhere"))
            self._choice(path, title, meaning, words, None if path[0] in ROW_WORDS else unset)
            return
        binding = bound(self._key(path), named, partial(self._editor.choose_several, path), words)
        st.multiselect(
            "Goes on to" if path[-1] == "onward" else title,
            list(words),
            format_func=words.__getitem__,
            help=meaning if path[-1] == "facility" else None,
            placeholder=_BLANKS.get(path[0], "none"),
            **binding,
        )
        for each in value if isinstance(value, dict) else ():
            lead = "Share who go on to" if path[-1] == "onward" else "Lowest and highest"
            self._text((*path, each), literal(f"{lead} {words[each]}"))
            self._below((*path, each))

    # Messages and buttons

    def _is_faulty(self, path: Path) -> bool:
        return any(each[: len(path)] == path for each in self._messages)

    def _message(self, path: Path) -> None:
        if not (path and (message := self._messages.get(path))):
            return
        value = value_at(self._tree, path)
        if isinstance(value, str) and is_length(value) and path[-1] != "name":
            message = _why_no_time(self._editor, path)
        st.html(pieces().message(message))

    def _below(self, path: Path) -> None:
        """Show a field's or a row's message, and why it has no effect if it has none."""
        self._message(path)
        if self._prefix == "rival" or not path:
            return
        overrides = [] if schema_at(self._tree, path) else [*self._overrides.of(path)]
        for number, each in enumerate(overrides):
            st.html(pieces().message(each.words, "caution"))
            key = f"{self._key(path, 'lift')}-{number}"
            st.button(each.button, key, on_click=after_typing(each.lift))
        if not overrides and (reason := self._overrides.idle.get(path)):
            st.html(pieces().message(f"This has no effect: {reason}", "caution"))

    def _button(
        self,
        words: str,
        place: Path,
        action: Callable[..., object],
        *args: object,
        disabled: bool = False,
    ) -> None:
        key = f"{self._key(place, 'row')}-{words.lower().replace(' ', '-')}"
        click = after_typing(self._press, place, action, *args)
        st.button(words, key, on_click=click, disabled=disabled)

    def _press(self, place: Path, action: Callable[..., object], *args: object) -> None:
        """Carry out a button's action, note what it did, and show the row that it made."""
        if isinstance(made := action(*args), str):
            self._view.chosen[place] = made
        self._view.note = place, self._session.revision, self._editor.said

    def _note(self, place: Path) -> None:
        at, revision, words = self._view.note
        if words and (at, revision) == (place, self._session.revision):
            undone = " Undo brings it back." * words.startswith("Removed")
            st.html(pieces().message(f"{words}.{undone}", "finding"))


def _why_no_time(editor: Editor, path: Path) -> str:
    """Return why a length of time with its unit was not taken."""
    if editor.unit(path) == "time":
        return f"Choose the unit of time under {TITLES['']}, and then type this again."
    if path[-1].endswith("work"):
        return "Its facility has a service rate, so work is no time. Give a plain number."
    rate = ', or a rate such as "12 per hour"' * editor.unit(path).endswith("per time")
    return f"This is not a length of time. Give a plain number{rate}."


def _distinct(words: dict[Any, str]) -> dict[Any, str]:
    """Return choices whose words all differ, since a browser tells them apart by those."""
    found: dict[str, Any] = {}
    for choice, own in words.items():
        found[f"{own} ({len(found) + 1})" if own in found else own] = choice
    return {choice: own for own, choice in found.items()}


def _own_fields_first(name: str) -> tuple[bool, ...]:
    """Sort the name first, then a table's own keys, and last those that it shares with others."""
    return name != "name", name in Variability.model_fields, name in Links.model_fields
