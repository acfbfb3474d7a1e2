"""The users of a market that grows by them, and the prospects and former users around them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from agents.floor.state import counter_reader
from agents.floor.user import User
from analytics.distributions import Floats
from analytics.ledger import UserCounters
from analytics.theory.growth import Growth
from policies import user_rules
from policies.user_rules import (
    choose_event,
    cohort_at,
    event_rates,
    move_weights,
    own_rates,
    set_weight,
)

if TYPE_CHECKING:
    from agents.floor.customer import Customer
    from agents.floor.entrance import Entrance

_read_counters = counter_reader(UserCounters)


class Population(UserCounters):
    """Runs everybody's adopting, visiting, recommending, leaving and returning as one process.

    `policies.user_rules` says which event comes next.
    Prospects are all alike, and so are former users, so those are only counted.

    Attributes:
        weights: The trees that hold the own rates of users who differ.
        hazard: The rest of the unit exponential time until the next event, as of ``since``.
        rate: How fast that has been used up since then.
    """

    def __init__(
        self,
        entrance: Entrance,
        growth: Growth,
        role: type[User],
        cohorts: Floats,
        weights: Floats,
        now: float,
    ) -> None:
        super().__init__()
        self.entrance, self.growth, self.weights = entrance, growth, weights
        self.members: list[User] = []
        self._role, self._cohorts = role, cohorts
        self.hazard, self.since, self.rate, self.due = entrance.draw_user_gap(), now, 0.0, math.inf
        for _ in range(growth.users):
            self._adopt(0, now)

    def schedule(self, now: float) -> None:
        """Put the next event on the calendar, at the rates that hold now."""
        each, marketing, returns = event_rates(self.growth, self)
        self.hazard = max(self.hazard - self.rate * (now - self.since), 0.0)
        visits, churn = own_rates(self.growth, self, self.weights)
        self.since, self.rate = now, visits + churn + self.users * each + marketing + returns
        self.due = now + self.hazard / self.rate if self.rate else math.inf
        self.entrance.floor.set_alarm((self.due, self.entrance.rank, self._act))

    def _act(self, now: float) -> None:
        if now != self.due:
            return
        entrance, growth, visitor = self.entrance, self.growth, None
        event, place = choose_event(
            growth, self, self.weights, entrance.draw_user_event() * self.rate
        )
        if event == user_rules.VISIT:
            visitor = self.members[place]
        elif event == user_rules.CHURN:
            self.lost_to_churn += 1
            self._leave(self.members[place], now)
        elif event == user_rules.RECOMMENDATION and self.members[place].content:
            self.won_by_word_of_mouth += 1
            self._adopt(cohort_at(growth, now), now)
        elif event == user_rules.MARKETING:
            self.won_by_marketing += 1
            self._adopt(cohort_at(growth, now), now)
        elif event == user_rules.RETURN:
            self.former_users -= 1
            self.returned += 1
        self.hazard, self.since = entrance.draw_user_gap(), now
        self.schedule(now)
        if visitor is not None and visitor.visits(now):
            entrance.bring(now, user=(visitor, entrance.draw_user_leaving()))

    def _adopt(self, cohort: int, now: float) -> None:
        if cohort and self.growth.users_differ:  # the first users' weights are there already
            set_weight(self.weights, user_rules.VISIT, self.users, self.entrance.draw_user_visits())
            set_weight(self.weights, user_rules.CHURN, self.users, self.entrance.draw_user_churn())
        self.members.append(user := self._role(self.entrance.floor.model, self, cohort, now))
        self.users += 1
        self.content_users += user.content
        self.user_time -= now
        self._cohorts[cohort, 0] += 1

    def _leave(self, user: User, now: float) -> None:
        if self.growth.users_differ:
            move_weights(self.weights, self.users - 1, user.place)
        last = self.members.pop()
        if last is not user:
            self.members[user.place], last.place = last, user.place
        user.place = -1
        self.users -= 1
        self.content_users -= user.content
        self.former_users += 1
        self.user_time += now
        self._cohorts[user.cohort, cohort_at(self.growth, now)] += 1
        user.remove()

    def tell(self, user: User, uniform: float, customer: Customer, bad: bool, now: float) -> None:
        """Let a user know how a visit went, if it is a user still."""
        self.bad_visits += bad
        self.good_visits += not bad
        if user.place < 0:
            return
        content = bool(user.is_content(customer, bad, now))
        self.content_users += content - user.content
        user.content = content
        if not content and user.leaves(uniform, now):
            self.lost_to_bad_visits += 1
            self._leave(user, now)
            self.schedule(now)

    def read(self, now: float) -> list[float]:
        """Return the counters in the ledger's order."""
        self.taken_off = int(self.users >= self.growth.take_off)
        self.weighted_users = float(self.weights[user_rules.VISIT, 0, -1])
        return _read_counters(self, now)
