"""The best contract for a server's surplus capacity, with any part of the policy held.

The problem is the paper's P0: maximize price times rate, where the rate is at most the demand for
the contract, the promise is at least the real wait, and the primary limit holds.

Reference:
    S. K. Sinha, N. Rangaraj and N. Hemachandra, "Pricing surplus server capacity for mean waiting
    time sensitive customers", Sections 2 to 4.
"""

from dataclasses import dataclass

from analytics.errors import InputError
from analytics.theory.surplus import (
    SurplusMarket,
    SurplusPolicy,
    admitted_rate,
    demand,
    evaluate,
    highest_ratio,
    mean_waits,
)
from policies.solvers.surplus.intervals import (
    Interval,
    best_operation,
    best_rate_at,
    full_rate,
    landmarks,
    largest_rate,
    leaves_room,
    rate_within_limit,
)

_BROKEN = 1e-5
"""A wait breaks its bound when it passes it by this share, which forgives six-digit rounding."""


@dataclass(frozen=True)
class SurplusSolution:
    """A policy and what is known about it.

    Attributes:
        policy: The held values, and the best choice of the others.
        interval: The paper's interval that applies; None if a value is held or nothing is sold.
        reason: Why nothing can be sold, when the solver chose a rate of 0.
    """

    policy: SurplusPolicy
    interval: Interval | None = None
    reason: str | None = None

    @property
    def revenue(self) -> float:
        return self.policy.price * self.policy.secondary_rate


@dataclass(frozen=True)
class _Held:
    """The held values other than the rate."""

    ratio: float | None
    price: float | None
    promise: float | None

    def ratio_at(self, market: SurplusMarket, rate: float) -> float:
        """Return the held ratio, or the one that serves secondary customers best."""
        return highest_ratio(market, rate) if self.ratio is None else self.ratio

    def wait_at(self, market: SurplusMarket, rate: float) -> float:
        return mean_waits(market, rate, self.ratio_at(market, rate)).secondary

    def most_demand(self, market: SurplusMarket) -> float:
        """Return the demand when whatever is not held is as attractive as can be."""
        return demand(market, self.price or 0.0, self.promise or 0.0)


def solve(
    market: SurplusMarket,
    *,
    secondary_rate: float | None = None,
    priority_ratio: float | None = None,
    price: float | None = None,
    promised_wait: float | None = None,
) -> SurplusSolution:
    """Return the policy with the highest revenue, given the values that are held.

    A market in which nothing can be sold gets rate 0 and a reason. A held rate that overloads the
    server, or breaks the primary limit or the promise, is kept: see `breaches`.

    Raises:
        InputError: If revenue has no maximum, or a held rate is above the demand for the contract.
    """
    held = _Held(priority_ratio, price, promised_wait)
    if secondary_rate is not None:
        return _with_held_rate(market, secondary_rate, held)
    interval = None
    if held == _Held(None, None, None):
        marks = landmarks(market)
        interval = marks.interval_of(market.primary_wait_limit)
        rate, ratio = best_operation(market, marks)
    else:
        rate = _best_rate(market, held)
        ratio = held.ratio_at(market, rate)
    if rate == 0:
        policy = SurplusPolicy(0.0, priority_ratio or 0.0, price or 0.0, promised_wait or 0.0)
        return SurplusSolution(policy, reason=_why_nothing_sells(market, held))
    if rate >= full_rate(market):
        raise InputError(
            "market.wait_sensitivity: waiting puts off so few customers that revenue rises until "
            "the server is full, so no stable rate is best. Raise it, lower primary_wait_limit, "
            "or hold policy.secondary_rate."
        )
    return SurplusSolution(_contract(market, rate, ratio, held), interval)


