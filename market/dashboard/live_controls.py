"""The sliders that change a running market.

They are a component of their own, because a Streamlit slider reports its value with every frame,
and so cannot tell the user's move from the page's own. This one sends only what the user does.
"""

import math
import secrets

import streamlit as st

from market.base.labels import key_label, key_unit
from market.base.units import key_in_words, when
from market.base.wording import capital
from market.dashboard.dials import Dial
from market.dashboard.markup import asset
from market.dashboard.session import Session

_KEY = "dials"


def _page(session: Session) -> tuple[str, dict[str, int]]:
    """Return the name of this tab and scenario, and the number of each dial's last move on it.

    Moves from before a restart of the server, or for another scenario, bear another name.
    """
    page = st.session_state.setdefault("tab", secrets.token_hex(4)) + session.opening
    return page, st.session_state.setdefault(f"seen-{page}", {})


def take_in(session: Session) -> None:
    """Pass on each move that the user has made, and that has not been passed on yet."""
    (page, seen), sent = _page(session), st.session_state.get(_KEY, {}).get("moves")
    if not sent or sent["page"] != page:
        return
    for key, move in sorted(sent["moves"].items(), key=lambda each: each[1]["number"]):
        if move["number"] > seen.get(key, 0):
            seen[key] = move["number"]
            if move["value"] is None:
                session.release(key)
            else:
                session.move(key, move["value"])


def show(session: Session) -> None:
    """Show a slider for each dial. Its moves wait for `take_in`."""
    page, seen = _page(session)
    mount = st.components.v2.component(
        "market_controls",
        html=asset("live_controls.html"),
        css=asset("live_controls.css"),
        js=asset("live_controls.js"),
    )
    dials = [control(session, each) | {"seen": seen.get(each.key, 0)} for each in session.dials]
    mount(key=_KEY, data={"page": page, "dials": dials}, on_moves_change=lambda: None)


def control(session: Session, dial: Dial) -> dict[str, object]:
    """Return what a control shows: the user's last value, and the one in force if that differs."""
    last = next((each for each in reversed(session.moves) if each.key == dial.key), None)
    value, now = last.value if last else dial.start, dial.reading(session.watches[0])
    differs = not math.isclose(now, value, rel_tol=1e-6 if last else 1e-3)  # dial.start is rounded
    notes = [f"now {key_in_words(dial.key, now)}"] * differs
    if last:
        notes.append(f"from {when(last.time).partition(' (')[0]}")
    low, high = dial.ends(value)
    return {
        "key": dial.key,
        "name": capital(key_label(dial.key)),
        "value": value if last else float(f"{value:.4g}"),
        "now": now if differs else None,
        "note": "; set ".join(notes) or key_unit(dial.key),
        "moved": last is not None,
        "disabled": session.finished,
        **{"low": low, "high": high, "step": dial.step},
    }
