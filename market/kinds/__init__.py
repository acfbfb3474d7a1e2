"""The kinds of market, one module each. A module offers its kind as ``KIND``."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from analytics.errors import InputError

if TYPE_CHECKING:
    from market.kinds.base import Kind

PAPER_KINDS = ("network", "pooling", "tandem", "admission", "surplus")
KINDS = (*PAPER_KINDS, "marketplace")


def find_kind(name: object) -> Kind[Any, Any]:
    """Return the kind of that name, importing only it."""
    from market.base.messages import suggest

    if name is None:
        raise InputError(f"kind: this key is missing. Add one of: {', '.join(KINDS)}.")
    plain = str(name).strip().lower()
    if plain not in KINDS:
        raise InputError(f'kind: there is no kind "{name}". {suggest(plain, KINDS)}')
    return import_module(f"market.kinds.{plain}").KIND
