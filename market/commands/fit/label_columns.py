"""Finding the columns of a log that hold labels: the class, the server and the outcome."""

from market.commands.fit import vocabulary as known
from market.commands.fit.columns import Columns, Finder
from market.commands.fit.fates import Fate
from market.commands.fit.labels import meaning
from market.commands.fit.outcomes import YES_OR_NO, read_word
from market.readers.units import words

_SAMPLE = 500
_MOST_OUTCOMES = 12  # values, in a column whose header does not say that it holds outcomes


def find_labels(finder: Finder, columns: Columns) -> None:
    """Find the class, the server and the outcome, and the columns of the product's records."""
    if "activity" not in finder.roles:
        finder.take("class", finder.titled(known.CLASS), quiet=True)
    finder.take("served_by", finder.titled(known.SERVED_BY), quiet=True)
    finder.take("replication", finder.titled(("replication",)), quiet=True)
    if "replication" in finder.roles or finder.roles.get("activity") == ("stream",):
        finder.take("facility", finder.titled(("facility",)))
    for role, (headers, *_) in YES_OR_NO.items():
        named = (*headers, *(f"{word} {each}" for each in headers for word in ("is", "call")))
        finder.take(role, [x for x in finder.titled(named) if _is_yes_or_no(finder, x)], quiet=True)
    titled = {name: share for name in finder.free if (share := _titled_outcomes(finder, name))}
    flagged = [each.column for each in columns.outcomes.get("--served", ())]
    found = sorted(titled, key=titled.__getitem__)[-1:] or flagged[:1]
    if not found and "case" not in finder.roles:
        found = [name for name in finder.free if _has_outcome_words(finder, name)][:1]
    finder.take("outcome", [name for name in found if name in finder.free])


def _is_yes_or_no(finder: Finder, name: str) -> bool:
    return {*map(meaning, finder.head.text(name).unique()[:_SAMPLE])} <= {"yes", "no", ""}


def _titled_outcomes(finder: Finder, name: str) -> float:
    """Return how surely a column holds outcomes, by its header and by its words; 0 if not."""
    parts = set(words(name))
    if parts.isdisjoint(known.OUTCOME) or finder.holds(name) in ("stamp", "date", "clock"):
        return 0.0
    values = finder.head.text(name).value_counts(normalize=True).head(_SAMPLE)
    share = float(sum(each for value, each in values.items() if read_word(value) >= 0))
    plain = parts <= {*known.OUTCOME, *known.OUTCOME_OF}
    return share + 0.01 * plain if plain or share >= 0.5 else 0.0


def _has_outcome_words(finder: Finder, name: str) -> bool:
    """Return whether nearly all of a column's cells are outcomes, of the served and of others."""
    values = finder.head.text(name).value_counts(normalize=True)
    if len(values) > _MOST_OUTCOMES or finder.holds(name) != "other":
        return False
    fates = values.index.map(read_word)
    understood = values[fates >= 0].sum() > 0.8
    return bool(understood and Fate.SERVED in fates and fates.max() > Fate.SERVED)
