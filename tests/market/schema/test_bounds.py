"""The schema refuses the values that theory takes to be impossible, and does not check again."""

import pytest

import market
from market.base import limits

FIRM = {"name": "a", "arrival_rate": 1, "delay_cost": 1}


@pytest.mark.parametrize(
    ("example", "key", "value"),
    [
        ("network", "market.online_rate", 0),
        ("network", "market.service_rate", 0),
        ("network", "market.service_rate", [10, 0]),
        ("network", "market.retry_rate", 0),
        ("network", "policy.threshold", 0),
        ("network", "policy.sizing", "best"),
        ("pooling", "market.capacity_cost", 0),
        ("pooling", "market.firms", []),
        ("pooling", "market.firms", [FIRM | {"arrival_rate": 0}]),
        ("pooling", "market.firms", [FIRM | {"work": 0}]),
        ("pooling", "market.firms", [FIRM | {"max_mean_delay": 0}]),
        ("pooling", "market.firms", [FIRM | {"name": f"f{n}"} for n in range(limits.FIRMS + 1)]),
        ("admission", "market.service_rates", []),
        ("tandem", "policy.batch", 0),
        ("tandem", "policy.batch", 501),
        ("tandem", "policy.regime", "gated"),
    ],
)
def test_a_value_out_of_bounds_is_refused_by_its_key(example, key, value):
    with pytest.raises(market.InputError, match=f"{key}.*: must "):
        market.load(example, {key: value})
