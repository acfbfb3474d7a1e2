"""A user: visits the market, remembers how that went, recommends it or leaves."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mesa.agent import Agent
from mesa.model import Model

from policies.user_rules import CHURN, VISIT, weight_at

if TYPE_CHECKING:
    from agents.floor.customer import Customer
    from agents.floor.population import Population


class User(Agent):
    """One who has adopted the service. It is a member of the model until it leaves.

    Attributes:
        adopted: When it became a user.
        content: Whether it recommends the service, which it does unless its last visit was bad.
        place: Where it stands in the population's list; -1 once it has left.
    """

    content = True
    _weights = 1.0, 1.0

    def __init__(self, model: Model, population: Population, cohort: int, now: float) -> None:
        Agent.__init__(self, model)
        self.population, self.cohort, self.adopted = population, cohort, now
        self.place = len(population.members)
        if population.growth.users_differ:
            trees = population.weights
            self._weights = weight_at(trees, VISIT, self.place), weight_at(trees, CHURN, self.place)

    @property
    def visit_rate(self) -> float:
        """Its own rate of visits, as it stands now."""
        return self.population.growth.visit_rate * self._weights[VISIT]

    @property
    def churn(self) -> float:
        """Its own rate of leaving whatever the service, as it stands now."""
        return self.population.growth.churn * self._weights[CHURN]

    def visits(self, now: float) -> bool:
        """Decide whether to make a visit that is due."""
        return True

    def is_content(self, customer: Customer, bad: bool, now: float) -> bool:
        """Judge a visit, when something bad first happens in it or else when it is over."""
        return not bad

    def leaves(self, uniform: float, now: float) -> bool:
        """Decide whether to leave after a bad visit, given a random number from 0 to 1."""
        return uniform < self.population.growth.churn_after_bad


Visitor = tuple[User, float]  # with the random number by which it would leave after this visit
