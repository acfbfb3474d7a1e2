"""The page: the scenario at the side, the controls on top, and the running market below."""

from functools import partial
from pathlib import Path

import streamlit as st

from market.base.labels import metric_label
from market.base.units import using
from market.base.wording import capital
from market.dashboard import (
    downloads,
    history_panel,
    job_panel,
    live_controls,
    panels,
    sessions,
    sources,
)
from market.dashboard.form import Form
from market.dashboard.main_risk import main_risk
from market.dashboard.markup import pieces, style
from market.dashboard.playback import PACES
from market.dashboard.session import FRAME, Session
from market.dashboard.widgets import after_typing, bound, take_in
from market.results.actions import action_in_words
from market.scenario.scenario import kind_of, units_of, written
from market.scenario.stand_ins import stand_in_warnings
from market.scenario.template import choices
from market.schema.adapt import Adapt
from market.schema.document import Document

_WORK_IN_A_FRAME, _WORK_IN_CATCHING_UP, _WORK_IN_A_STEP = 0.3, 1.0, 5.0  # seconds
_CHARTS, _MOST_CHARTS = 4, 8


def show(name: str, document: Document, folder: Path | None = None) -> None:
    """Draw the whole page. A new visitor starts with ``document``; work is stored in ``folder``."""
    st.set_page_config("Service market", layout="wide", initial_sidebar_state="auto")
    st.html(style())
    session = sessions.current(partial(Session, name, document), folder)
    with session.lock:
        session.take_in_fit()
        take_in()
        live_controls.take_in(session)
        job_panel.hand_over_report()
        with using(units_of(session.scenario, page=True)):
            _page(session)


def _page(session: Session) -> None:
    downloads.show()
    with st.sidebar:
        sources.show(session)
        Form(session).whole()
    _title(session)
    with st.container(horizontal=True, vertical_alignment="center", key="commands"):
        job_panel.buttons(session)
        st.space("stretch")
        history_panel.show(session)
    job_panel.answers(session)
    if not session.watches:
        return
    _controls(session)
    _rival(session)
    names = session.watches[0].names
    metrics = names[:_CHARTS]
    if session.metrics is not None:
        metrics = [each for each in session.metrics if each in names]
    # Inside a container, a frame would leave it open for a run of the page that follows at once.
    running = session.playing or session.catching_up
    frame = st.fragment(_frame, run_every=FRAME if running else None)
    frame(session, metrics, _appearance(session))
    st.multiselect(
        "Metrics to watch",
        names,
        format_func=lambda name: capital(metric_label(name)),
        max_selections=_MOST_CHARTS,
        **bound(f"metrics-{hash(tuple(names))}", metrics, partial(setattr, session, "metrics")),
    )


def _appearance(session: Session) -> object:
    """Return what the page outside a frame depends on."""
    clock = session.playing, session.catching_up, session.finished, session.take, session.pace
    jobs = [each.id for each in session.answers], session.quick, downloads.on_offer()
    return clock, jobs, session.revision, session.metrics


def _frame(session: Session, metrics: list[str], drawn: object) -> None:
    with session.lock, using(units_of(session.scenario, page=True)):
        live_controls.take_in(session)
        if (session.playing or session.catching_up) and _appearance(session) == drawn:
            seconds = _WORK_IN_CATCHING_UP if session.catching_up else _WORK_IN_A_FRAME
            session.advance(session.frame_end(session.pace), seconds)
        # A click that meets a frame is carried out, but only the frame is then drawn again.
        if _appearance(session) != drawn:
            st.rerun()
        live_controls.show(session)
        panels.show(session, metrics)


def _title(session: Session) -> None:
    spec, about = session.watches[0].model.spec if session.watches else None, session.scenario.about
    plan = "It cannot be run."
    if spec and (action := action_in_words(spec.scenario, spec.policy)):
        plan = f"{action}."
    elif spec:  # nothing was solved, so there is no advice to give
        plan = f"Press Play to watch it, or {'Plan' if spec.moves else 'Optimize'} to improve it."
    risk = main_risk(session.watches[0]) if spec else ""
    html = pieces().title(about.title or session.scenario.name, about.description or "", plan, risk)
    for caution in (spec and spec.plan.reason, *stand_in_warnings(written(session.scenario))):
        html += pieces().message(caution, "caution") if caution else ""
    if fault := next(iter(session.draft.faults), None):
        meanwhile = " Until that is put right, the last valid scenario runs and is downloaded."
        html += pieces().message(fault + meanwhile * bool(spec))
    if session.notice and not spec:
        html += pieces().message(session.notice)
    st.html(html)


def _controls(session: Session) -> None:
    """Show the buttons of the clock, and the switches."""

    def step() -> None:
        session.play(False)
        if session.watches:
            session.advance(session.watches[0].model.period_end, _WORK_IN_A_STEP)

    def set_pace(pace: str | None) -> None:
        session.pace = pace or session.pace

    with st.container(horizontal=True, vertical_alignment="center", key="clock"):
        running, over = session.playing or session.catching_up, session.finished
        # Two buttons and no toggle: a click that meets a frame's refresh may be delivered twice.
        word, press = "Pause" if running else "Play", partial(session.play, not running)
        st.button(word, key=word.lower(), type="primary", on_click=press, disabled=over, width=84)
        st.button("Step", on_click=after_typing(step), disabled=over)
        st.button("Reset", on_click=session.reset)
        pace = bound("pace", session.pace, set_pace)
        st.segmented_control("Pace", PACES, label_visibility="collapsed", **pace)
        _adapting(session)
        compared = session.rival is not None
        st.toggle("Compare two policies", **bound("compare", compared, session.compare))


def _adapting(session: Session) -> None:
    """Show the switch that lets every role in the market adapt to what it observes."""
    roles = kind_of(session.scenario).active_roles(session.scenario.market)

    def switch(on: bool) -> None:
        words = {role: choices(Adapt.model_fields[role].annotation)[-1] for role in roles}
        edits = (session.draft.edit_of(f"adapt.{x}", words[x] if on else None) for x in roles)
        session.edit(f"Turned Agents adapt {'on' if on else 'off'}", *edits)

    if roles:
        st.toggle("Agents adapt", **bound("adapting", bool(session.scenario.adapt.active), switch))


def _rival(session: Session) -> None:
    with st.container():
        if session.rival is not None:
            with st.expander("Policy B, at first a copy of A. What you give is fixed.", True):
                with st.container(horizontal=True, key="rival"):
                    Form(session, rival=True).policy()
                for fault in session.rival.faults[:1]:
                    st.html(pieces().message(fault))
