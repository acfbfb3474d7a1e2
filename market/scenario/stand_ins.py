"""The figures that ``fit`` made up for want of data, and that the user has not yet replaced."""

from contextlib import suppress

from analytics.errors import InputError
from market.base.labels import key_label
from market.base.wording import listed
from market.schema.document import Document, get_key


def stand_ins(document: Document) -> list[str]:
    """Return the keys of ``[stand_ins]`` that still have the value that it gives them."""
    found = []
    for key, value in document.get("stand_ins", {}).items():
        with suppress(InputError):  # its row has been removed
            found += [key] * (get_key(document, key) == value)
    return found


def stand_in_warnings(document: Document) -> list[str]:
    """Return a sentence that names the stand-ins, if there are any."""
    names = dict.fromkeys(key_label(key, owner=False) for key in stand_ins(document))
    if not names:
        return []
    return [
        f"Stand-ins, which the log did not give: {listed(list(names), most=8)}. "
        "Figures that rest on them mean nothing until you replace them."
    ]
