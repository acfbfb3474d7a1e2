import pytest
from session_support import saved, session_of, set_key

import market
from market.base.units import using
from market.dashboard.draft import Draft
from market.dashboard.editing import Editor
from market.dashboard.form_words import in_form_words
from market.dashboard.overrides import Overrides
from market.dashboard.rows import path_of
from market.dashboard.starters import new_market
from market.scenario.scenario import examples, written

STEP = {"shape": "step", "start": 5}
LINKED = {
    "changes": [
        {"key": "facilities.agents.server_cost", "factor": 2, **STEP},
        {"key": "policy.servers.agents", "to": 9, **STEP},
        {"key": "streams.calls.onward.referrals", "to": 0.2, **STEP},
    ],
    "policy.servers.agents": 7,
    "actual.streams.calls.arrival_rate": 22,
    "stress.ranges.streams.calls.price": [8, 10],
    "run.horizon": 10,
}


def at(session, key):
    return path_of(session.draft.reference(f"{key}.name"))[:-1]


def type_in(session, key, text):
    Editor(session).type(path := path_of(session.draft.reference(key)), text)
    return path


def overrides(session, key):
    editor = Editor(session)
    with using(editor.units):
        return list(Overrides(editor).of(path_of(session.draft.reference(key))))


@pytest.mark.parametrize("example", examples())
def test_a_draft_gives_back_the_scenario_that_it_was_made_of(example):
    document = written(market.load(example))

    assert Draft(Draft.of(document).data).document == document


def test_everything_follows_a_row_through_blank_and_doubled_names():
    session = session_of("marketplace", LINKED)
    calls, referrals = at(session, "streams.calls"), at(session, "streams.referrals")
    agents = at(session, "facilities.agents")
    for row, name in [(calls, ""), (calls, "referrals"), (referrals, "calls"), (agents, "a.b")]:
        Editor(session).type((*row, "name"), name)

    scenario = saved(session)  # the two streams have swapped their names
    first = scenario.actual.streams[0]
    assert (first.name, first.facility, first.onward) == ("referrals", "a.b", {"calls": 0.1})
    assert (first.arrival_rate, scenario.promises[0].metric) == (22, "on_time.referrals")
    assert [each.key for each in scenario.changes] == [
        "facilities.a.b.server_cost",
        "policy.servers.a.b",
        "streams.referrals.onward.calls",
    ]
    assert (scenario.policy.servers, [*scenario.stress.ranges]) == (
        {"a.b": 7},
        ["streams.referrals.price"],
    )


def test_a_firm_in_a_part_keeps_its_links_and_promises():
    document = written(market.load("telemedicine"))
    document["promises"] = [{"metric": "delay.depot.North", "at_most": 1}]
    draft = Draft.of(document)
    for key, name in [("parts.depot.firms.North.name", "N"), ("parts.depot.name", "hub")]:
        draft.apply(draft.edit_of(key, name))

    assert draft.document["promises"][0]["metric"] == "delay.hub.N"
    assert [*draft.document["market"]["parts"][1]["onward"]][:3] == ["lab", "hub.N", "hub.Centre"]


def test_two_rows_of_one_name_each_get_a_message_and_the_market_can_be_saved():
    session = session_of("pooling")
    north = at(session, "firms.North")
    centre = type_in(session, "firms.Centre.name", "North")

    assert session.draft.messages == {
        (*north, "name"): "Firm 2 has the same name. Give each its own.",
        centre: "Firm 1 has the same name. Give each its own.",
    }
    assert saved(session).market.firms[1].name == "Centre"


def test_a_removed_row_takes_what_refers_to_it_and_undo_brings_it_back():
    session = session_of("marketplace", LINKED)
    before, editor = session.scenario_file(), Editor(session)

    editor.remove(at(session, "facilities.agents"))

    assert editor.said == (
        "Removed agents, and with it 2 changes, the link from calls, its number of servers under "
        "Policy"
    )
    facility = (*at(session, "streams.calls"), "facility")
    assert [*session.draft.messages] == [facility]
    editor.choose_several(facility, editor.pickers.options(facility))
    assert (saved(session).policy.servers, len(saved(session).changes)) == (None, 1)
    session.undo()
    session.undo()
    assert session.scenario_file() == before


