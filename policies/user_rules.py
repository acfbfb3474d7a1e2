"""Which event happens next in a population of users. Both engines call these functions.

Each person adopts, visits, recommends, leaves or returns at a constant rate. So the next event
comes after an exponential time, and one uniform number says which it is and whose (Gillespie's
method). In the kernel, one row of an array stands in for both ``growth`` and ``counts``.

Users who differ have a weight for VISIT and one for CHURN, by which the mean rate is multiplied.
``trees[event]`` holds those by the users' places, so that finding or changing one costs the
logarithm of the population. Node n has the children 8n + 1 to 8n + 8, and holds the running sums
of their weights. The children of the lowest nodes are the users.
"""

from analytics.distributions import Floats
from analytics.ledger import UserCounters
from analytics.theory.growth import USER_COHORTS, Growth

VISIT, CHURN, RECOMMENDATION, MARKETING, RETURN, NOTHING = range(6)
BRANCHES = 8


def event_rates(growth: Growth, counts: UserCounters) -> tuple[float, float, float]:
    """Return the rates of the events common to each user, of sign-ups by marketing, of returns."""
    prospects = max(growth.population - counts.users - counts.former_users, 0)
    common = 0.0 if growth.users_differ else growth.visit_rate + growth.churn
    each = common + growth.word_of_mouth * prospects / growth.population
    return each, prospects * growth.marketing, counts.former_users * growth.return_rate


def own_rates(growth: Growth, counts: UserCounters, trees: Floats) -> tuple[float, float]:
    """Return the rates of all visits and of all churn, if users differ; else zeros."""
    if not (growth.users_differ and counts.users):
        return 0.0, 0.0
    visits, churn = trees[VISIT, 0, BRANCHES - 1], trees[CHURN, 0, BRANCHES - 1]
    return growth.visit_rate * float(visits), growth.churn * float(churn)


def choose_event(
    growth: Growth, counts: UserCounters, trees: Floats, point: float
) -> tuple[int, int]:
    """Return the event that happens, and the place of its user in the list of users, or else 0.

    Args:
        growth: The rates.
        counts: How many users and former users there are.
        trees: The weights of users who differ.
        point: A uniform number from 0 to the total rate. The rates lie end to end along that line.
    """
    visits, churn = own_rates(growth, counts, trees)
    if point < visits:
        return VISIT, min(place_at(trees, VISIT, point / growth.visit_rate), counts.users - 1)
    if point < visits + churn:
        return CHURN, min(place_at(trees, CHURN, (point - visits) / growth.churn), counts.users - 1)
    point -= visits + churn
    each, marketing, _ = event_rates(growth, counts)
    of_users = counts.users * each
    if point < of_users:
        place = min(int(point / each), counts.users - 1)
        point -= place * each
        if point < growth.visit_rate + growth.churn and not growth.users_differ:
            return VISIT if point < growth.visit_rate else CHURN, place
        has_prospects = counts.users + counts.former_users < growth.population
        return RECOMMENDATION if has_prospects else NOTHING, place
    if point < of_users + marketing:
        return MARKETING, 0
    return RETURN if counts.former_users else NOTHING, 0


def cohort_at(growth: Growth, now: float) -> int:
    """Return the cohort of those who adopt now. Cohort 0 holds the users at the start."""
    return 1 + min(int(now / growth.cohort_length), USER_COHORTS - 1)


def place_at(trees: Floats, event: int, point: float) -> int:
    """Return the place whose weight covers ``point``, when all the weights lie end to end."""
    leaf, _ = descend(trees, event, 0, point, trees.shape[1])
    return max(leaf - first_leaf(trees), 0)


def descend(trees: Floats, event: int, node: int, point: float, end: int) -> tuple[int, float]:
    """Follow a point within a node's weight down to the first node from ``end`` on.

    Return that node, and how far into its own weight the point lies.
    """
    while node < end:
        passed = 0
        for branch in range(BRANCHES - 1):  # counting leaves no jump to mispredict
            passed += 1 if trees[event, node, branch] <= point else 0
        point -= trees[event, node, max(passed - 1, 0)] * min(passed, 1)
        node = BRANCHES * node + 1 + passed
    return node, point


def first_leaf(trees: Floats) -> int:
    """Return the number that place 0 has as the child of a node."""
    child = 0
    while child < trees.shape[1]:
        child = BRANCHES * child + 1
    return child


def weight_at(trees: Floats, event: int, place: int) -> float:
    """Return the weight of the user at a place."""
    node, branch = divmod(first_leaf(trees) + place - 1, BRANCHES)
    return float(trees[event, node, branch] - (trees[event, node, branch - 1] if branch else 0.0))


def set_weight(trees: Floats, event: int, place: int, weight: float) -> None:
    """Give a place another weight."""
    node, more = first_leaf(trees) + place, weight - weight_at(trees, event, place)
    while node:
        node, branch = divmod(node - 1, BRANCHES)
        for later in range(branch, BRANCHES):
            trees[event, node, later] += more


def move_weights(trees: Floats, last: int, place: int) -> None:
    """Move the last user's weights to the place of one who has left."""
    for event in (VISIT, CHURN):
        set_weight(trees, event, place, weight_at(trees, event, last))
        set_weight(trees, event, last, 0.0)
