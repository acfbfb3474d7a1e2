"""Any edits, in any order, leave a page that works and a download that runs as the page does."""

import random
import re

import numpy as np
import pytest
from random_edits import JUNK, NAMES, NUMBERS, Visitor
from session_support import answer_of, restarted, saved, session_of, set_key
from streamlit.testing.v1 import AppTest

import market
from market.dashboard.editing import Editor
from market.dashboard.rows import all_rows
from market.dashboard.starters import new_market
from market.dashboard.watch import Watch

FILE_WORDS = re.compile(r"\[\[[a-z]|\[(market|policy|actual|growth)\]|--[a-z]|\b[a-z]+_[a-z_]+\b")


@pytest.fixture(scope="module")
def planned():
    """A function that gives a session with two steps and growing demand, and a plan for it."""

    def begin():
        session = session_of(new_market(), {"run.horizon": 12, "run.period": 4})
        Editor(session).add_step("{1}")
        Editor(session).add_growth()
        for desk in ("desk", "desk 2"):
            set_key(session, f"market.facilities.{desk}.server_cost", 15)
        set_key(session, "market.streams.customers.holding_cost", 30)
        return session

    small = {"stress.customers": 1000, "run.replications": 4, "run.engine": "agents"}
    plan = market.plan(market.load(begin().scenario, small), workers=1)
    return lambda: (session := begin(), answer_of(session, "plan", plan))


def check_download(session):
    """The file gives the same path as the page, over the first customers."""
    page, file = session.watches[0], Watch(saved(session))
    until = min(30 / page.pace, page.end)
    for watch in (page, file):
        watch.run_to(until)
    assert page.model.layout.columns == file.model.layout.columns
    np.testing.assert_array_equal(page.model.sums, file.model.sums)


def edit_at_random(session, answer, seed, count):
    visitor, edits, sound, faulty = Visitor(session, seed), 0, 0, 0
    weights = {"add": 5, "rename": 4, "remove": 3, "fill": 8, "lift": 1}
    weights |= {"use": 1, "undo": 2, "reload": 1}
    while edits < count:
        session, revision = visitor.session, visitor.session.revision
        (action,) = visitor.rng.choices([*weights], [*weights.values()])
        if action == "use":
            session.use(answer)
        elif action == "undo":
            session.undo()
        elif action == "reload":
            visitor.session, revision = restarted(session), -1
            assert visitor.session.scenario_file() == session.scenario_file()
            assert visitor.session.draft.faults == session.draft.faults
            session = visitor.session
        else:
            getattr(visitor, action)()
        if session.revision == revision:
            continue
        edits += 1
        if session.draft.messages:
            faulty += 1
            assert saved(session).to_dict() == session.scenario.to_dict()
            assert not [each for each in session.draft.faults if FILE_WORDS.search(each)]
            if visitor.rng.random() < 0.4:
                visitor.mend()
        if not session.draft.messages:
            sound += 1
            check_download(session)
            assert saved(session).to_dict() == market.load(session.draft.document).to_dict()
    visitor.mend()
    assert min(sound, faulty) > count / 10


@pytest.mark.slow
def test_five_hundred_random_edits_give_no_traceback_and_no_dead_end(planned):
    edit_at_random(*planned(), seed=1, count=500)


def draw(session):
    from market.dashboard import screen, sessions

    sessions.current, current = lambda *_: session, sessions.current
    try:
        screen.show("", {})
    finally:
        sessions.current = current


def click_at_random(session, answer, seed, count):
    rng = random.Random(seed)
    page = AppTest.from_function(draw, args=[session], default_timeout=120).run()
    assert not page.exception
    for _ in range(count):
        form, luck = page.sidebar, rng.random()
        typed = [each for each in form.text_input if each.key]
        if luck < 0.25:
            rng.choice([x for x in typed if "name" in x.key] or typed).input(rng.choice(NAMES))
        elif luck < 0.5:
            rng.choice(typed[:25]).input(rng.choice(NUMBERS + JUNK))
        if luck < 0.1 or 0.4 < luck < 0.75:  # so some clicks come with what was typed
            own = [x for x in form.button if str(x.key).startswith(("row-", "lift-", "mend-"))]
            rng.choice([each for each in own if not each.disabled]).click()
        elif luck > 0.95:
            session.use(answer)
        elif luck > 0.9:
            session = restarted(session)
            page = AppTest.from_function(draw, args=[session], default_timeout=120)
        elif luck > 0.75:
            session.undo()
        page.run()
        assert not page.exception
        check_download(session)
        # Each message is on the page, or a button leads to its row.
        shown = "".join(each.proto.body for each in page.sidebar.get("html"))
        leads = any(str(each.key).startswith("mend-") for each in page.sidebar.button)
        assert bool(session.draft.messages) == ("message fault" in shown or leads)
    assert list(all_rows(session.draft.tree)) != list(all_rows(answer.question.draft.tree))


@pytest.mark.slow
def test_random_typing_and_clicking_on_the_page_give_no_traceback(planned):
    click_at_random(*planned(), seed=1, count=30)
