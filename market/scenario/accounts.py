"""What any kind's accounts gain: the fixed cost, the cost of acquisition, the users' metrics."""

from dataclasses import replace

from analytics.errors import InputError
from analytics.ledger import TIME, Metric, Payment, count, total
from market.kinds.base import Kind
from market.kinds.fixed_cost import with_fixed_cost
from market.scenario.scenario import Scenario, kind_of
from market.schema.fields import Variability
from market.schema.growth import GrowthSettings
from market.schema.recruitment import Recruitment
from policies.adaptive.state import Policy
from policies.layout import Layout

WON = {"marketing": "won_by_marketing", "word_of_mouth": "won_by_word_of_mouth"}
LOST = {"churn": "lost_to_churn", "bad_visits": "lost_to_bad_visits"}

_WON, _LOST = (total(map(count, causes.values())) for causes in (WON, LOST))
_SIZE_METRICS = (
    Metric("users", count("users"), None, level=True),
    Metric("take_off", count("taken_off"), None, fraction=True, level=True, at_end=True),
)
_FLOW_METRICS = (
    Metric(
        "bad_visits", count("bad_visits"), count("good_visits") + count("bad_visits"), fraction=True
    ),
    *(Metric(f"new_users.{cause}", count(counter)) for cause, counter in WON.items()),
    *(Metric(f"lost_users.{cause}", count(counter)) for cause, counter in LOST.items()),
)


def layout_of(scenario: Scenario, policy: Policy) -> Layout:
    """Return the layout of the actual world at the start, with all the scenario's metrics."""
    kind, world = kind_of(scenario), scenario.actual
    layout = kind.lay_out(world, policy)
    return with_shared_accounts(layout, scenario.growth, scenario.recruitment, kind, world)


def with_shared_accounts(
    layout: Layout,
    growth: GrowthSettings | None,
    recruitment: Recruitment | None,
    kind: Kind,
    world: Variability,
) -> Layout:
    """Return a kind's layout with the payments and metrics that are the same for every kind.

    The fixed cost comes last, so that it is no part of what one more user is worth.
    """
    if recruitment:
        layout = _with_provider_accounts(layout, recruitment, cumulative=not growth)
    if growth:
        layout = _with_user_accounts(layout, growth, kind, world)
    return with_fixed_cost(layout, kind, world)


def _with_provider_accounts(layout: Layout, recruitment: Recruitment, cumulative: bool) -> Layout:
    """Return a platform's layout with sign-ups paid for out of its profit, and their metrics."""
    marketed, told = count("signed_by_marketing"), count("signed_by_word_of_mouth")
    spent, metrics = marketed * recruitment.acquisition_cost, list(layout.metrics)
    at = layout.columns["profit"]
    metrics[at] = metrics[at]._replace(top=metrics[at].top - spent)
    own = [
        *([_cumulative_profit(metrics[at])] if cumulative else []),
        Metric("ready_providers", count("ready"), None, level=True),
        Metric("onboarding_providers", count("onboarding"), None, level=True),
        Metric("new_providers.marketing", marketed),
        Metric("new_providers.word_of_mouth", told),
        Metric("lost_providers", count("quit")),
        Metric("provider_lifetime", count("ready_time"), count("quit")),
        Metric(
            "cost_per_new_provider", spent, marketed + told, shown=recruitment.acquisition_cost > 0
        ),
    ]
    paid = Payment("platform", "outside", "recruitment", spent)
    return replace(layout, payments=(*layout.payments, paid), metrics=(*metrics, *own))


def _cumulative_profit(profit: Metric) -> Metric:
    return Metric("cumulative_profit", profit.top, None, signed=True, level=True, at_end=True)


def _with_user_accounts(
    layout: Layout, growth: GrowthSettings, kind: Kind, world: Variability
) -> Layout:
    """Return ``layout`` with acquisition paid for out of its objective, and the users' metrics."""
    if growth.acquisition_cost and layout.discount_rate:
        raise InputError(
            "growth.acquisition_cost: it cannot be discounted. Remove it, or the discount_rate."
        )
    spent = count("won_by_marketing") * growth.acquisition_cost
    metrics, at = list(layout.metrics), layout.columns[kind.objective(world)]
    objective, cost = metrics[at], kind.minimises(world)
    own = [*_SIZE_METRICS]
    if growth.demand_metric == "weighted_users":
        own.append(Metric("weighted_users", count("weighted_users"), None, level=True, shown=False))
    if objective.bottom == TIME:  # which is money per unit of time
        metrics[at] = objective._replace(top=objective.top + spent * (1 if cost else -1))
    earns = objective.bottom == TIME and not cost
    if growth.cash is not None and not earns:
        raise InputError(
            "growth.cash: this market is not run for a profit per unit of time, so there is no "
            "loss to set against it. Remove it, or give the market a price."
        )
    if earns:
        own.append(_cumulative_profit(metrics[at]))
    alike = not growth.differences  # else those who have left so far are the quick ones
    own += [
        *_FLOW_METRICS,
        Metric("user_lifetime", count("user_time"), _LOST, shown=alike),
        *[Metric("lifetime_value", objective.top, _LOST, signed=True, shown=alike)] * earns,
        Metric("cost_per_new_user", spent, _WON, shown=growth.acquisition_cost > 0),
    ]
    paid = Payment(kind.operator, "outside", "acquisition", spent)
    return replace(layout, payments=(*layout.payments, paid), metrics=(*own, *metrics))
