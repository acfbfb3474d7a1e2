"""What a user must know of a platform's plan, beside its terms."""

import math
from dataclasses import replace

from market.base.labels import decision_label
from market.base.wording import series
from market.kinds.platform import forecast
from market.kinds.platform.schema import Held, Market
from policies.adaptive.state import Policy
from policies.solvers.platform import should_close, solve
from policies.solvers.platform.offers import FULLEST, Given


def drawback(market: Market, held: Held, given: Given) -> str | None:
    """Return why the best offer is no good, if it collapses or makes no profit."""
    best = solve(market.theory, given)
    collapses = best.faults.get("collapse", 0.0) > 0
    if collapses and not should_close(given, best):
        return "With this reserve, long pickups make it collapse."
    if given.holds_terms:
        loses = -math.inf < best.profit < 0 and given.providers is None
        return "These terms make a loss, and not opening loses nothing." if loses else None
    if best.pays:
        return None
    kept = [f"the {decision_label(key)}" for key in held.model_dump(exclude_none=True)]
    as_given = f" with {series(kept, len(kept))} as given" * bool(kept)
    if given.targets and solve(market.theory, replace(given, targets=())).pays:
        return f"No price and pay that keep the promises make a profit{as_given}."
    return f"No price and pay make a profit{as_given}{', without a collapse' * collapses}."


def cautions(market: Market, held: Held, policy: Policy) -> tuple[str, ...]:
    """Warn where the best terms all but saturate the providers, since waiting costs nothing."""
    if held.given.holds_terms or market.waiting_cost or not market.theory.can_overload:
        return ()
    expected = forecast.predict(market, policy).predictions
    if "utilization" not in expected:
        return ()
    capacity = market.theory.capacity(round(expected["active_providers"].value), policy["reserve"])
    if expected["throughput"].value < 0.99 * FULLEST * capacity:
        return ()
    return (
        "Nothing counts against the wait, so the best terms keep providers nearly always busy. "
        "Give a waiting_cost, or promise a wait.",
    )
