"""Keys, decisions, metrics and places in words, by the glossary of the current scenario.

A label is in lower case, as it stands in a sentence. `wording.capital` makes it a heading.
"""

import html
import re

from market.base.glossary import Term
from market.base.units import current_units, in_units, quantity, with_unit

# Not beside a letter or inside quotes, where a backtick belongs to a name that was read from a log.
_CODE = re.compile(r'(?<![\w"`])`([^`]+)`(?![\w"`])')
_GROUP = "the group that serves "  # how an overload names a dispatch group, before its stream
_SECTIONS = "market|actual|policy|growth|adapt|run|stress|changes|promises|rules"
_TYPED = re.compile(
    rf"""`[^`]*`|"[^"]*"  # code already, or a name in quotes
    |(?<![\w.-])(?:
        (?P<certain>\[\[?(?:{_SECTIONS})[\w.]*\]\]?|(?:{_SECTIONS})(?:\.\w+)+|--[a-z][a-z-]+
            |market\ (?:solve|run|sweep|stress|optimize|plan|compare|fit|report)\b)
        |(?P<word>[a-z]+(?:_[a-z]+)+)(?:\.\w+)*\b
    )""",
    re.VERBOSE,
)


def metric_label(name: str, *, owner: bool = True) -> str:
    """Return "90th-percentile wait of calls" for ``wait_p90.calls``."""
    return _label(current_units().glossary.metric(name), owner)


def key_label(key: str, *, owner: bool = True) -> str:
    """Return "service rate at doctors" for ``market.parts.doctors.service_rate``."""
    return _label(current_units().glossary.key(key), owner)


def decision_label(name: str, *, owner: bool = True) -> str:
    """Return "number of servers at desk" for the decision ``servers.desk``."""
    return _label(current_units().glossary.decision(name), owner)


def place_label(name: str, *, owner: bool = True) -> str:
    """Return "online customers at doctors" for the stream ``doctors.online``."""
    _, group, name = name.rpartition(_GROUP)
    return group + _label(current_units().glossary.place(name), owner)


def rule_label(key: str) -> str:
    """Return "your price rule for calls" for the key ``price.calls`` of ``policies=``."""
    return current_units().glossary.rule(key)


def _label(term: Term, owner: bool) -> str:
    return term.name if owner else term.label


def metric_unit(name: str) -> str:
    """Return a metric's unit as an axis names it, such as "$ per day"."""
    return in_units(current_units().glossary.metric(name).unit)


def key_unit(key: str) -> str:
    """Return a key's unit as an axis or a field names it; nothing if it is a pure number."""
    return in_units(current_units().glossary.key(key).unit)


def metric_phrase(name: str, value: float | None) -> str:
    """Return "a wait of 3.5 minutes for calls", or "80% of calls served on time"."""
    return _phrase(current_units().glossary.metric(name), quantity(name, value))


def key_phrase(key: str, value: object) -> str:
    """Return "a service rate of 9 per hour at doctors"."""
    return _phrase(current_units().glossary.key(key), value)


def decision_phrase(name: str, value: object) -> str:
    """Return "8 servers at desk", or "a bonus of $80 per day"."""
    return _phrase(current_units().glossary.decision(name), value)


def promise_in_words(promise: object) -> str:
    """Return "at least 80% of calls served on time" for a promise, or for its stored text."""
    metric, _, side, limit = str(promise).rsplit(" ", 3)
    return _phrase(current_units().glossary.metric(metric), float(limit), f"at {side} ")


def _phrase(term: Term, value: object, bound: str = "") -> str:
    """Return a term with its value, as a noun phrase."""
    figure = bound + with_unit(term, value)
    if term.label.startswith("share of "):
        return figure + term.name.removeprefix("share")
    if term.label.startswith("number of "):
        counted = term.name.removeprefix("number of ")
        if value == 1 and not (term.row and term.link == "of"):
            counted = re.sub(r"s\b", "", counted, count=1)
        return f"{figure} {counted}"
    article = "an" if term.label.startswith(tuple("aeio")) else "a"
    row = f" {'for' if term.link == 'of' else term.link} {term.row}" if term.row else ""
    return f"{article} {term.label} of {figure}{row}{term.part and f' at {term.part}'}"


def code(typed: str) -> str:
    """Mark what the reader must type, such as a key or a command, inside a sentence."""
    return f"`{typed}`"


def with_code(advice: str) -> str:
    """Return a warning with the keys, tables, options and commands that it names marked as code.

    Warnings say what to type, and come from every layer and from stored results. A word that
    merely looks like a key, such as a facility called front_desk, is left as it is.
    """
    units = current_units()

    def marked(found: re.Match[str]) -> str:
        typed = found["certain"] or (found["word"] and units.glossary.declares(found["word"]))
        return code(found[0]) if typed else found[0]

    return advice if units.own_backticks else _TYPED.sub(marked, advice)


def as_html(sentence: str) -> str:
    """Return a sentence as HTML, in which all is text but what `code` has marked.

    If the scenario's own names have backticks, there is no telling them from marks, so all stay.
    """
    escaped = html.escape(sentence, quote=False)
    return escaped if current_units().own_backticks else _CODE.sub(r"<code>\1</code>", escaped)