def test_a_removed_step_leaves_no_link_or_promise_to_a_row_that_takes_its_name():
    session = session_of("marketplace", {"promises": [{"metric": "wait.referrals", "at_most": 1}]})
    Editor(session).remove(at(session, "streams.referrals"))
    type_in(session, "streams.calls.name", "referrals")

    assert (saved(session).market.streams[0].onward, saved(session).promises) == ({}, ())


def test_users_go_with_the_stream_that_they_brought_and_do_not_pass_to_another():
    growth = {"population": 100, "users": 20, "visit_rate": 1}
    promise = {"metric": "users", "at_least": 1}
    settings = {"growth": growth, "promises": [promise], "market.facilities.agents.servers": 6}
    session = session_of("marketplace", settings)
    Editor(session).remove(at(session, "streams.calls"))
    type_in(session, "streams.referrals.arrival_rate", "1")

    assert (saved(session).growth, saved(session).promises) == (None, ())


def test_each_side_of_growth_is_removed_and_added_without_the_other():
    stop = {"key": "growth.providers.marketing", "to": 0, **STEP}
    session = session_of("two-sided", {"changes": [stop], "growth.cash": 900})
    Editor(session).remove(("growth",))
    type_in(session, "growth.providers.onboarding", "7")
    alone = saved(session)
    assert (alone.growth, alone.recruitment.onboarding, alone.cash) == (None, 7, 900)
    assert len(alone.changes) == 1

    Editor(session).add_users()
    assert saved(session).growth.providers == alone.recruitment
    Editor(session).remove(("growth", "providers"))
    assert (saved(session).recruitment, saved(session).changes) == (None, ())
    Editor(session).add_recruitment()
    assert (saved(session).recruitment.signed_up, saved(session).growth.users) == (20, 200)


def test_each_bad_value_has_its_own_message_in_the_forms_words():
    session = session_of("marketplace", {"run.horizon": 10})
    typed = {
        "streams.calls.price": ("-1", "Must be at least 0, not -1."),
        "streams.calls.patience": ("1,5", "Write it with a decimal point and no commas."),
        "streams.referrals.work": ("2026-01-05", 'Must be a number, not "2026-01-05".'),
        "facilities.agents.servers": ("{ a = 1 }", "Must be a whole number, not {'a': 1}."),
        "run.period": ("11", "It is longer than “Length of the run”. Use a shorter period."),
    }
    paths = {type_in(session, key, text): words for key, (text, words) in typed.items()}

    assert session.draft.messages.keys() == paths.keys()
    assert all(session.draft.messages[path].endswith(words) for path, words in paths.items())
    assert "Market, price (calls): Must be at least 0, not -1." in session.draft.faults


@pytest.mark.parametrize(
    ("example", "key", "value", "blamed"),
    [
        ("network", "market.service_shape", "empirical", "service_samples"),
        ("marketplace", "market.facilities.agents.server_cost", 0, "facilities.agents.server_cost"),
        ("marketplace", "market.streams.calls.onward", None, "streams.referrals.arrival_rate"),
        ("pooling", "market.firms.South.target", 1, "firms.South.target"),
        ("admission", "policy.speeds", [5], "policy.speeds"),
    ],
)
def test_a_fault_between_fields_is_under_the_one_that_mends_it(example, key, value, blamed):
    session = session_of(example)
    set_key(session, key, value)

    assert [*session.draft.messages] == [path_of(session.draft.reference(blamed))]


def test_advice_on_files_and_flags_names_the_form_and_leaves_names_alone():
    session = session_of("marketplace")
    type_in(session, "streams.calls.name", "server_cost")
    said = 'Name it with --arrival, use [[changes]] or run.horizon, or market plan: "server_cost".'

    assert in_form_words(said, session.draft.tree) == (
        "Name it with “Arrival”, use “Changes over time” or “Length of the run” under Run, or "
        'Plan: "server_cost".'
    )


