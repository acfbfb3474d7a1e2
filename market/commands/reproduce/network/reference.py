"""An independent value for the checks: the best size by enumeration."""

from analytics.theory.network import NetworkMarket

_MOST_SERVERS = 100


def network_size(market: NetworkMarket) -> int:
    """Return the best number of identical servers by (10), (11) and (13), trying every size."""
    (own,), (speed,) = market.rates(1)
    costs = {}
    for size in range(1, _MOST_SERVERS):
        all_busy = ((own + market.online_rate / size) / speed) ** size
        if all_busy < 1:
            failed_attempts = market.online_rate * all_busy / (1 - all_busy)
            costs[size] = market.server_cost * size + market.rejection_cost * failed_attempts
    return min(costs, key=costs.__getitem__)
