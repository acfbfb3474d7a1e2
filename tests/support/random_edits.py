"""A visitor who edits the dashboard's form at random, and then mends what its messages point at."""

import random

from market.dashboard.editing import Editor
from market.dashboard.overrides import Overrides
from market.dashboard.rows import all_rows, rows_at, value_at
from market.dashboard.schemas import holds, is_list_at, schema_at
from market.scenario.template import choices

NAMES = [
    *("", " ", "desk", "customers", "a", "a.b", "a.work", "a: b", "007", "inf", "{1}", "work"),
    *("<b>x</b>", "$x$", "=1+1", 'say "hi"', "Zürich", "tab\there", "servers", "x" * 201),
]
NUMBERS = ["", "1", "2", "3", "0.5", "0.2", "4 minutes", "20%", "$5", "best", "[1, 2]"]
JUNK = ["0", "-1", "abc", "1,5", "nan", "inf", "2026-01-05", "{ a = 1 }", "[]", "true", "[[1]]"]
LISTS = [*(("market", each) for each in ("streams", "facilities")), ("changes",), ("promises",)]
_COMMON = ("arrival_rate", "work", "servers", "server_cost", "price", "patience", "deadline")
_MOST_ROWS = 14


class Visitor:
    def __init__(self, session, seed):
        self.session, self.rng = session, random.Random(seed)

    @property
    def editor(self):
        return Editor(self.session)

    @property
    def tree(self):
        return self.session.draft.tree

    def row(self, *tables):
        rows = [path for path, _ in all_rows(self.tree) if not tables or path[-2] in tables]
        return self.rng.choice(rows) if rows else None

    def add(self):
        rng, editor = self.rng, self.editor
        if len(self.session.draft.names) >= _MOST_ROWS:
            self.remove()
        elif (luck := rng.random()) < 0.25 and (stream := self.row("streams")):
            editor.add_step(stream[-1])
        elif luck < 0.35 and (row := self.row()):
            editor.copy(row)
        elif luck < 0.42:
            editor.add(("market", "parts"), kind=rng.choice(["pooling", "surplus"]))
        elif luck < 0.5:
            rng.choice([editor.add_growth, editor.add_users])()
        else:
            editor.add(table := rng.choice(LISTS), next(iter(rows_at(self.tree, table)), None))

    def rename(self):
        if row := self.row("streams", "facilities", "parts", "firms"):
            self.editor.type((*row, "name"), self.rng.choice(NAMES))

    def remove(self):
        self.editor.remove(("growth",) if self.rng.random() < 0.1 else self.row() or ("growth",))

    def fill(self):
        """Type in a field of any section, or pick one of its choices."""
        rng = self.rng
        table = self.row() if rng.random() < 0.85 else None
        table = table or rng.choice([("market",), ("actual",), ("adapt",), ("stress",), ()])
        if table[:1] == ("market",) and table[1:] and rng.random() < 0.15:
            table = ("actual", *table[1:])
        fields = schema_at(self.tree, table).model_fields
        usual = [x for x in fields if x in (*_COMMON, "onward", "facility", "key", "metric")]
        name = rng.choice(usual if usual and rng.random() < 0.7 else list(fields))
        path = (*table, name)
        if table[1:2] == ("facilities",) and name == "servers" and rng.random() < 0.4:
            self.editor.type(("policy", "servers", table[2]), rng.choice(NUMBERS))
        elif not (name in ("name", "kind", "policy") or is_list_at(self.tree, path)):
            self._enter(path, fields[name], rng.choice(JUNK if rng.random() < 0.2 else NUMBERS))

    def _enter(self, path, field, text):
        editor, words = self.editor, choices(field.annotation)
        if (options := editor.pickers.options(path)) is None:
            if words and not holds(field.annotation, int) and not holds(field.annotation, float):
                editor.choose(path, self.rng.choice(words))
            elif holds(field.annotation, bool):
                editor.choose(path, self.rng.random() < 0.5)
            else:
                editor.type(path, text)
        elif path[-1] in ("facility", "onward", "ranges"):
            editor.choose_several(
                path, self.rng.sample(options, min(len(options), 1 + (text == "2")))
            )
        elif options:
            editor.choose(path, self.rng.choice(options))

    def lift(self):
        """Press a button that lifts an override, if there is one."""
        overrides = Overrides(self.editor)
        fields = [(*path, name) for path, _ in all_rows(self.tree) for name in _COMMON]
        if found := [each for path in fields for each in overrides.of(path)]:
            self.rng.choice(found).lift()

    def mend(self):
        """Mend each fault at the place of its message, with no Undo. Return the edits it took.

        It clears the field, then fills it, and in the end removes the row or the users.
        """
        tries = []
        while messages := self.session.draft.messages:
            path = next(iter(messages))
            assert path and len(tries) < 60, f"a dead end: {self.session.draft.faults}"
            self._mend(path, tries.count(path))
            tries.append(path)
        return len(tries)

    def _mend(self, path, tried):
        editor, tree = self.editor, self.tree
        row = next((x for x, _ in reversed([*all_rows(tree)]) if path[: len(x)] == x), None)
        field = getattr(schema_at(tree, path[:-1]), "model_fields", {}).get(path[-1])
        if is_list_at(tree, path):
            if path[0] == "market" and not rows_at(tree, path):
                editor.add(path)
            else:
                editor.remove((*path, [*rows_at(tree, path)][-1]))
        elif path[-1] == "name" and not tried:
            editor.type(path, f"row {path[-2].strip('{}')}")
        elif path[-1] == "facility" and not rows_at(tree, ("market", "facilities")):
            editor.add(("market", "facilities"))
        elif row and (tried > 1 or row == path):
            editor.remove(row)
        elif path[0] == "growth" and tried > 1:
            editor.remove(("growth",))
        elif value_at(tree, path) is not None or not field:
            editor.choose(path, None)
        else:
            self._enter(path, field, "1")
