"""Undo and Redo, and the list of what was done."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from market.dashboard.markup import pieces
from market.dashboard.session import Session

_LISTED = 12


def show(session: Session) -> None:
    """Show the buttons, and the latest events behind a third."""
    revision, events = session.revision, session.history.events

    def once(name: str, action: Callable[[], None]) -> dict[str, Any]:
        """Bind a button to this revision, since a click that meets a frame may arrive twice."""

        def click() -> None:
            if session.revision == revision:
                action()

        return {"key": f"{name}-{revision}", "on_click": click}

    st.button("Undo", disabled=not events, **once("undo", session.undo))
    st.button("Redo", disabled=not session.undone, **once("redo", session.redo))
    with st.popover("History", key="history"):
        st.html(pieces().history([each.words for each in events[: -_LISTED - 1 : -1]], len(events)))