def _best_rate(market: SurplusMarket, held: _Held) -> float:
    """Return the best rate. Each constraint caps it, and revenue is concave in it."""
    if not leaves_room(market.primary_wait_limit, mean_waits(market, 0.0, 0.0).primary):
        return 0.0
    cap = rate_within_limit(market, held.ratio or 0.0)
    wanted, promise = held.most_demand(market), held.promise
    if promise is not None:
        cap = min(cap, wanted / 2 if held.price is None else wanted)
        return largest_rate(lambda rate: held.wait_at(market, rate) - promise, cap)
    if held.price is None and held.ratio is not None:
        return min(cap, best_rate_at(market, held.ratio))
    return largest_rate(
        lambda rate: rate + market.wait_sensitivity * held.wait_at(market, rate) - wanted, cap
    )


def _with_held_rate(market: SurplusMarket, rate: float, held: _Held) -> SurplusSolution:
    best_offer = SurplusPolicy(rate, 0.0, held.price or 0.0, held.promise or 0.0)
    if admitted_rate(market, best_offer) < rate:
        raise InputError(
            f"policy.secondary_rate: {rate:g} is above the demand of {held.most_demand(market):g} "
            f"at price {best_offer.price:g} and promised wait {best_offer.promised_wait:g}. "
            "Hold a lower rate, or leave it to be solved."
        )
    return SurplusSolution(_contract(market, rate, held.ratio_at(market, rate), held))


def _contract(market: SurplusMarket, rate: float, ratio: float, held: _Held) -> SurplusPolicy:
    """Promise the real wait, and charge the most that still draws the rate (step 6).

    Where the real wait would put off too many even at the lowest price, the promise is the longest
    one that draws the rate, and is broken.
    """
    promise = held.promise
    if promise is None:
        promise = mean_waits(market, rate, ratio).secondary
        if admitted_rate(market, SurplusPolicy(rate, ratio, held.price or 0.0, promise)) < rate:
            promise = max(held.most_demand(market) - rate, 0.0) / market.wait_sensitivity
    if held.price is not None:
        return SurplusPolicy(rate, ratio, held.price, promise)
    if market.price_sensitivity == 0:
        raise InputError(
            "market.price_sensitivity: at 0 no price puts anyone off, so none is best. Give a "
            "value above 0, or hold policy.price."
        )
    price = max(demand(market, 0.0, promise) - rate, 0.0) / market.price_sensitivity
    return SurplusPolicy(rate, ratio, price, promise)


def breaches(market: SurplusMarket, policy: SurplusPolicy) -> tuple[str, ...]:
    """Return a sentence for each of stability, the primary limit and the promise that fails."""
    outcome = evaluate(market, policy)
    notes = []
    if outcome.instability:
        notes.append(f"The queue has no steady state: {outcome.instability}.")
    if outcome.primary_wait > market.primary_wait_limit * (1 + _BROKEN):
        notes.append(
            f"The primary limit is broken: primary customers wait {outcome.primary_wait:g}, "
            f"above {market.primary_wait_limit:g}."
        )
    if (outcome.secondary_wait or 0.0) > policy.promised_wait * (1 + _BROKEN):
        notes.append(
            f"The promise is broken: secondary customers wait {outcome.secondary_wait:g}, "
            f"above {policy.promised_wait:g}."
        )
    return tuple(notes)


def _why_nothing_sells(market: SurplusMarket, held: _Held) -> str:
    if full_rate(market) == 0:
        return (
            f"There is no surplus: the primary demand ({market.primary_rate:g}) already fills "
            f"the service rate ({market.service_rate:g})."
        )
    dedicated = mean_waits(market, 0.0, 0.0).primary
    if not leaves_room(market.primary_wait_limit, dedicated):
        return (
            f"Primary customers wait {dedicated:g} with the server to themselves, so their limit "
            f"of {market.primary_wait_limit:g} leaves no room for others."
        )
    shortest = held.wait_at(market, 0.0)
    if held.promise is not None and held.promise <= shortest:
        return (
            f"The promised wait of {held.promise:g} cannot be kept: even the first secondary "
            f"customer waits {shortest:g}."
        )
    offered = shortest if held.promise is None else held.promise
    return (
        f"Nobody wants the contract at price {held.price or 0.0:g} with a wait of {offered:g}, "
        "the best that can be offered."
    )
