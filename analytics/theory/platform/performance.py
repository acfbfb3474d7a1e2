"""A platform's metrics in a steady state."""

import numpy as np

from analytics.theory.birth_death import padded
from analytics.theory.platform import Flow, PlatformMarket, late_share
from analytics.theory.platform.equilibria import Terms, costs

NOBODY = 1e-9  # a share of the most jobs


def forgone(market: PlatformMarket, members: bytes) -> float:
    """Return the sum of the members' reservations."""
    return float(market.finite_reservations[: len(members)] @ np.frombuffer(members, bool))


def performance(
    market: PlatformMarket, terms: Terms, members: bytes, expected_wait: float, found: Flow
) -> dict[str, float]:
    """Return each metric that is defined. ``members`` has a 1 for each provider at work."""
    providers, cost = members.count(1), costs(market, terms, expected_wait)
    asked = float(found.asking.sum())
    anyone = asked > NOBODY * market.most_jobs
    jobs = found.throughput * anyone
    fares = jobs and jobs * found.mean(np.array(terms.prices))
    pay = terms.pay(jobs, fares) + providers * terms.bonus
    picking_up = jobs and jobs * found.mean(found.pickups)
    values = market.value.total_above(cost) / np.maximum(market.value.share_above(cost), 1e-300)
    worth = float(found.served @ padded(values, len(found.served)))
    waiting = market.waiting_cost * (found.queued + picking_up)
    figures = {
        "profit": fares - pay,
        "throughput": jobs,
        "active_providers": providers,
        "gross_bookings": fares,
        "balking": 1 - asked * anyone / market.request_rate,
        "customer_surplus": anyone * (worth - fares - waiting),
        "provider_surplus": pay - forgone(market, members),
    }
    if providers:
        busy = jobs / market.service_rate + picking_up
        figures |= {"utilization": busy / providers, "provider_earnings": pay / providers}
    if anyone:
        figures["fill_rate"] = jobs / asked
        figures["on_time"] = jobs / asked * (1 - late_share(market, found))
        if market.patience < np.inf:
            figures["abandonment"] = (1 - jobs / asked) * market.queue
    if jobs:
        figures |= {"wait": found.wait, "pickup_time": picking_up / jobs}
    if fares:
        figures["take_rate"] = 1 - pay / fares
    return figures
