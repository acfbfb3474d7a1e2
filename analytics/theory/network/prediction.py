"""The steady state of Hosseini and Tan's cooperative service network under a given policy."""

from dataclasses import dataclass

from analytics.theory.network import NetworkMarket, Overload, find_overload
from analytics.theory.network.impatience import impatient_access
from analytics.theory.network.members import Members, evaluate_members, impatient_members
from analytics.theory.network.retrial import Access, paper_access, retry_access

_RETRY_METRICS = {"service_level", "first_try_service_level", "orbit_size", "platform_profit"}


@dataclass(frozen=True)
class PlatformFigures:
    """The platform's side of the steady state; `platform_profit` is (13)."""

    service_level: float
    first_try_service_level: float
    orbit_size: float
    platform_profit: float


@dataclass(frozen=True)
class NetworkPrediction:
    """The steady state of a network.

    Attributes:
        utilization: Mean over the servers of the share of time serving.
        server_availability: The same for the share of time available for dispatch.
        own_wait: Mean wait before service over all own customers; None if there are none, or if
            they give up.
        server_profit: Mean over the servers of profit per unit of time.
        payout_bound: The least payout at which joining pays for every member.
        paper: The platform's figures by the paper's formula, which is an approximation; None
            if customers give up.
        retry: The same with the retry rate taken into account.
        members: The figures of each server.
        exact: Names of the metrics above, and of those in `retry`, that are exact.
        abandonment: The share of all customers who give up; None if there is no patience.
    """

    utilization: float
    server_availability: float
    own_wait: float | None
    server_profit: float
    payout_bound: float
    paper: PlatformFigures | None
    retry: PlatformFigures
    members: Members
    exact: frozenset[str]
    abandonment: float | None = None


def evaluate_network(
    market: NetworkMarket, servers: int, payout: float, threshold: int = 1, *, fast: bool = False
) -> NetworkPrediction | Overload:
    """Predict the steady state under a policy, or say why there is none.

    With `fast`, the retry-aware figures come from the approximation even for a small network.
    """
    if overload := find_overload(market, servers):
        return overload
    own_rate = market.rates(servers)[0].sum()
    paper = own_wait = abandonment = None
    if market.patience:
        access = impatient_access(market, servers)
        members = impatient_members(market, access.online_rates, payout, threshold)
        giving_up = (access.orbit_size + members.own_queue.sum()) / market.patience
        abandonment = float(giving_up / (market.online_rate + own_rate))
    else:
        access = retry_access(market, servers, fast=fast)
        members = evaluate_members(market, access.online_rates, payout, threshold)
        paper = platform_figures(market, paper_access(market, servers), payout)
        own_wait = float(members.own_queue.sum() / own_rate) if own_rate else None
    return NetworkPrediction(
        utilization=float(members.utilization.mean()),
        server_availability=float(members.availability.mean()),
        own_wait=own_wait,
        server_profit=float(members.profit.mean()),
        payout_bound=float(members.payout_bound.max()),
        paper=paper,
        retry=platform_figures(market, access, payout),
        members=members,
        exact=_exact_names(market, access),
        abandonment=abandonment,
    )


def platform_figures(market: NetworkMarket, access: Access, payout: float) -> PlatformFigures:
    """Return the platform's figures under that access."""
    return PlatformFigures(
        service_level=access.service_level,
        first_try_service_level=access.first_try_service_level,
        orbit_size=access.orbit_size,
        platform_profit=platform_profit(
            market, access.online_rates.size, payout, access.rejections, access.served
        ),
    )


def platform_profit(
    market: NetworkMarket, servers: int, payout: float, rejections: float, served: float = 1.0
) -> float:
    """Return (13), in which every online customer pays in the end, for the share ``served``."""
    margin = served * (market.online_price - payout) - market.rejection_cost * rejections
    return market.online_rate * margin - market.server_cost * servers


def _exact_names(market: NetworkMarket, access: Access) -> frozenset[str]:
    if market.patience:
        return frozenset()
    servers = access.online_rates.size
    speed = market.rates(servers)[1]
    shares_known = access.exact or market.identical(servers)
    names = set(_RETRY_METRICS) if access.exact else set()
    if shares_known or speed.min() == speed.max():
        names |= {"utilization", "server_availability"}
    if market.arrival_scv == 1 and shares_known:
        names |= {"own_wait", "server_profit"}
    return frozenset(names)
