"""Widgets that show a value which the session holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import streamlit as st


@dataclass
class _Binding:
    """One widget, with the last value that it was given or that was taken from it."""

    name: str
    renewals: int
    value: object
    options: object
    change: Callable[[Any], object]

    @property
    def key(self) -> str:
        return f"{self.name}~{self.renewals}" if self.renewals else self.name


def _bindings() -> dict[str, _Binding]:
    return st.session_state.setdefault("bindings", {})


def bound(
    name: str, shown: object, change: Callable[[Any], object], options: object = None
) -> dict[str, Any]:
    """Return the arguments that make a widget show a value, and pass the user's on to ``change``.

    A browser sends all its values with each request, and so sends old ones while the page is being
    redrawn. Lest they count as edits, a value that the user did not enter gets a new widget. So do
    other ``options``, since a browser names its choice by the words that it last saw.
    """
    binding = _bindings().setdefault(name, _Binding(name, 0, shown, options, change))
    if (binding.value, binding.options) != (shown, options):
        binding.renewals += 1
    binding.value, binding.options, binding.change = shown, options, change
    if binding.key not in st.session_state:
        st.session_state[binding.key] = shown
    return {"key": binding.key, "on_change": take_in}


def take_in() -> None:
    """Pass on every value that the user has entered, and that has not been passed on yet.

    A click straight after typing makes a second request, which may stop the first before its
    callback has run. So this is also called before a button acts, and before the page is drawn.
    """
    values = st.session_state.to_dict()
    for binding in list(_bindings().values()):
        if (value := values.get(binding.key, binding.value)) != binding.value:
            binding.value = value
            binding.change(value)


def after_typing(action: Callable[..., object], *args: object) -> Callable[[], None]:
    """Return a button's callback, which first takes in what was typed before the click."""

    def click() -> None:
        take_in()
        action(*args)

    return click
