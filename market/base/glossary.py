"""What a scenario's keys, decisions, metrics, streams and facilities are called."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

_PERCENTILE = re.compile(r"_p(\d\d)$")


@dataclass(frozen=True)
class Term:
    """The one declaration of a key's or a metric's name in words, and of its unit.

    Attributes:
        label: A noun in lower case, as it stands in a sentence. In one that begins "share of
            customers" or "number of customers", a stream's name takes the place of "customers".
        unit: "time", "money", "share", "share of ...", a thing that is counted, or nothing. Any
            but the first may be followed by "per time".
        choices: The words for each value that is itself a key, such as "fcfs".
        link: If it holds rows or entries with names, the preposition that leads to such a name.
        inside: The terms of the keys in its table, or in each of its rows.
        row: After a look-up, the stream, facility or firm that it belongs to.
        part: After a look-up, the part of a marketplace that it belongs to.
    """

    label: str
    unit: str = ""
    meaning: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    link: str = ""
    inside: Mapping[str, Term] = field(default_factory=dict)
    row: str = ""
    part: str = ""

    @property
    def name(self) -> str:
        """Its label with its owners: "delay of North at depot"."""
        name = self.label
        if self.row and self.link == "of" and " of customers" in name:
            name = name.replace("customers", self.row, 1)
        elif self.row:
            name += f" {self.link} {self.row}"
        return name + (f" {'from' if self.link == 'to' else 'at'} {self.part}" if self.part else "")

    def of(self, row: str, link: str = "of") -> Term:
        """Return it as belonging to a row. An earlier row becomes a part of the label."""
        return replace(self, label=replace(self, part="").name, row=row, link=link)


def undeclared(name: str) -> Term:
    """Return the term of a name that nobody declared, such as a decision of a user's own agent."""
    return Term(name.replace("_", " "))


