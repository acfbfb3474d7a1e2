"""An answer must be readable by someone who has not seen the scenario file."""

import re
from collections.abc import Iterable, Iterator

from audit.subject import Subject

# snake_case, or words joined by a dot with no space, as in servers.desk and changes.0.to.
_RAW_KEY = re.compile(
    r"[\w.]*(?:[a-z]{2}\d*_[a-z]|[A-Za-z]{2}\.(?:\d+\.)?[A-Za-z]{2})[\w.]*|\[\[?[a-z]{3,}\]\]?"
)
_CODE = re.compile(r"`[^`]*`")


def raw_keys(lines: Iterable[str]) -> list[str]:
    """Return each line that shows a raw key or an unfinished unit outside backticks."""
    bare = (_CODE.sub("", line) for line in lines)
    return sorted({line for line in bare if _RAW_KEY.search(line) or "per time" in line})


def shows_no_raw_key(subject: Subject) -> Iterator[str]:
    """The summaries of ``solve`` and ``run`` have keys only as code."""
    for line in raw_keys([subject.solved["summary"], subject.run["summary"]]):
        yield f"a raw key is shown in: {line}"
