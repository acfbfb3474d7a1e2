"""The sentences with which a result opens, in the terminal, the report and the dashboard."""

from typing import TypedDict


class Opening(TypedDict):
    """Finished text, in the order in which it is read. Any part but the action may be empty."""

    doubt: str  # a sentence on why all that follows may be wrong
    action: str  # what to do, and when
    outcome: str  # what that gives
    risk: str  # the worst that was found, which ends the first sentence
    basis: str  # sentences on what was fixed, what was searched, and what is a stand-in


def opening_text(opening: Opening) -> str:
    """Return an opening as one paragraph."""
    parts = (opening[each] for each in ("doubt", "action", "outcome", "risk", "basis"))
    return " ".join(filter(None, map(str, parts)))