@pytest.mark.parametrize(
    ("key", "text", "value", "shown"),
    [
        ("patience", "4 minutes", 4 / 60, "4 minutes"),
        ("patience", "1h 30min", 1.5, "1.5"),
        ("deadline", "2 Weeks", 336, "336"),
        ("work", "20 s", 20 / 3600, "20 seconds"),
        ("arrival_rate", "100 a day", 100 / 24, "100 per day"),
        ("price", "$12.50", 12.5, "12.5"),
        ("join_probability", "7%", 0.07, "0.07"),
    ],
)
def test_a_value_is_typed_with_its_unit(key, text, value, shown):
    session = session_of(new_market())
    path, editor = type_in(session, f"streams.customers.{key}", text), Editor(session)

    assert getattr(saved(session).market.streams[0], key) == pytest.approx(value, rel=1e-12)
    with using(editor.units):
        assert editor.typed(path) == shown


def test_work_is_no_time_where_servers_have_a_rate_of_their_own():
    session = session_of("marketplace")

    assert type_in(session, "streams.calls.work", "4 minutes") in session.draft.messages


def test_a_new_market_and_a_new_step_hold_only_what_is_needed():
    session = session_of(new_market())
    for key, text in {"price": "20", "patience": "1", "deadline": "0.1"}.items():
        assert key not in written(session.scenario)["market"]["streams"][0]
        type_in(session, f"streams.customers.{key}", text)
    type_in(session, "facilities.desk.server_cost", "15")
    Editor(session).add_step(at(session, "streams.customers")[-1])

    rows = written(session.scenario)["market"]
    assert rows["streams"][1] == {"name": "step 2", "facility": "desk 2", "work": 0.25}
    assert rows["facilities"][1] == {"name": "desk 2", "servers": 3}


def test_a_plan_says_that_it_overrides_the_servers_and_can_be_lifted():
    session = session_of("marketplace", LINKED)
    type_in(session, "facilities.agents.servers", "8")
    (found,) = overrides(session, "facilities.agents.servers")
    assert found.words.startswith("This has no effect: Policy sets it to 7, and a change")

    found.lift()

    assert session.watches[0].model.layout.facilities[0].servers == 8
    assert not overrides(session, "facilities.agents.servers")
    assert not overrides(session, "facilities.agents.server_cost")  # which a change only doubles


def test_a_change_and_users_say_that_they_override_a_key():
    session = session_of("launch")
    (bonus,), (demand,) = overrides(session, "policy.bonus"), overrides(session, "request_rate")

    assert "sets it to $80 per day, from the start until day 90 (5 Apr 2026)" in bonus.words
    assert demand.words.startswith("This has no effect: users bring this demand.")
    bonus.lift()
    demand.lift()
    assert (saved(session).changes, saved(session).growth) == ((), None)
    assert saved(session).market.request_rate == 100 * 0.2  # as the first users made it


def test_a_range_of_money_is_a_uniform_distribution():
    session = session_of(new_market())
    path = type_in(session, "streams.customers.value", "$5 to $25")

    value = saved(session).market.streams[0].value
    assert (value.shape, value.low, value.high) == ("uniform", 5, 25)
    assert Editor(session).typed(path) == "5 to 25"


def test_edits_to_another_scenario_reach_rows_that_were_renamed_and_skip_those_removed():
    draft = Draft.of(written(market.load("marketplace")))
    target = written(market.load("marketplace", LINKED))
    edits, later = draft.edits_to(target), Draft(draft.data)
    later.apply(later.edit_of("facilities.agents.name", "team"))
    later.apply({"path": path_of(later.reference("streams.referrals.x"))[:-1], "value": None})
    for edit in edits:
        draft.apply(edit)
        later.apply(edit)

    assert market.load(draft.document).actual == market.load(target).actual
    assert draft.document | {"actual": None} == target | {"actual": None}
    assert later.document["policy"] == {"servers": {"team": 7}}
    assert len(later.document["changes"]) == 2
