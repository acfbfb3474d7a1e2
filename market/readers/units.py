"""Units of time, and the words of a header."""

import re
import unicodedata

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_UNITS = {
    "microseconds": (1e-6, "us μs usec micros"),
    "milliseconds": (1e-3, "ms msec millis"),
    "seconds": (1.0, "s sec secs sek sekunden segundos secondes"),
    "minutes": (MINUTE, "m min mins minuten minutos"),
    "hours": (HOUR, "h hr hrs std stunden horas heures"),
    "days": (DAY, "d"),
}
SECONDS_IN = {name: seconds for name, (seconds, _) in _UNITS.items()}
UNIT_NAMES = {
    word: name for name, (_, short) in _UNITS.items() for word in (name, name[:-1], *short.split())
}
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")  # CaseID, AHTSec


def weekday_of(day: int) -> int:
    """Return the weekday of a day since the start of 1970, which was a Thursday. Monday is 0."""
    return (day + 3) % 7


def words(header: str) -> list[str]:
    """Return a header's words in lower case and without accents, however they are joined."""
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c)
    )
    return re.findall(r"[^\W_]+", _CAMEL_CASE.sub(" ", plain).casefold())


def stated_unit(header: str) -> str | None:
    """Return the unit in a header such as ``wait_min``, ``Talk (s)`` or ``Minutes waited``."""
    *others, last = words(header) or [""]
    found = {UNIT_NAMES[word] for word in others if word in UNIT_NAMES and len(word) > 3}
    found |= {UNIT_NAMES[last]} if last in UNIT_NAMES else set()
    return found.pop() if len(found) == 1 else None
