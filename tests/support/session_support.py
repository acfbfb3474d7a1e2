"""Driving a dashboard's session without a page."""

import math
import tomllib
from types import SimpleNamespace

import market
from market.dashboard.answers import Answer
from market.dashboard.history import History
from market.dashboard.session import Session
from market.scenario.scenario import written


def session_of(example, settings=None):
    scenario = market.load(example, settings)
    return Session(scenario.name, written(scenario))


def play(session, periods, pace="Normal"):
    while session.watches[0].periods < periods and not session.finished:
        session.advance(session.frame_end(pace), math.inf)
    return session.watches[0]


def caught_up(session):
    while session.catching_up:
        session.advance(session.frame_end("Normal"), math.inf)
    return session


def restarted(session):
    """The session as a new server makes it from what was stored."""
    return caught_up(Session.restored(History.from_json(session.history.to_json())))


def set_key(session, key, value, *, rival=False):
    session.edit(f"Set {key}", session.draft.edit_of(key, value), rival=rival)


def saved(session):
    """The scenario that the download holds."""
    return market.load(tomllib.loads(session.scenario_file()))


def answer_of(session, command, result=None):
    """An answer to the session's present question, whose job is already over."""
    job = SimpleNamespace(command=command, state="done", result=result)
    return Answer(job, session.question(command))
