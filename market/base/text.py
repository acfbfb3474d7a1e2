"""Text files as editors and spreadsheets save them."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import chardet

from analytics.errors import InputError

# chardet recognizes all but the last by their structure. With a single code page left there is
# nothing for its statistics to choose between, and so to get wrong in a short file.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_ASSUMED = (
    "The file is not UTF-8, so it was read as Western European (Windows-1252). If a name looks "
    "wrong, save the file as UTF-8."
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, unless it cannot be read or is longer than ``limit``."""
    try:
        if path.is_dir():
            raise InputError("this is a folder. Name a file.")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1)  # a pipe or a device has no size
            if len(content) <= limit:
                return content
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}).") from None
    raise InputError(
        f"the file is larger than the limit of {limit // 2**20} MB. Use a smaller one."
    )


@contextmanager
def open_text(content: bytes) -> Iterator[tuple[TextIO, list[str]]]:
    """Yield a stream of text with plain line ends, and a warning if its encoding was assumed.

    Raises:
        InputError: If the content is not text, or is damaged.
    """
    encoding = chardet.detect(
        content,
        include_encodings=_ENCODINGS,
        max_bytes=len(content) + 1,
        compat_names=False,
        prefer_superset=False,
    )["encoding"]
    if encoding is None:
        raise InputError("it is not text. Save it as plain text in UTF-8, or a table as CSV.")
    damaged = InputError("some of its characters are damaged or cut off. Save it again as UTF-8.")
    assumed = encoding == "cp1252" and not content.isascii()
    if assumed and content.startswith(codecs.BOM_UTF8):
        raise damaged
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, "replace" if assumed else "strict")
    try:
        yield stream, [_ASSUMED] if assumed else []
    except UnicodeDecodeError:
        raise damaged from None


def decode(content: bytes) -> tuple[str, list[str]]:
    """Return the whole text and the warnings of `open_text`."""
    with open_text(content) as (stream, warnings):
        return stream.read().lstrip("\ufeff"), warnings
