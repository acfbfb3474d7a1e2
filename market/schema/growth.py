"""The ``[growth]`` section: demand that comes from users."""

from collections.abc import Iterator
from typing import Self

from pydantic import model_validator

from analytics.errors import InputError
from analytics.theory.growth import USER_COHORTS, Growth
from market.base import limits
from market.base.glossary import Term
from market.schema import fields
from market.schema.fields import NonNegative, Positive, Probability, Section, Whole
from market.schema.usage import Unused, Usage

_MOST_EVENTS_EACH = 1e7  # of one sort, for one person in one replication

GLOSSARY = {
    "users": Term("number of users", "users", "Users at the end of the period, or of the run."),
    "take_off": Term(
        "chance of take-off",
        "share of replications",
        "The chance of having reached the take-off target by then.",
    ),
    "cumulative_profit": Term(
        "cumulative profit",
        "money",
        "All that was earned until then, less the cost of acquisition.",
    ),
    "new_users.marketing": Term(
        "gain of users by marketing", "users per time", "Prospects whom marketing wins."
    ),
    "new_users.word_of_mouth": Term(
        "gain of users by word of mouth", "users per time", "Prospects whom content users win."
    ),
    "lost_users.churn": Term(
        "loss of users to churn", "users per time", "Users who leave whatever the service."
    ),
    "lost_users.bad_visits": Term(
        "loss of users to bad visits", "users per time", "Users who leave after a bad visit."
    ),
    "bad_visits": Term(
        "share of visits going badly",
        "share of visits",
        "Visits that are turned away, given up, past the deadline, or put off by the wait.",
    ),
    "user_lifetime": Term(
        "user lifetime", "time", "The time spent as users, for each user who left."
    ),
    "lifetime_value": Term(
        "lifetime value", "money", "Profit before acquisition and fixed costs, for each user lost."
    ),
    "cost_per_new_user": Term(
        "cost per new user", "money", "The cost of acquisition over all new users, however won."
    ),
}


class GrowthSettings(Section):
    """Demand comes from users, and the opening plan is made for the first of them."""

    key: str | None = fields.key(
        "The demand that it drives. It may be left out where there is one main demand.",
        None,
        label="demand that users bring",
    )
    population: Whole = fields.key(
        "All who could ever be users.",
        label="population",
        unit="people",
        ge=1,
        le=limits.POPULATION,
    )
    users: Whole = fields.key(
        "The users at the start.", 0, label="number of users at the start", unit="users", ge=0
    )
    visit_rate: Positive = fields.key(
        "Visits by each user per unit of time.", label="visit rate", unit="per time"
    )
    marketing: NonNegative = fields.key(
        "The rate at which marketing wins each prospect.",
        0.0,
        label="marketing rate",
        unit="per time",
    )
    word_of_mouth: NonNegative = fields.key(
        "Each prospect also adopts at this rate times the content users' share of the population.",
        0.0,
        label="word-of-mouth rate",
        unit="per time",
    )
    churn: NonNegative = fields.key(
        "The rate at which any user leaves.", 0.0, label="churn rate", unit="per time"
    )
    churn_after_bad: Probability = fields.key(
        "The chance of leaving after a bad visit.",
        0.0,
        label="chance of leaving after a bad visit",
        unit="share",
    )
    return_rate: NonNegative = fields.key(
        "The rate at which a former user becomes a prospect again.",
        0.0,
        label="return rate of former users",
        unit="per time",
    )
    acquisition_cost: NonNegative = fields.key(
        "Paid for each user whom marketing wins.", 0.0, label="acquisition cost", unit="money"
    )
    cash: NonNegative | None = fields.key(
        "The money at the start. A replication runs out when its cumulative loss passes it.",
        None,
        label="cash at the start",
        unit="money",
    )
    take_off: Whole | None = fields.key(
        "The users with which it counts as having taken off. If left out, a tenth of the "
        "population or twice the first users, but at most halfway from those to the population, "
        "and at most 90% of it.",
        None,
        label="take-off target",
        unit="users",
        ge=1,
    )

    @model_validator(mode="after")
    def _users_fit(self) -> Self:
        for name in ("users", "take_off"):
            if (getattr(self, name) or 0) > self.population:
                raise InputError(
                    f"{name}: it is above the population, {self.population:,}. Lower it."
                )
        return self

    @property
    def take_off_users(self) -> int:
        usual = min(max(self.population / 10, 2 * self.users), (self.users + self.population) / 2)
        return self.take_off or max(round(min(usual, 0.9 * self.population)), 1)

    @property
    def usual_horizon(self) -> float:
        """A time in which most of the growth is over."""
        self._refuse_absurd_rates(1 / self.visit_rate, "between two visits")
        return 12 / (max(self.marketing + self.word_of_mouth, self.churn) or self.visit_rate / 10)

    def rates(self, horizon: float) -> Growth:
        """Return it as the engines and the mean-field equations take it."""
        self._refuse_absurd_rates(horizon, "in a run")
        rates = self.model_dump(exclude={"key", "acquisition_cost", "cash", "take_off"})
        return Growth(**rates, take_off=self.take_off_users, cohort_length=horizon / USER_COHORTS)

    def _refuse_absurd_rates(self, time: float, meaning: str) -> None:
        for name in ("visit_rate", "marketing", "word_of_mouth", "churn", "return_rate"):
            if (rate := getattr(self, name)) * time > _MOST_EVENTS_EACH:
                raise InputError(
                    f"growth.{name}: at {rate:g}, that could happen to one person "
                    f"{rate * time:.3g} times {meaning}. It is a rate for each person. Lower it."
                )

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        """Yield the keys that the others leave without effect."""

        def is_zero(*names: str) -> bool:
            return not any(getattr(self, name) or usage.varies(f"growth.{name}") for name in names)

        if is_zero("marketing"):
            reason = "marketing wins nobody. Give growth.marketing, or remove this."
            yield Unused("growth.acquisition_cost", reason)
        if is_zero("churn", "churn_after_bad"):
            reason = "no user ever leaves. Give growth.churn, or remove this."
            yield Unused("growth.return_rate", reason)
