"""Which event happens next in a population of users. Both engines call these functions.

Each person adopts, visits, recommends, leaves or returns at a constant rate. So the next event
comes after an exponential time, and one uniform number says which it is and whose (Gillespie's
method). In the kernel, one row of an array stands in for both ``growth`` and ``counts``.
"""

from analytics.ledger import UserCounters
from analytics.theory.growth import USER_COHORTS, Growth

VISIT, CHURN, RECOMMENDATION, MARKETING, RETURN, NOTHING = range(6)


def event_rates(growth: Growth, counts: UserCounters) -> tuple[float, float, float]:
    """Return the rates of one user's events, of all sign-ups by marketing, and of all returns."""
    prospects = max(growth.population - counts.users - counts.former_users, 0)
    each = growth.visit_rate + growth.churn + growth.word_of_mouth * prospects / growth.population
    return each, prospects * growth.marketing, counts.former_users * growth.return_rate


def choose_event(growth: Growth, counts: UserCounters, point: float) -> tuple[int, int]:
    """Return the event that happens, and the place of its user in the list of users, or else 0.

    Args:
        growth: The rates.
        counts: How many users and former users there are.
        point: A uniform number from 0 to the total rate. The rates lie end to end along that line.
    """
    each, marketing, _ = event_rates(growth, counts)
    of_users = counts.users * each
    if point < of_users:
        place = min(int(point / each), counts.users - 1)
        point -= place * each
        if point < growth.visit_rate:
            return VISIT, place
        if point < growth.visit_rate + growth.churn:
            return CHURN, place
        has_prospects = counts.users + counts.former_users < growth.population
        return RECOMMENDATION if has_prospects else NOTHING, place
    if point < of_users + marketing:
        return MARKETING, 0
    return RETURN if counts.former_users else NOTHING, 0


def cohort_at(growth: Growth, now: float) -> int:
    """Return the cohort of those who adopt now. Cohort 0 holds the users at the start."""
    return 1 + min(int(now / growth.cohort_length), USER_COHORTS - 1)
