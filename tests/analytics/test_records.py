"""Quick copies of records, against ``dataclasses.replace``."""

from dataclasses import replace

import pytest

from analytics.errors import InputError
from analytics.records import replaced
from analytics.theory.network import NetworkMarket


def test_a_replaced_record_is_checked_and_forgets_what_was_cached():
    market = NetworkMarket(10, 7, 10, 1, 80, 50, 15, 10, 4)
    market.rates(2)
    other = replaced(market, own_rate=[1, 2])
    assert other == replace(market, own_rate=[1, 2])
    assert other.rates(2)[0].tolist() == [1, 2]
    with pytest.raises(InputError, match="above 0"):
        replaced(market, online_rate=0.0)
