"""Visitors' sessions by the token in their address, so that work outlasts a reload or a restart."""

import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

import streamlit as st

from market.dashboard import store
from market.dashboard.history import History
from market.dashboard.session import Session

_MOST = 16
_KEPT: dict[str, Session] = {}  # the one used longest ago first
_LOCK = threading.Lock()


def current(begin: Callable[[], Session], folder: Path | None) -> Session:
    """Return this tab's session: the one that its address names, or else a new one.

    Sessions are stored in ``folder``, if there is one.
    """
    state = st.session_state
    if "session" not in state:
        with st.spinner("Solving the market"):
            token, session = _find(st.query_params.get("work", ""), begin, folder)
            if folder:
                session.save = partial(store.save, folder, token)
            state.token, state.session = token, session
        st.query_params["work"] = token
    session = state.session
    with _LOCK:
        _KEPT.pop(state.token, None)
        _KEPT[state.token] = session
        if len(_KEPT) > _MOST:
            _KEPT.pop(next(iter(_KEPT))).drop_answers()
    return session


def _find(token: str, begin: Callable[[], Session], folder: Path | None) -> tuple[str, Session]:
    """Return the token's session, from memory or from disk; or else a new token and session."""
    if known := _KEPT.get(token):
        return token, known
    notice = ""
    if folder and (path := store.stored(folder).get(token)):
        try:
            return token, Session.restored(History.from_json(path.read_text(encoding="utf-8")))
        except (OSError, ValueError):
            notice = f"The work in {path} cannot be read, so this is a new start. The file is kept."
    session = begin()
    session.notice = notice
    return store.new_token(), session
