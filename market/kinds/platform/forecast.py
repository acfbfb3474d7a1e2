"""What theory expects of a platform."""

import numpy as np

from analytics.theory.platform import late_share, padded
from analytics.theory.platform.equilibria import costs, flow_at
from market.kinds.base import Forecast, Policy, predictions
from market.kinds.platform.schema import Market
from market.kinds.platform.sides import expected_wait, forgone, members_of, terms_of

_NOBODY = 1e-9  # a share of the most jobs


def predict(world: Market, policy: Policy) -> Forecast:
    """Return the steady state, with each side as it has chosen or else in equilibrium."""
    market, terms = world.theory, terms_of(policy)
    members = members_of(market, policy)
    providers = sum(members)
    expected = expected_wait(market, policy, providers)
    found, cost = flow_at(market, terms, providers, expected), costs(market, terms, expected)
    shares = market.value.share_above(cost)
    willing = market.value.share_above(np.array(terms.prices))  # to pay, were there no wait
    if found is None:
        in_time = shares[-1] if providers and world.deadline is None else 0.0
        return Forecast(
            unstable=f"the requests that are made, {market.request_rate * shares[-1]:.6g}, must be "
            f"below what {providers:,} providers can serve, "
            f"{market.capacity(providers, terms.reserve):.6g}",
            bad_visits={"request_rate": float(willing[-1] - in_time)},
        )
    asked = float(found.asking.sum())
    anyone = asked > _NOBODY * market.most_jobs
    jobs = found.throughput * anyone
    fares = jobs and jobs * found.mean(np.array(terms.prices))
    pay = terms.pay(jobs, fares) + providers * terms.bonus
    picking_up = jobs and jobs * found.mean(found.pickups)
    worth = float(
        found.served
        @ padded(market.value.total_above(cost) / np.maximum(shares, 1e-300), len(found.served))
    )
    on_time = jobs / asked * (1 - late_share(market, found))
    values = {
        "profit": fares - pay,
        "throughput": jobs,
        "active_providers": providers,
        "gross_bookings": fares,
        "balking": 1 - asked * anyone / market.request_rate,
        "customer_surplus": anyone
        * (worth - fares - market.waiting_cost * (found.queued + picking_up)),
        "provider_surplus": pay - forgone(market, members),
    }
    if providers:
        busy = jobs / market.service_rate + picking_up
        values |= {"utilization": busy / providers, "provider_earnings": pay / providers}
    if anyone:
        values |= {"fill_rate": jobs / asked, "on_time": on_time}
        values |= {"abandonment": (1 - jobs / asked) * market.queue} if world.patience else {}
    if jobs:
        values |= {"wait": found.wait, "pickup_time": picking_up / jobs}
        values |= {"take_rate": 1 - pay / fares} if fares else {}
    exact = (
        list(values)
        if not market.pickup and (world.markovian or (world.poisson and not market.queue))
        else ["active_providers"]
    )
    if (
        not market.pickup and market.can_overload and len(terms.prices) == 1
    ):  # all who ask are served
        exact += [name for name in values if name not in ("wait", "on_time", "customer_surplus")]
    would_pay = float(found.chances @ padded(willing, len(found.chances)))
    return Forecast(
        predictions(values, exact),
        flows=[(jobs, asked * anyone - jobs)],
        bad_visits={"request_rate": max(would_pay - asked * on_time / market.request_rate, 0.0)},
    )
