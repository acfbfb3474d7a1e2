"""Keys, metrics and places in words, and values with their units."""

import re

import pandas as pd
import pytest
from scenario_support import desk

import market
from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.timeline import TIME_AXIS
from market.base import labels, units
from market.base.messages import nested_model
from market.kinds import KINDS, find_kind
from market.kinds.marketplace.parts import PARTS
from market.results.figures.naming import key_headings, scaled_axis
from market.results.shown import plot_in_units
from market.scenario.accounts import layout_of
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import _Outline, examples, glossary_of, units_of
from market.schema.about import About


def reading(scenario, settings=None):
    return units.using(units_of(market.load(scenario, settings), page=True))


def unlabelled(schema):
    for name, field in schema.model_fields.items():
        if not field.title:
            yield f"{schema.__name__}.{name}"
        if table := nested_model(field.annotation):
            yield from unlabelled(table)


def test_every_key_declares_its_label():
    sections = [nested_model(each.annotation) for each in _Outline.model_fields.values()]
    kinds = [each for kind in map(find_kind, KINDS) for each in (kind.market, kind.held)]
    missing = {key for each in filter(None, [About, *sections, *kinds]) for key in unlabelled(each)}
    missing |= {key for part in PARTS.values() for key in unlabelled(part)}
    assert not missing


@pytest.mark.parametrize("name", examples())
def test_every_metric_and_decision_is_declared(name):
    scenario = market.load(name)
    policy, glossary = policy_in_force(scenario, opening_plan(scenario)), glossary_of(scenario)
    terms = {each.name: glossary.metric(each.name) for each in layout_of(scenario, policy).metrics}

    assert not [metric for metric, term in terms.items() if not (term.unit and term.meaning)]
    assert len({term.name for term in terms.values()}) == len(terms)
    assert all(any(map(glossary.declares, decision.split("."))) for decision in policy)


@pytest.mark.parametrize(
    ("example", "key", "value", "label", "words"),
    [
        ("launch", "policy.bonus", 80, "bonus", "$80 per day"),
        ("launch", "policy.commission", 0.25, "commission", "25%"),
        ("launch", "providers", 150, "number of potential providers", "150"),
        ("launch", "policy.providers", 1, "number of providers at work", "1"),
        ("launch", "market.reservation.high", 165, "highest reservation wage", "$165 per day"),
        ("launch", "market.pickup", 0.01, "pickup time with one idle provider", "14.4 minutes"),
        ("launch", "growth.marketing", 2e-6, "marketing rate", "0.000002 per day"),
        ("launch", "changes.0.to", 60, "new value of the change in bonus", "$60 per day"),
        ("launch", "changes.0.end", 90, "end of the change in bonus", "90 days"),
        ("marketplace", "actual.streams.calls.patience", 0.5, "patience of calls", "30 minutes"),
        ("marketplace", "policy.servers.agents", 7, "number of servers at agents", "7"),
        ("pooling", "discipline", "fcfs", "order of service", "first come first served"),
        ("admission", "service_rates.2", 8, "speed on offer (entry 3)", "8 per hour"),
        ("telemedicine", "parts.lab.policy.price", 27.5, "price at lab", "$27.50"),
        (
            "telemedicine",
            "market.parts.depot.firms.North.arrival_rate",
            0.8,
            "arrival rate of North at depot",
            "0.8 per day",
        ),
        (
            "marketplace",
            "streams.calls.onward.referrals",
            0.1,
            "share of calls sent on to referrals",
            "10%",
        ),
    ],
)
def test_a_key_and_its_value_read_as_words(example, key, value, label, words):
    with reading(example):
        assert (labels.key_label(key), units.key_in_words(key, value)) == (label, words)


