"""The ``[growth]`` section: demand that comes from users."""

from collections.abc import Iterator
from typing import Self

from pydantic import PrivateAttr, model_validator

from analytics.distributions import RandomAmount
from analytics.errors import InputError
from analytics.theory.growth import USER_COHORTS, Growth
from analytics.theory.user_classes import Differences, OwnRates
from market.base import limits
from market.base.glossary import Term
from market.schema import fields
from market.schema.amounts import PositiveRate, Rate, RateTable, random_amount
from market.schema.fields import NonNegative, Probability, Section, Whole
from market.schema.recruitment import Recruitment
from market.schema.usage import Unused, Usage

_MOST_EVENTS_EACH = 1e7  # of one sort, for one person in one replication
_FIRST_USERS_RATES = ("first_users_visit_rate", "first_users_churn")
# The beginnings of the keys that say how users differ, which stays the same for a whole run.
KEYS_OF_DIFFERENCES = ("growth.visit_rate.", "growth.churn.", "growth.first_users_")

GLOSSARY = {
    "users": Term("number of users", "users", "Users at the end of the period, or of the run."),
    "weighted_users": Term(
        "number of users, weighted by their visits",
        "users",
        "Where visit rates differ: each user counts as its own rate over a newcomer's mean.",
    ),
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
    visit_rate: PositiveRate = fields.key(
        "Visits by each user per unit of time: a number, or a distribution of which each user "
        "draws its own.",
        label="visit rate",
        unit="per time",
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
    churn: Rate = fields.key(
        "The rate at which a user leaves: a number, or a distribution of which each user draws its "
        "own.",
        0.0,
        label="churn rate",
        unit="per time",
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
    first_users_visit_rate: PositiveRate | None = fields.key(
        "The visit rate of the users at the start, if they are unlike newcomers: a number or a "
        "distribution.",
        None,
        label="visit rate of the first users",
        unit="per time",
    )
    first_users_churn: Rate | None = fields.key(
        "The churn of the users at the start, if they are unlike newcomers: a number or a "
        "distribution. Those who have stayed so far tend to be the loyal ones.",
        None,
        label="churn rate of the first users",
        unit="per time",
    )
    providers: Recruitment | None = fields.key(
        "For a platform: how its providers are recruited, trained and lost. It needs no other key "
        "of this table.",
        None,
        label="recruitment of providers",
    )

    _differences: Differences | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _users_fit(self) -> Self:
        for name in ("users", "take_off"):
            if (getattr(self, name) or 0) > self.population:
                raise InputError(
                    f"{name}: it is above the population, {self.population:,}. Lower it."
                )
        return self

    @model_validator(mode="after")
    def _note_differences(self) -> Self:
        for name in ("visit_rate", "first_users_visit_rate"):
            if getattr(self, name) is not None and not self._mean(name):
                raise InputError(f"{name}: its mean must be above 0. Raise it.")
        if self._mean("first_users_churn") and not self.mean_churn:
            raise InputError(
                "first_users_churn: newcomers never leave, so neither can the first users. Give "
                "growth.churn, or remove this."
            )
        newcomers = OwnRates(self._multiples("visit_rate"), self._multiples("churn"))
        first = OwnRates(*map(self._multiples, _FIRST_USERS_RATES)) if self.users else newcomers
        if {*newcomers, *first} != {RandomAmount(1.0)}:
            self._differences = Differences(newcomers, first)
        return self

    def _mean(self, name: str) -> float:
        return random_amount(getattr(self, name)).mean

    def _multiples(self, name: str) -> RandomAmount:
        """Return the distribution of a rate, over a newcomer's mean."""
        usual = name.removeprefix("first_users_")
        given, mean = (
            getattr(self, usual if getattr(self, name) is None else name),
            self._mean(usual),
        )
        return random_amount(given).over(mean) if mean else RandomAmount(1.0)

    @property
    def differences(self) -> Differences | None:
        """How the users differ; None if they are all alike."""
        return self._differences

    @property
    def mean_visit_rate(self) -> float:
        """A newcomer's mean visit rate."""
        return self._mean("visit_rate")

    @property
    def mean_churn(self) -> float:
        """A newcomer's mean churn."""
        return self._mean("churn")

    @property
    def means(self) -> dict[str, float]:
        """The two rates that may be distributions, as the numbers that a change moves."""
        return {"visit_rate": self.mean_visit_rate, "churn": self.mean_churn}

    def by_means(self) -> Self:
        """Return it with a number in place of each distribution. Its `differences` stay."""
        return self.model_copy(update=self.means | dict.fromkeys(_FIRST_USERS_RATES))

    def differing_like(self, stated: Self) -> Self:
        """Return it with the `differences` of ``stated``, around its own means."""
        moved = self.model_copy()
        moved._differences = stated.differences
        return moved

    def scaled_keys(self, name: str) -> dict[str, object]:
        """Return the dotted keys, with their values, that rise in proportion when a rate does."""
        found: dict[str, object] = {}
        for key in (name, f"first_users_{name}"):
            if isinstance(given := getattr(self, key, None), RateTable):
                sizes = given.model_dump(exclude={"shape", "scv"}, exclude_none=True)
                found |= {f"growth.{key}.{each}": value for each, value in sizes.items()}
            elif given is not None:
                found[f"growth.{key}"] = given
        return found

    @property
    def demand_metric(self) -> str:
        """The metric that, times the mean visit rate, is the demand."""
        groups = (
            (self.differences.newcomers, self.differences.first_users) if self.differences else ()
        )
        return "weighted_users" if any(x.visits != RandomAmount(1.0) for x in groups) else "users"

    @property
    def first_users_weight(self) -> float:
        """The first users' mean visit rate, over a newcomer's."""
        return self.differences.first_users.visits.mean if self.differences else 1.0

    def opening_demand(self, users: float) -> float:
        """Return the visits per unit of time of so many users, if they are like the first ones."""
        return users * self.first_users_weight * self.mean_visit_rate

    @property
    def take_off_users(self) -> int:
        usual = min(max(self.population / 10, 2 * self.users), (self.users + self.population) / 2)
        return self.take_off or max(round(min(usual, 0.9 * self.population)), 1)

    @property
    def usual_horizon(self) -> float:
        """A time in which most of the growth is over."""
        self._refuse_absurd_rates(1 / self.mean_visit_rate, "between two visits")
        fastest = max(self.marketing + self.word_of_mouth, self.mean_churn)
        return 12 / (fastest or self.mean_visit_rate / 10)

    def rates(self, horizon: float) -> Growth:
        """Return it as the engines and the mean-field equations take it."""
        self._refuse_absurd_rates(horizon, "in a run")
        return Growth(
            population=self.population,
            users=self.users,
            visit_rate=self.mean_visit_rate,
            marketing=self.marketing,
            word_of_mouth=self.word_of_mouth,
            churn=self.mean_churn,
            churn_after_bad=self.churn_after_bad,
            return_rate=self.return_rate,
            take_off=self.take_off_users,
            cohort_length=horizon / USER_COHORTS,
            differences=self.differences,
        )

    def _refuse_absurd_rates(self, time: float, meaning: str) -> None:
        for name in (
            "visit_rate",
            "marketing",
            "word_of_mouth",
            "churn",
            "return_rate",
            *_FIRST_USERS_RATES,
        ):
            if (rate := self._mean(name)) * time > _MOST_EVENTS_EACH:
                raise InputError(
                    f"growth.{name}: at {rate:g}, that could happen to one person "
                    f"{rate * time:.3g} times {meaning}. It is a rate for each person. Lower it."
                )

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        """Yield the keys that the others leave without effect."""

        def is_zero(*names: str) -> bool:
            keys = (key for name in names for key in (f"growth.{name}", *self.scaled_keys(name)))
            return not (any(map(self._mean, names)) or usage.varies(*keys))

        if is_zero("users"):
            reason = "there are no users at the start. Give growth.users, or remove this."
            yield from (Unused(f"growth.{name}", reason) for name in _FIRST_USERS_RATES)
        if is_zero("marketing"):
            reason = "marketing wins nobody. Give growth.marketing, or remove this."
            yield Unused("growth.acquisition_cost", reason)
        if is_zero("churn", "churn_after_bad"):
            reason = "no user ever leaves. Give growth.churn, or remove this."
            yield Unused("growth.return_rate", reason)
