"""Finding the columns of a log that hold labels: the class, the server and the outcome."""

from market.commands.fit.reading import vocabulary as known
from market.commands.fit.reading.columns import Columns
from market.commands.fit.reading.fates import Fate
from market.commands.fit.reading.finder import Finder
from market.commands.fit.reading.labels import is_yes_or_no
from market.commands.fit.reading.outcomes import YES_OR_NO, read_word
from market.readers.units import words

_SAMPLE = 500
_MOST_OUTCOMES = 12  # values, in a column whose header does not say that it holds outcomes


def find_labels(finder: Finder, columns: Columns) -> None:
    """Find the columns of the class, server, outcome, replication and facility."""
    if "activity" not in finder.roles:
        finder.take("class", finder.titled(known.CLASS), quiet=True)
    finder.take("served_by", finder.titled(known.SERVED_BY), quiet=True)
    finder.take("replication", finder.titled(("replication",)), quiet=True)
    if "replication" in finder.roles or finder.roles.get("activity") == ("stream",):
        finder.take("facility", finder.titled(("facility",)))
    for role, (headers, *_) in YES_OR_NO.items():
        named = (*headers, *(f"{word} {each}" for each in headers for word in ("is", "call")))
        found = [name for name in finder.titled(named) if is_yes_or_no(finder.head.text(name))]
        finder.take(role, found, quiet=True)
    titled = {name: share for name in finder.free if (share := _titled_outcomes(finder, name))}
    flagged = [each.column for each in columns.outcomes.get("--served", ())]
    found = sorted(titled, key=titled.__getitem__)[-1:] or flagged[:1]
    if not found and "case" not in finder.roles:
        found = [name for name in finder.free if _has_outcome_words(finder, name)][:1]
    finder.take("outcome", [name for name in found if name in finder.free])


def _titled_outcomes(finder: Finder, name: str) -> float:
    """Return a score for how likely a column holds outcomes; 0 if its header rules that out."""
    parts = set(words(name))
    if parts.isdisjoint(known.OUTCOME) or finder.holds(name) in ("stamp", "date", "clock"):
        return 0.0
    values = finder.head.text(name).value_counts(normalize=True).head(_SAMPLE)
    share = float(sum(each for value, each in values.items() if read_word(value) >= 0))
    plain = parts <= {*known.OUTCOME, *known.OUTCOME_OF}
    return share + 0.01 * plain if plain or share >= 0.5 else 0.0


def _has_outcome_words(finder: Finder, name: str) -> bool:
    """Return whether a column is mostly words for outcomes, both served and not served."""
    values = finder.head.text(name).value_counts(normalize=True)
    if len(values) > _MOST_OUTCOMES or finder.holds(name) != "other":
        return False
    fates = values.index.map(read_word)
    understood = values[fates >= 0].sum() > 0.8
    return bool(understood and Fate.SERVED in fates and fates.max() > Fate.SERVED)