def test_metrics_places_and_promises_name_their_owners():
    with reading("telemedicine"):
        assert labels.metric_label("delay_p90.depot.North") == (
            "90th-percentile delay of North at depot"
        )
        assert labels.metric_label("delay_p50.depot.North", owner=False) == "median delay"
        assert labels.place_label("depot.facility of North") == "North's facility at depot"
        assert labels.place_label("the group that serves doctors.online") == (
            "the group that serves online customers at doctors"
        )
        assert labels.decision_phrase("doctors.servers", 1) == "1 server at doctors"
    with reading("marketplace"):
        assert labels.promise_in_words("on_time.calls at least 0.8") == (
            "at least 80% of calls served on time"
        )
        assert labels.promise_in_words("wait.calls at most 0.05") == (
            "a wait of at most 3 minutes for calls"
        )


def test_a_users_name_is_untouched():
    name = "front_desk v1.2"
    scenario = desk(1, {"facility": name}, {"name": name})
    with reading(scenario):
        assert labels.key_label(f"facilities.{name}.service_rate") == f"service rate at {name}"
        assert labels.metric_label(f"utilization.{name}") == f"utilization of {name}"
        assert labels.place_label(name) == name


def test_keys_with_one_label_get_different_headings():
    keys = ["market.facilities.agents.servers", "policy.servers.agents"]
    with reading("marketplace"):
        assert list(key_headings(keys).values()) == [
            f"Number of servers at agents (`{key}`)" for key in keys
        ]


@pytest.mark.parametrize(
    ("unit", "length", "words"),
    [
        ("days", 3.5 / 1440, "3.5 minutes"),
        ("days", 546, "546 days"),
        ("days", 0, "0 days"),
        ("hours", -0.25, "-15 minutes"),
        ("hours", 1 / 60 - 1e-9, "1 minute"),
        ("seconds", 90, "90 seconds"),
        ("seconds", 600, "10 minutes"),
        ("weeks", 0.5, "3.5 days"),
    ],
)
def test_a_time_is_written_in_the_unit_that_reads_best(unit, length, words):
    with units.using(units.Units(unit)):
        assert units.lasting(length) == words


def test_an_interval_of_time_has_one_unit():
    with reading("marketplace"):
        assert units.interval_of("wait", 0.01, 0.025) == "0.6 to 1.5 minutes"


def test_an_axis_of_waits_is_scaled_and_that_of_the_clock_is_not():
    band = Series("", "band", [1, 2], [0.05, 0.1], end=[0.1, 0.2])
    with reading("marketplace"):
        plot = plot_in_units(Plot([band], TIME_AXIS, Axis("Time", (0, 0.25))))
        wait = units.current_units().glossary.metric("wait.calls")
        assert scaled_axis(wait, pd.Series([0.05, 0.1])) == ("Wait of calls (minutes)", 60)

    assert (plot.y.title, plot.y.limits) == ("Time (minutes)", (0, 15))
    (drawn,) = plot.series
    assert [*drawn.x, *drawn.y, *drawn.end] == pytest.approx([1, 2, 3, 6, 6, 12])


def test_a_warning_marks_what_to_type_and_nothing_else():
    warning = 'At front_desk, give server_cost or [[changes]], or --vary run.seed. See "a_b".'
    with reading("marketplace"):
        assert labels.with_code(warning) == (
            'At front_desk, give `server_cost` or `[[changes]]`, or `--vary` `run.seed`. See "a_b".'
        )


def test_code_is_shown_safely_and_a_users_backticks_stay_text():
    sentence = "Raise `<b>.work` for <i> & `x`."
    with reading(desk(1)):
        assert labels.as_html(sentence) == (
            "Raise <code>&lt;b&gt;.work</code> for &lt;i&gt; &amp; <code>x</code>."
        )
    with reading(desk(1, {"name": "`x`"})):
        assert labels.as_html(sentence) == "Raise `&lt;b&gt;.work` for &lt;i&gt; &amp; `x`."


def test_an_agents_reason_is_in_the_scenarios_units_wherever_it_runs():
    model = market.MarketModel(market.load("launch"))
    for _ in range(3):
        model.step()
    reasons = {each.decision: each.why for each in model.log}

    assert re.fullmatch(r"they waited [\d.]+ (minutes|seconds)", reasons["expected_wait"])
    assert re.search(r"at earnings of \$[\d.]+ per day$", reasons["providers"])
