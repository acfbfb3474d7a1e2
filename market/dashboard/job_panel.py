"""The buttons that run, stress, optimize and plan; a job's progress; and the answers."""

import re
from dataclasses import replace
from typing import Any

import streamlit as st

from market.dashboard import downloads, live_controls
from market.dashboard.answers import Answer, adoption
from market.dashboard.caution import CONFIDENCES, Caution
from market.dashboard.form_words import TITLES, in_form_words
from market.dashboard.markup import literal, pieces
from market.dashboard.session import Session
from market.dashboard.widgets import after_typing, bound
from market.results.folder import REPORT
from market.scenario.scenario import written
from market.scenario.stand_ins import stand_in_warnings

_COMMANDS = {
    "run": ("Run in full", "Many replications, with intervals and verdicts."),
    "stress": ("Stress test", "What breaks the plan, and how soon."),
    "optimize": ("Optimize", "The best constant policy, by simulation."),
    "plan": ("Plan", "The best decisions for each period, if demand moves."),
    "compare": ("Which wins?", "Both policies on the same customers, in many replications."),
}
_TITLES = {name: title for name, (title, _) in _COMMANDS.items()} | {"fit": "The fitted log"}
_POLL = 0.5  # seconds


def file_stem(name: str) -> str:
    """Return a scenario's name as a file may have it."""
    return re.sub(r"[^\w-]+", "-", name).strip("-") or "scenario"


def buttons(session: Session) -> None:
    """Show a button for each command."""

    def begin(command: str) -> None:
        live_controls.take_in(session)
        if not session.draft.messages:  # which a value typed just before may have brought
            session.begin(command)

    blocked = session.busy or bool(session.draft.messages) or not session.watches
    for command, (title, why) in _COMMANDS.items():
        if command != "compare" or len(session.watches) > 1:
            st.button(title, help=why, on_click=after_typing(begin, command), disabled=blocked)
    _caution(session)
    st.toggle(
        "Quick look",
        help="Far fewer worlds and customers, and so wider intervals.",
        **bound("quick", session.quick, lambda on: setattr(session, "quick", on)),
    )


def _caution(session: Session) -> None:
    """Show the options that allow for uncertain inputs."""

    def option(name: str) -> dict[str, Any]:
        def change(value: object) -> None:
            session.caution = replace(session.caution, **{name: value})  # type: ignore[arg-type]

        return bound(f"caution-{name}", getattr(session.caution, name), change)

    def share(confidence: float) -> str:
        return f"In {confidence:.0%} of the worlds" if confidence else "For the inputs as stated"

    with st.popover("Uncertainty" + " (on)" * (session.caution != Caution())):
        st.caption(f"A world is a draw of the inputs. Their ranges are under {TITLES['stress']}.")
        st.radio(
            "Optimize and Plan keep the promises",
            CONFIDENCES,
            format_func=share,
            **option("confidence"),
        )
        st.checkbox("Optimize seeks the least worst regret", **option("robust"))
        st.checkbox("Which wins? runs both policies in every world", **option("stress"))


def answers(session: Session) -> None:
    """Show the latest answer for the open scenario, or its progress; and earlier ones folded."""
    own = [each for each in session.answers if each.question.opening == session.opening]
    earlier = [each for each in own if each.job.state != "running"]
    if session.busy:
        st.fragment(_progress, run_every=_POLL)(session)
    else:  # or all below would move up a place, and be on the page twice while it is redrawn
        st.empty()
    with st.container(key="answers"):
        if earlier and not session.busy:
            _answer(session, earlier.pop())
        if earlier:
            with st.expander(f"Earlier answers ({len(earlier)})"):
                for each in reversed(earlier):
                    _answer(session, each)


def download_report(session: Session) -> None:
    """Run the scenario in full, and have the browser save its report when that is ready."""
    live_controls.take_in(session)
    st.session_state.awaited = session.begin("run", in_full=True)


def hand_over_report() -> None:
    """Offer the report that `download_report` asked for, if its run is over."""
    answer = st.session_state.get("awaited")
    if answer and answer.job.state != "running":
        del st.session_state.awaited
        _download(answer)


def _download(answer: Answer) -> None:
    if page := _report(answer):
        stem = file_stem(answer.question.scenarios[0].name)
        downloads.offer(f"{stem}-{answer.job.command}.html", page)


def _report(answer: Answer) -> str:
    path = answer.job.folder / "result" / REPORT
    return path.read_text(encoding="utf-8") if answer.job.result and path.exists() else ""


def _progress(session: Session) -> None:
    if not (job := session.job) or job.state != "running":
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="center"):
        count = f": {job.done:,} of {job.total:,}" if job.total else ""
        st.progress(min(job.done / (job.total or 1), 1.0), literal(f"{job.task}{count}"))
        st.button("Cancel", on_click=job.cancel)


def _answer(session: Session, answer: Answer) -> None:
    job, command = answer.job, answer.job.command
    sort, notes = {"done": "finding", "failed": "fault"}.get(job.state, "caution"), list[str]()
    if job.state == "done" and command != "fit":
        sort = "outdated" if session.is_outdated(answer) else sort
        notes += filter(None, [answer.question.scope])
        notes += stand_in_warnings(written(answer.question.scenarios[0]))
    words = job.answer if job.state == "done" else in_form_words(job.answer, session.draft.tree)
    st.html(pieces().finding(_TITLES[command], words, sort, notes))
    shown = False
    with st.container(horizontal=True, vertical_alignment="center"):
        if adoption(answer, session.draft):
            st.button(
                "Use this plan" if command == "plan" else "Use this policy",
                help="Changes only the decisions, and keeps your other edits.",
                type="primary",
                on_click=after_typing(session.use, answer),
                disabled=session.is_used(answer),
            )
        if job.result:
            click = after_typing(_download, answer)
            st.button("Download this report", key=f"save-{command}", on_click=click)
            shown = st.toggle("Show the report", key=f"report-{command}")
        st.button("Close", key=f"close-{command}", on_click=session.drop, args=[answer])
    if shown and (page := _report(answer)):
        st.iframe(page, height=760)
