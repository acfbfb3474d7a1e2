"""The page: the scenario at the side, the controls on top, and the running market below."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import streamlit as st

from market.base.wording import label, number
from market.dashboard import panels
from market.dashboard.dials import Dial
from market.dashboard.form import Form
from market.dashboard.markup import literal, pieces, style
from market.dashboard.session import PACES, Desk
from market.scenario.scenario import examples, kind_of, load
from market.scenario.template import choices
from market.schema.adapt import Adapt
from market.schema.document import Document

_FRAME = 0.5  # seconds
_WORK_IN_A_FRAME, _WORK_IN_A_STEP = 0.3, 5.0
_CHARTS, _MOST_CHARTS = 4, 8


def show(name: str, document: Document) -> None:
    """Draw the whole page. A new visitor starts with ``document``."""
    st.set_page_config("Service market", layout="wide", initial_sidebar_state="auto")
    st.html(style())
    if "desk" not in st.session_state:
        with st.spinner("Solving the market"):
            st.session_state.desk = Desk(name, document)
    desk: Desk = st.session_state.desk
    with st.sidebar:
        _sources(desk)
        Form(desk, desk.draft).whole()
    _title(desk)
    if not desk.watches:
        return
    pace = _controls(desk)
    _dials(desk)
    _rival(desk)
    names = desk.watches[0].names
    key = f"metrics-{hash(tuple(names))}"
    metrics = st.session_state.get(key, names[:_CHARTS])
    # Inside a container, a frame would leave it open for a run of the page that follows at once.
    st.fragment(_frame, run_every=_FRAME if desk.playing else None)(desk, pace, metrics)
    st.multiselect(
        "Metrics to watch", names, names[:_CHARTS], label, key, max_selections=_MOST_CHARTS
    )


def _frame(desk: Desk, pace: str, metrics: list[str]) -> None:
    if desk.playing:
        desk.advance(desk.frame_end(pace), _WORK_IN_A_FRAME)
        if not desk.playing:
            st.rerun()
    panels.show(desk, metrics)


def _sources(desk: Desk) -> None:
    state, shipped = st.session_state, examples()

    def upload() -> None:
        if state.upload is not None:
            desk.open_file(state.upload.name, state.upload.getvalue())
            state.example = None

    def pick() -> None:
        if state.example is not None:
            desk.open(load(shipped[state.example]))

    state.setdefault("example", desk.scenario.name if desk.scenario.name in shipped else None)
    st.selectbox("Example", list(shipped), None, key="example", on_change=pick)
    st.file_uploader("Or a scenario file", key="upload", on_change=upload)
    stem = re.sub(r"[^\w-]+", "-", desk.scenario.name).strip("-") or "scenario"
    unsound = bool(desk.draft.messages)
    shared: dict[str, Any] = {"on_click": "ignore", "disabled": unsound, "width": "stretch"}
    st.download_button("Download scenario", desk.scenario_file(), f"{stem}.toml", **shared)
    why = "Runs the form's scenario in full, which may take a minute. The sliders play no part."
    st.download_button(
        "Download report", desk.report, f"{stem}.html", "text/html", help=why, **shared
    )


def _title(desk: Desk) -> None:
    stage = desk.watches[0].model.stage if desk.watches else None
    plan = f"{stage.kind.describe(stage.first_policy)}." if stage else "It cannot be run."
    html = pieces().title(desk.scenario.name, plan)
    if stage and stage.plan.reason:
        html += pieces().message(stage.plan.reason, "caution")
    if message := next(iter(desk.draft.messages.values()), None):
        meanwhile = " Until that is put right, the last sound scenario stays on." * bool(stage)
        html += pieces().message(message + meanwhile)
    if desk.notice and not stage:
        html += pieces().message(desk.notice)
    st.html(html)


def _controls(desk: Desk) -> str:
    """Show the buttons, and return the pace."""

    def play(playing: bool) -> None:
        desk.playing = playing

    def step() -> None:
        desk.playing = False
        desk.advance(desk.watches[0].period_end, _WORK_IN_A_STEP)

    with st.container(horizontal=True, vertical_alignment="center"):
        word, over = "Pause" if desk.playing else "Play", desk.finished
        # Two buttons and no toggle: a click that meets a frame's refresh may be delivered twice.
        press = partial(play, not desk.playing)
        st.button(word, key=word.lower(), type="primary", on_click=press, disabled=over, width=84)
        st.button("Step", on_click=step, disabled=over)
        st.button("Reset", on_click=desk.reset)
        pace = st.segmented_control(
            "Pace", PACES, default="Normal", key="pace", label_visibility="collapsed"
        )
        _adapting(desk)
        st.session_state.compare = desk.rival is not None
        st.toggle(
            "Compare two policies",
            key="compare",
            on_change=lambda: desk.compare(st.session_state.compare),
        )
    return pace or "Normal"


def _adapting(desk: Desk) -> None:
    """Show the switch that lets every role in the market answer what it observes."""
    roles = kind_of(desk.scenario).active_roles(desk.scenario.market)

    def switch() -> None:
        words = {role: choices(Adapt.model_fields[role].annotation)[-1] for role in roles}
        on = st.session_state.adapting
        desk.edit(
            desk.draft, {("adapt", role): word if on else None for role, word in words.items()}
        )

    if roles:
        st.session_state.adapting = bool(desk.scenario.adapt.active)
        st.toggle("Agents adapt", key="adapting", on_change=switch)


def _dials(desk: Desk) -> None:
    def turn(dial: Dial, key: str) -> None:
        desk.turn(dial.key, st.session_state[key])

    with st.container(horizontal=True, gap="medium", key="dials"):
        for at, dial in enumerate(desk.dials):
            key = f"dial-{desk.take}-{at}"
            st.select_slider(
                literal(dial.name),
                dial.values,
                dial.start,
                number,
                key,
                on_change=turn,
                args=(dial, key),
            )


def _rival(desk: Desk) -> None:
    with st.container():
        if desk.rival is not None:
            with st.expander("Policy B, at first a copy of A. What you give is held.", True):
                with st.container(horizontal=True, key="rival"):
                    Form(desk, desk.rival).policy()
                if message := desk.rival.messages.get(()):
                    st.html(pieces().message(message))
