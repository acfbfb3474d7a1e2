import pytest
from session_support import saved, session_of, set_key
from streamlit.testing.v1 import AppTest

from audit.checks.words import raw_keys
from market.dashboard.starters import new_market
from market.kinds import KINDS, find_kind


def draw(session):
    from market.dashboard.form import Form

    Form(session).whole()


def form_of(session):
    page = AppTest.from_function(draw, args=[session], default_timeout=120).run()
    assert not page.exception
    return page


def notes(page):
    return " ".join(each.proto.body for each in page.get("html"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_form_has_every_key_of_the_kind_under_its_label(kind):
    page, rules = form_of(session_of(kind)), find_kind(kind)
    fields = [*page.text_input, *page.selectbox, *page.checkbox]
    keys = {each.key for each in (*fields, *page.button)}
    keys |= {each.rpartition("-")[0] for each in keys}  # a table with a field for each row

    for section, schema in (("market", rules.market), ("policy", rules.held)):
        for name in schema.model_fields:
            assert keys & {f"scenario-{section}-{name}", f"row-{section}-{name}"}
    assert not raw_keys(each.label.replace("`", "") for each in fields)


def test_a_time_shows_its_unit_and_says_why_it_takes_none():
    page = form_of(session := session_of(new_market()))
    assert page.text_input("scenario-market-streams-1-patience").label == "Patience (hours)"

    page.text_input("scenario-market-streams-1-arrival_rate").input("4 minutes").run()

    assert "This is not a length of time" in notes(page)
    assert saved(session).market.streams[0].arrival_rate == 8


@pytest.mark.slow
def test_a_role_that_nobody_plays_any_more_keeps_the_field_that_mends_it():
    session = session_of("marketplace", {"adapt.operator": "replan"})
    set_key(session, "facilities.agents.servers", 6)
    page = form_of(session)
    assert "Nobody in this market plays that role" in notes(page)

    page.selectbox("scenario-adapt-operator").select("fixed").run()

    assert saved(session).market.facilities[0].servers == 6


def draw_with_rival(session):
    from market.dashboard.form import Form

    Form(session).whole()
    Form(session, rival=True).policy()


def test_firms_who_adapt_are_a_choice_under_both_policies():
    (session := session_of("pooling")).compare(True)
    page = AppTest.from_function(draw_with_rival, args=[session], default_timeout=120).run()

    page.selectbox("rival-adapt-firms").select("choose").run()

    assert [each.scenario.adapt.firms for each in session.watches] == ["fixed", "choose"]


def test_a_facility_that_nobody_uses_says_so():
    page = form_of(session_of(new_market()))

    page.button("row-market-facilities-add").click().run()

    assert "This has no effect: no stream uses the facility" in notes(page)


@pytest.mark.slow
def test_a_part_has_the_keys_of_its_kind():
    page = form_of(session := session_of(new_market()))

    page.selectbox("row-market-parts-add").select("admission").run()
    page.text_input("scenario-market-parts-3-policy-admit_below").input("4").run()

    assert saved(session).market.parts[0].policy.admit_below == 4
