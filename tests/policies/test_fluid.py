"""The fluid's backlogs, against figures worked out by hand."""

import numpy as np
import pytest
from scenario_support import marketplace

import market
from market.model.run_spec import prepare
from policies.fluid import moving_fluid
from policies.load import Load


def load_of(streams, facilities):
    scenario = market.load(marketplace(streams, facilities))
    return Load(prepare(scenario).first_layout)


def chain(first_rate):
    """A desk that does 2 sends half on to a clerk who does 2. A group has the clerk's idle time."""
    streams = [
        {"name": "first", "arrival_rate": first_rate, "facility": "desk", "onward": {"next": 0.5}},
        {"name": "next", "facility": "clerk"},
        {"name": "online", "arrival_rate": 1.25, "group": "all", "retry_rate": 1},
    ]
    facilities = [{"name": "desk", "servers": 2}, {"name": "clerk", "servers": 2, "group": "all"}]
    return load_of(streams, facilities)


def test_a_backlog_holds_back_the_next_place_and_what_that_leaves_to_its_group():
    rush, calm = chain(4), chain(1)
    fluid = moving_fluid([calm, rush], np.array([0, 1, 0, 0, 0]), np.arange(6.0), {})
    group, desk, clerk = range(3)
    np.testing.assert_allclose(fluid.backlog[:, desk], [0, 2, 1, 0, 0], atol=1e-9)
    np.testing.assert_allclose(fluid.work[:, clerk], [0.5, 1, 1, 1, 0.5])
    np.testing.assert_allclose(fluid.offered[:, clerk], [0.5, 2, 0.5, 0.5, 0.5])
    np.testing.assert_allclose(fluid.capacity[:, group], [1.5, 1, 1, 1, 1.5])
    np.testing.assert_allclose(fluid.backlog[:, group], [0, 0.25, 0.5, 0.75, 0.5], atol=1e-9)
    assert not fluid.backlog[:, clerk].any()


@pytest.mark.parametrize("members", [("a", "b"), ("b", "c"), ("a", "c", "d")])
def test_leaving_out_quiet_facilities_changes_nothing_elsewhere(members):
    def load(members, rate_at_c):
        rates = {"a": 0.5, "b": 0.2, "c": rate_at_c, "d": 0.7}
        streams = [{"name": f"to {x}", "arrival_rate": rates[x], "facility": x} for x in rates]
        streams.append({"name": "online", "arrival_rate": 1.2, "group": "all", "retry_rate": 1})
        return load_of(
            streams, [{"name": x, "group": "all"} if x in members else {"name": x} for x in rates]
        )

    loads = [load(("a", "b", "d"), 0.4), load(members, 1.5)]
    steps = np.array([0, 1, 1, 0, 0]), np.array([0, 1, 3, 3.5, 4, 9])
    few, whole = (moving_fluid(loads, *steps, {}, every) for every in (False, True))
    assert [loads[0].names[at] for at in few.places] == ["the group that serves online", "c"]
    for name in ("work", "customers", "capacity", "backlog", "in_doubt", "offered"):
        np.testing.assert_allclose(getattr(few, name), getattr(whole, name)[:, few.places], 0, 1e-9)
