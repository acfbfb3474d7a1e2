"""The form's words for its sections, rows and fields, and for messages written about a file."""

import re
from collections.abc import Iterator

from market.base import limits
from market.base.glossary import Term
from market.base.wording import capital
from market.dashboard.rows import (
    IDENTITY,
    ROW_WORDS,
    SECTIONS,
    Path,
    all_rows,
    in_market,
    name_of,
    path_of,
    rows_at,
)
from market.dashboard.schemas import schema_at, term_at
from market.schema.document import NAMED_ROWS, Document
from market.schema.fields import terms_of

TITLES = {
    "": "Title and units",
    "market": "Market",
    "policy": "Policy",
    "actual": "Actual world",
    "changes": "Changes over time",
    "growth": "Growth",
    "adapt": "Adapting",
    "promises": "Promises",
    "stress": "Stress test settings",
    "run": "Run",
}
_BUTTONS = {"run": "Run in full", "stress": "Stress test", "optimize": "Optimize", "plan": "Plan"}
# Advice on writing a file, and what stands for it where there are fields and buttons.
_PHRASES = {
    r"(?s)this key is missing\. Add it\..*": "it needs a value.",
    r"Add a \[\[market\.\w+\]\] table": "Press Add",
    r"^\((entry \d+)\)": r"\1",
    r"a list in square brackets": "a list such as [4, 8, 12]",
    r", or as in --require .*": ".",
    r"exactly one of values, factors": "either values or factors",
    r"Add it under \[\[market\.facilities\]\]": "Add a facility",
    r"Write it without quotes, with a decimal point": "Write it with a decimal point and no commas",
    r" Write it without quotes\.": "",
    r"(?<!a dot\. )Remove (it|this|the key)\.": "Clear it.",
    r"([Ss]et [\w.]+) = ": r"\1 to ",
    r"or remove (it|this)\.": "or clear it.",
    r"a stream needs exactly one of facility and group": (
        "pick the facility that serves them, or else give a dispatch group, but not both"
    ),
    r"exactly one of to, factor, rate": "exactly one of a new value, a factor and a growth rate",
    r"exactly one of to, factor": "either a new value or a factor",
    r"with to or values": "to a new value",
    r"(?s)^there is no metric .*": "this market has no such metric. Pick another.",
    r'(?s)^".*" is not a number that this scenario gives.*': (
        "the scenario does not give that number. Give it, or pick another."
    ),
    r"(?s)^(users cannot bring|this market has no one main demand).*": (
        "pick the demand that users bring."
    ),
    r"The key that moves: .*": "The number that it moves.",
    r"Add one, as in time_unit = \"days\"": "Choose one",
    r"`": "",
}
_SECTION = re.compile(rf"\[\[?({'|'.join(SECTIONS)})[\w.]*\]\]?")
_DOTTED_KEY = re.compile(rf"\b(?:{'|'.join((*SECTIONS, *NAMED_ROWS))})(?:\.(?:\w+|\{{\d+\}}))+")
_KEY_OR_CHOICE = re.compile(r"""(["'])([a-z_]+)\1|\b[a-z]+(?:_[a-z]+)+\b""")
_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")


def spelt(tree: Document, text: str) -> str:
    """Return a text with what the form calls each row in place of its identity."""
    if not IDENTITY.search(text):
        return text
    called = {path[-1]: row_name(tree, path) for path, _ in all_rows(tree) if path[-1] in text}
    return IDENTITY.sub(lambda found: called.get(found[0], found[0]), text)


def row_name(tree: Document, path: Path) -> str:
    """Return a row's name, or else its number, as in "change 2"."""
    rows = rows_at(tree, in_market(path[:-1]))
    return (
        name_of(rows[path[-1]])[: limits.NAME_LENGTH]
        or f"{ROW_WORDS[path[-2]]} {[*rows].index(path[-1]) + 1}"
    )


def field_name(tree: Document, path: Path) -> str:
    """Return a field with its rows, as in "number of servers (desk)"; or else a row or a list."""
    owners = [spelt(tree, step) for step in path if IDENTITY.search(step)]
    if term := term_at(tree, path):
        return term.label + (f" ({', '.join(owners)})" if owners else "")
    return ", ".join(owners)


def place_of(tree: Document, path: Path) -> str:
    """Return where the form shows something, as in "Market, number of servers (desk)"."""
    if not path:
        return ""
    return ", ".join(filter(None, [TITLES.get(path[0], TITLES[""]), field_name(tree, path)]))


def in_form_words(message: str, tree: Document, path: Path = ()) -> str:
    """Return a message with the form's sections, fields and buttons in place of keys and flags.

    Args:
        message: What a check or a command said.
        tree: The draft that it is about. The names of its rows stay as they are.
        path: The field that it is about, whose neighbours' labels are preferred.
    """
    names = {name_of(row): at[-1] for at, row in all_rows(tree) if name_of(row)}
    if present := sorted((name for name in names if name in message), key=len, reverse=True):
        pattern = rf"(?<![\w{{])(?:{'|'.join(map(re.escape, present))})(?![\w}}])"
        message = re.sub(pattern, lambda found: _shielded(found, names), message)
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    terms = [*_terms_near(tree, path)]

    def dotted(found: re.Match[str]) -> str:
        at = path_of(found[0])
        if not term_at(tree, at):  # a part's solver names the part's keys as a market's
            return found[0].removeprefix("market.").removeprefix("policy.")
        where = "" if at[:1] == path[:1] else f" under {TITLES[at[0]]}"
        return f"“{capital(field_name(tree, at))}”{where}"

    def word(found: re.Match[str]) -> str:
        if choice := found[2]:
            known = (term.choices[choice] for _, term in terms if choice in term.choices)
            return next((f"“{words}”" for words in known), found[0])
        labels = (f"“{capital(term.label)}”" for name, term in terms if name == found[0])
        return next(labels, found[0])

    message = _SECTION.sub(lambda found: f"“{TITLES[found[1]]}”", message)
    message = _KEY_OR_CHOICE.sub(word, _DOTTED_KEY.sub(dotted, message))
    message = re.sub(rf"\bmarket ({'|'.join(_BUTTONS)})\b", lambda x: _BUTTONS[x[1]], message)
    message = _FLAG.sub(lambda found: f"“{capital(found[1].replace('-', ' '))}”", message)
    return spelt(tree, re.sub(r"(?<=”) = | = (?=“)", " set to ", message))


def _shielded(found: re.Match[str], names: dict[str, str]) -> str:
    """Return a row's identity for its name, unless that is a plain word outside a key or quotes."""
    before = found.string[: found.start()][-1:]
    is_name = before in (".", '"', "'") or not found[0].isalpha()
    return names[found[0]] if is_name else found[0]


def _terms_near(tree: Document, path: Path) -> Iterator[tuple[str, Term]]:
    """Yield the keys of the tables around a path, innermost first, and then all the others."""
    around = [path[:end] for end in range(len(path), -1, -1)]
    parts = [("market", "parts", each) for each in rows_at(tree, ("market", "parts"))]
    for table in (*around, *((name,) for name in SECTIONS), *parts):
        if schema := schema_at(tree, table):
            yield from terms_of(schema).items()
    for term in terms_of(schema_at(tree, ("market",))).values():
        yield from term.inside.items()
