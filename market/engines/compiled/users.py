"""The population of users in the kernel. Its events take its stream's slot in the calendar."""

import math

from market.engines.compiled.lookahead import PREFETCH_ABOVE, fetch_users, fetch_visitors
from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.shared_rules import (
    choose_event,
    cohort_at,
    event_rates,
    move_weights,
    own_rates,
    set_weight,
)
from market.engines.compiled.state import (
    EXTRAS,
    NONE,
    KernelState,
    Purpose,
    Record,
    as_index,
)
from market.engines.compiled.structures import draw, schedule
from policies.user_rules import BRANCHES, CHURN, MARKETING, RECOMMENDATION, RETURN, VISIT


@kernel
def schedule_users(state: KernelState, now: float) -> None:
    """Put the next event on the calendar, at the rates that hold now."""
    crowd = state.population[0]
    each, marketing, returns = event_rates(crowd, crowd)
    crowd.hazard = max(crowd.hazard - crowd.rate * (now - crowd.since), 0.0)
    visits, churn = own_rates(crowd, crowd, state.user_weights)
    crowd.since, crowd.rate = now, visits + churn + crowd.users * each + marketing + returns
    crowd.weighted_users = state.user_weights[VISIT, 0, BRANCHES - 1]
    due = now + crowd.hazard / crowd.rate if crowd.rate else math.inf
    schedule(state, as_index(state.clock[0].servers + crowd.stream), due)


@kernel
def adopt_user(state: KernelState, cohort: int, now: float) -> None:
    """Make a prospect a user."""
    crowd = state.population[0]
    row = crowd.free
    if row == NONE:
        row = crowd.rows_used
        crowd.rows_used += 1
    else:
        crowd.free = state.users[row].place
    crowd.serials = crowd.serials % NONE + 1
    user, member = state.users[row], state.members[crowd.users]
    user.place, user.serial, user.cohort, user.content = crowd.users, crowd.serials, cohort, True
    member.user, member.serial = row, crowd.serials
    crowd.users += 1
    crowd.content_users += 1
    crowd.user_time -= now
    state.user_cohorts[cohort, 0] += 1


@kernel
def lose_user(state: KernelState, row: int, now: float) -> None:
    """Make a user a former one."""
    crowd, user = state.population[0], state.users[row]
    crowd.users -= 1
    last, member = state.members[crowd.users], state.members[user.place]
    member.user, member.serial = last.user, last.serial
    if crowd.users_differ:
        move_weights(state.user_weights, crowd.users, user.place)
    state.users[last.user].place = user.place
    user.place, user.serial, crowd.free = crowd.free, 0, row
    crowd.content_users -= user.content
    crowd.former_users += 1
    crowd.user_time += now
    state.user_cohorts[user.cohort, cohort_at(crowd, now)] += 1


@kernel
def apply_growth(state: KernelState, now: float) -> None:
    """Go on at new rates; at first, create the users."""
    crowd = state.population[0]
    if not crowd.started:
        crowd.started, crowd.since = True, now
        crowd.hazard = draw(state, crowd.stream, Purpose.USER_GAP)
        for _ in range(crowd.to_create):
            adopt_user(state, 0, now)
    schedule_users(state, now)


@kernel
def user_event(state: KernelState, now: float) -> bool:
    """Run the population's next event, and return whether it is a visit.

    The visitor is left in the clock, for the customer who is created next.
    """
    clock, crowd, adopts = state.clock[0], state.population[0], False
    point = draw(state, crowd.stream, Purpose.USER_EVENT) * crowd.rate
    event, place = choose_event(crowd, crowd, state.user_weights, point)
    member = state.members[place]
    if crowd.users_differ and crowd.users > PREFETCH_ABOVE:
        fetch_visitors(state, crowd)
    if event == VISIT:
        if not crowd.users_differ:
            fetch_users(state, crowd, crowd.rate / event_rates(crowd, crowd)[0])
        clock.visitor, clock.visitor_serial = member.user, member.serial
        clock.visitor_uniform = draw(state, crowd.stream, Purpose.USER_LEAVING)
    elif event == CHURN:
        crowd.lost_to_churn += 1
        lose_user(state, member.user, now)
    elif event == RECOMMENDATION:
        adopts = state.users[member.user].content
        crowd.won_by_word_of_mouth += adopts
    elif event == MARKETING:
        crowd.won_by_marketing += 1
        adopts = True
    elif event == RETURN:
        crowd.former_users -= 1
        crowd.returned += 1
    if adopts and crowd.users_differ:
        trees = state.user_weights
        set_weight(trees, VISIT, crowd.users, draw(state, crowd.stream, Purpose.USER_VISITS))
        set_weight(trees, CHURN, crowd.users, draw(state, crowd.stream, Purpose.USER_CHURN))
    if adopts:
        adopt_user(state, cohort_at(crowd, now), now)
    crowd.hazard, crowd.since = draw(state, crowd.stream, Purpose.USER_GAP), now
    schedule_users(state, now)
    return event == VISIT


@kernel
def tell_user(state: KernelState, customer: Record, bad: bool, now: float) -> None:
    """Let a customer's user, if it has one who is a user still, know how the visit went."""
    if not EXTRAS or customer.user == NONE:
        return
    crowd, row = state.population[0], customer.user
    user, customer.user = state.users[row], NONE
    crowd.bad_visits += bad
    crowd.good_visits += not bad
    if user.serial != customer.user_serial:
        return
    crowd.content_users += int(not bad) - int(user.content)
    user.content = not bad
    if bad and customer.user_uniform < crowd.churn_after_bad:
        crowd.lost_to_bad_visits += 1
        lose_user(state, row, now)
        schedule_users(state, now)
