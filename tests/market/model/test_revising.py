"""What is kept from one layout to the next, against working it out afresh."""

import copy
from collections import Counter

import numpy as np
import pytest

import market
from analytics.ledger import NUMBER, TIME, Payment, count, reading_width, split_reading
from market.kinds.marketplace.placement import placement
from market.model.payment_book import PaymentBook
from policies.layout import Layout

PARTS = [
    {
        "name": "shop",
        "kind": "tandem",
        "potential_rate": 3,
        "first_rate": 20,
        "second_rate": 15,
        "value": 30,
        "waiting_cost": 20,
        "switching_cost": 5,
        "policy": {"regime": "limited", "batch": 2},
        "onward": {"vans.East": 0.5, "help": 0.2},
    },
    {
        "name": "vans",
        "kind": "pooling",
        "capacity_cost": 10,
        "firms": [
            {"name": "East", "arrival_rate": 1.5, "delay_cost": 20},
            {"name": "West", "arrival_rate": 1.0, "delay_cost": 50},
        ],
    },
]
SCENARIO = {
    "kind": "marketplace",
    "market": {
        "streams": [{"name": "help", "arrival_rate": 1, "facility": "desk"}],
        "facilities": [{"name": "desk", "service_rate": 5}],
        "parts": PARTS,
    },
    "changes": [{"key": "parts.shop.value", "shape": "step", "start": 30, "to": 40}],
    "adapt": {"joiners": "learn", "firms": "choose"},
    "run": {"horizon": 60, "period": 10},
}


def test_a_layout_that_keeps_rows_equals_one_made_afresh():
    model, seen = market.MarketModel(SCENARIO), []
    while model.running:
        model.step()
        seen.append((model.world, model.current_policy, model.layout))
    assert len({layout.metrics for _, _, layout in seen}) > 2
    for world, policy, layout in seen:
        placement.cache_clear()
        fresh = model.spec.lay_out(copy.deepcopy(world), policy, None)
        assert fresh == layout
        np.testing.assert_array_equal(*(x.gauge(model.reading[None]) for x in (fresh, layout)))
        assert fresh.cohort_gauge.reads_like(layout.cohort_gauge)


def test_payments_that_come_and_go_add_up_period_by_period():
    rng, book, expected = np.random.default_rng(3), PaymentBook(), Counter()
    reading = np.zeros(reading_width(0, 4))
    for period in range(30):
        rents = rng.integers(1, 3, rng.integers(4)).tolist()  # some of them alike
        parties, wage = 2 + period // 10, float(rng.integers(2))
        wages = count("completed", range(parties)) * wage
        payments = (
            *(Payment("firm", "landlord", "rent", TIME * rent) for rent in rents),
            Payment("firm", f"worker {NUMBER}", "wages", wages, parties),
        )
        book.revise(Layout((), (), payments), reading)
        growth = rng.random(len(reading))
        reading = reading + growth
        expected["firm", "landlord", "rent"] += growth[0] * sum(rents)
        for at, jobs in enumerate(split_reading(growth, 0)[1][:parties, 0]):
            expected["firm", f"worker {at + 1}", "wages"] += jobs * wage
    assert dict(book.totals(reading, 0)) == pytest.approx(dict(expected))
