"""The outcome of a case that gives no figures."""

from __future__ import annotations

from typing import Any

Outcome = dict[str, Any]


def failure(reason: str, *, mishap: bool = False) -> Outcome:
    """Return the outcome of a case that gave no figures. Resuming tries a ``mishap`` again."""
    return {"status": "failed", "reason": reason, "mishap": mishap}
