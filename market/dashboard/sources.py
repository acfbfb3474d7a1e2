"""Where a scenario comes from and goes: a new market, an example, a file or a log; and saving."""

import functools
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import streamlit as st

from analytics.errors import InputError
from market.base.wording import capital
from market.commands.fit.growth.command import HOLDOUT
from market.dashboard import downloads, live_controls
from market.dashboard.job_panel import download_report, file_stem
from market.dashboard.markup import pieces
from market.dashboard.session import Session
from market.dashboard.starters import new_market
from market.dashboard.widgets import after_typing, bound
from market.readers.reader import read_table
from market.readers.table import RawTable
from market.scenario.scenario import Scenario, examples, load, renamed


@dataclass(frozen=True)
class _FitForm:
    """The options of `market fit`: those that name a column, and others with a hint for each."""

    columns: tuple[str, ...]
    typed: dict[str, str]
    units: tuple[str, ...]
    advice: str


_READING = {"where": "COLUMN=VALUE", "sheet": "of a workbook", "date_format": "dmy or mdy"}
_QUEUE = _FitForm(
    (
        *("arrival", "start", "end", "wait", "duration", "class_", "served_by"),
        *("case", "activity", "lifecycle", "count"),
    ),
    dict.fromkeys(("abandoned", "served", "turned_away"), "COLUMN=VALUE") | _READING,
    ("minutes", "seconds", "hours", "days"),
    "Type DATE+CLOCK to join two columns.",
)
_GROWTH = _FitForm(
    ("arrival", "count", "users", "signups", "user"),
    _READING,
    ("days", "weeks", "months"),
    "Arrival is the date. A history has a Count of orders, and perhaps active Users and Signups. "
    "For a log with a row for each order, pick the column of ids as User.",
)


@functools.cache
def _examples() -> dict[str, Scenario]:
    return {name: load(path) for name, path in examples().items()}


def _called(name: str) -> str:
    about = _examples()[name].about
    return f"{about.title} ({name}), in {about.time_unit} and {about.currency}"


def show(session: Session) -> None:
    """Show the ways to open a scenario, and to save it."""
    state = st.session_state

    def begin() -> None:
        session.open(renamed(load(new_market()), "my-market"), "Began a new market")

    def pick(name: str | None) -> None:
        if name is not None:
            session.open(_examples()[name], f"Opened the example {name}")

    def upload() -> None:
        if state.upload is not None:
            session.open_file(state.upload.name, state.upload.getvalue())

    def download() -> None:
        live_controls.take_in(session)
        downloads.offer(f"{file_stem(session.scenario.name)}.toml", session.scenario_file())

    st.button("New market", on_click=after_typing(begin), width="stretch")
    example = session.scenario.name if session.scenario.name in _examples() else None
    st.selectbox(
        "Or an example", list(_examples()), None, _called, **bound("example", example, pick)
    )
    with st.expander("Or a scenario file"):
        st.file_uploader("Scenario file", key="upload", on_change=upload)
    with st.expander("Or a log of your customers, or a history"):
        _log(session)
    why = "Saves the form, and the moves of the sliders as changes over time."
    st.button("Download scenario", help=why, on_click=after_typing(download), width="stretch")
    st.button(
        "Download report",
        help="Runs that scenario in full, which may take a minute.",
        on_click=after_typing(download_report, session),
        disabled=session.busy or not session.watches,
        width="stretch",
    )


@st.cache_data(max_entries=2, show_spinner=False)
def _headers(identity: str, _content: bytes) -> list[str]:
    """Return an upload's columns. One that cannot be read gets its message from the fit."""
    found: list[str] = []

    def note(head: RawTable) -> list[str]:
        found.extend(head.frame.columns)
        raise InputError("the headers are enough")

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log").write_bytes(_content)
        with suppress(InputError):
            read_table(Path(folder, "log"), choose=note)
    return found


def _log(session: Session) -> None:
    file = st.file_uploader("CSV, workbook or Parquet", key="log")
    if file is None:
        return
    why = "Forecast the orders, from a history by day, week or month, or from a log of orders."
    growth = st.toggle("Growth", key="log-growth", help=why)
    form = _GROWTH if growth else _QUEUE

    def key(option: str) -> str:
        return f"log-{'growth-' * growth}{option}"

    st.selectbox("Time unit", form.units, key=key("time_unit"), help="Of the fitted scenario.")
    with st.expander("Columns, if they are not found"):
        headers = _headers(file.file_id, file.getvalue())
        st.html(pieces().message(form.advice, "caution"))
        for role in form.columns:
            st.selectbox(
                _option_name(role),
                headers,
                None,
                key=key(role),
                accept_new_options=True,
                placeholder="none" if role == "user" else "found by its header",
            )
        for name, hint in form.typed.items():
            st.text_input(_option_name(name), placeholder=hint, key=key(name))
        unit = "" if growth else "seconds"
        st.text_input("Log unit", unit, key=key("log_unit"), help="Of the log's bare numbers.")
    if growth:
        why = "The last share of the time, on which a fit to the rest is tested."
        st.slider("Holdout", 0.05, 0.75, HOLDOUT, 0.05, key=key("holdout"), help=why)
        why = "The real users for each simulated one. A larger scale plays faster."
        st.number_input("Scale", 1, None, None, key=key("scale"), placeholder="automatic", help=why)

    def fit() -> None:
        options = *form.columns, *form.typed, "time_unit", "log_unit", "holdout", "scale"
        given = {x: value for x in options if (value := st.session_state.get(key(x)))}
        session.fit(file.name, file.getvalue(), given | {"growth": growth})

    st.button("Fit", type="primary", on_click=fit, disabled=session.busy)


def _option_name(option: str) -> str:
    """Return the name by which `in_form_words` calls an option in a message."""
    return capital(option.replace("_", " ").strip())