@dataclass(frozen=True)
class Glossary:
    """All the terms of one scenario, or of one part of a marketplace.

    Attributes:
        metrics: By the part of a metric's name before the dot, or by its whole name.
        keys: The keys of ``[market]`` and of the top of the file, and the other sections.
        decisions: The keys of a policy.
        places: The words for the streams and facilities that the kind itself names. A name that
            ends in "{}" stands for all that begin as it does.
        parts: The glossary of each part.
        moved: The key that each entry of ``[[changes]]`` moves.
        stand_ins: Whether a price or a cost is made up. Each metric of money is then called so.
        promised: The metric of each entry of ``[[promises]]``.
    """

    metrics: Mapping[str, Term] = field(default_factory=dict)
    keys: Mapping[str, Term] = field(default_factory=dict)
    decisions: Mapping[str, Term] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    parts: Mapping[str, Glossary] = field(default_factory=dict)
    moved: tuple[str, ...] = ()
    stand_ins: bool = False
    promised: tuple[str, ...] = ()

    def metric(self, name: str) -> Term:
        """Return the term of a metric such as ``delay_p90.depot.North``."""
        term = self._metric(name)
        made_up = self.stand_ins and term.unit.startswith("money")
        return replace(term, label=f"stand-in {term.label}") if made_up else term

    def _metric(self, name: str) -> Term:
        if name in self.metrics:
            return self.metrics[name]
        stem, _, row = name.partition(".")
        part, _, rest = row.partition(".")
        terms = self.metrics
        if part in self.parts:
            terms, row = {**terms, **self.parts[part].metrics}, rest
        percentile = _PERCENTILE.search(stem)
        stem = _PERCENTILE.sub("", stem)
        term = terms.get(stem) or undeclared(stem)
        if percentile:
            rank = "median" if percentile[1] == "50" else f"{percentile[1]}th-percentile"
            term = replace(term, label=f"{rank} {term.label}")
        return replace(term.of(row), part=part if part in self.parts else "")

    def key(self, key: str) -> Term:
        """Return the term of a dotted key, as ``--set`` or ``[[changes]]`` writes it."""
        key = key.removeprefix("market.").removeprefix("actual.")
        row, link, target = key.partition(".onward.")
        key = row + link + (target and self.place(target).name)
        section, _, rest = key.partition(".")
        row, _, inner = rest.partition(".")
        if section == "policy" and rest:
            return self.decision(rest)
        if section == "rules" and inner:
            rule, _, parameter = rest.rpartition(".")
            return undeclared(parameter).of(self.rule(rule))
        if section == "parts" and row in self.parts and inner:
            return replace(self.parts[row].key(inner), part=row)
        if section == "changes" and row.isdecimal() and int(row) < len(self.moved):
            moved, term = self.key(self.moved[int(row)]), self.key(f"changes.{inner}")
            unit = moved.unit if inner.startswith(("to", "values")) else term.unit
            return replace(term, unit=unit).of(f"the change in {moved.name}")
        if section == "promises" and row.isdecimal() and int(row) < len(self.promised):
            metric, term = self.metric(self.promised[int(row)]), self.key(f"promises.{inner}")
            return replace(term, unit=metric.unit).of(f"the {metric.name}", "on")
        if key.startswith("stress.draws."):
            drawn = self.key(re.sub(r"\.(around|values)$", "", inner))
            what = "estimate" if inner.endswith(".around") else "draws"
            return replace(drawn, label=f"{what} of the {drawn.name}", row="", part="")
        if key.startswith("stress.ranges."):
            varied = self.key(inner)
            return replace(varied, label=f"range of the {varied.name}", row="", part="")
        return _find(self.keys, key) or _find(self.decisions, key) or undeclared(key)

    def decision(self, name: str) -> Term:
        """Return the term of a decision such as ``servers.desk`` or ``doctors.payout``."""
        name = name.removeprefix("policy.")
        part, _, rest = name.partition(".")
        if part in self.parts and rest:
            return replace(self.parts[part].decision(rest), part=part)
        if part == "parts":
            return self.key(name)
        return _find(self.decisions, name) or _find(self.keys, name) or undeclared(name)

    def rule(self, key: str) -> str:
        """Return "your price rule for calls" for the key ``price.calls`` of ``policies=``."""
        sort, _, row = key.partition(".")
        return f"your {sort} rule" + (row and f" for {self.place(row).name}")

    def declares(self, word: str) -> bool:
        """Return whether a word is the name of a key or a metric, here or in any table or part."""
        tables = [self.metrics, self.keys, self.decisions]
        for table in tables:
            tables += [term.inside for term in table.values() if term.inside]
        own = any(word in table for table in tables)
        return own or any(part.declares(word) for part in self.parts.values())

    def place(self, name: str) -> Term:
        """Return the term of a stream, a facility or a party to a payment."""
        part, _, rest = name.partition(".")
        if part in self.parts and rest:
            return replace(self.parts[part].place(rest), part=part)
        for pattern, words in self.places.items():
            opening = pattern.removesuffix("{}")
            if name == pattern or (opening != pattern and name.startswith(opening)):
                return Term(words.format(name.removeprefix(opening)))
        return Term(name)


def _find(terms: Mapping[str, Term], key: str) -> Term | None:
    """Return the term that a dotted key leads to, through tables, named rows and lists."""
    head, _, rest = key.partition(".")
    term = terms.get(head)
    if term is None or not rest:
        return term
    if term.link and not term.inside:
        return term.of(rest, term.link)
    if term.link:
        for dot in re.finditer(r"\.", rest):  # a row's name may have dots in it
            if found := _find(term.inside, rest[dot.end() :]):
                return found.of(rest[: dot.start()], term.link)
        return None
    if rest.isdecimal():
        return replace(term, label=f"{term.label} (entry {int(rest) + 1})")
    found = _find(term.inside, rest)
    if found is None or not term.unit:
        return found
    # A key with both a unit and a table is a distribution: "highest value", "variability of value".
    if found.unit:
        return replace(term, label=f"{found.label} {term.label}")
    return replace(found, label=f"{found.label} of {term.label}")
