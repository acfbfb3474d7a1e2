"""A refusal's class tells what was wrong, so that no caller has to read its text."""

import pytest

import market
from market.base.messages import NotWholeError, UnknownKeyError


@pytest.mark.parametrize(
    ("example", "key", "value", "expected", "told"),
    [
        ("network", "market.own_rat", 1, UnknownKeyError, "unknown key. Did you mean own_rate"),
        ("network", "own_rate", 1, UnknownKeyError, "It belongs in"),
        ("network", "policy.servers", 2.5, NotWholeError, "a whole number, not 2.5"),
        ("admission", "policy.admit_below", 2.5, NotWholeError, "a whole number, or inf, not 2.5"),
        ("network", "market.own_rate", -1, market.InputError, "own_rate: must be"),
    ],
)
def test_a_refusal_has_the_class_of_its_cause(example, key, value, expected, told):
    with pytest.raises(market.InputError, match=told) as caught:
        market.load(example, {key: value})
    assert caught.type is expected
