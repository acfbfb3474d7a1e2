"""A run spec goes to a worker with every batch."""

import pickle

import pytest

import market
from market.model.run_spec import prepare
from market.model.sizing import first_size


@pytest.mark.parametrize("example", ["growth", "telemedicine"])
def test_a_spec_that_has_been_used_is_small_to_send_and_lays_out_the_same(example):
    spec = first_size(prepare(market.load(example)), unstable=False).spec
    layout = spec.first_layout
    sent = pickle.dumps(spec)
    assert len(sent) < 300_000
    restored = pickle.loads(sent)
    again = restored.kind.lay_out(restored.scenario.actual, restored.policy)
    assert [each.name for each in again.streams] == [each.name for each in layout.streams]
