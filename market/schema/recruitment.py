"""The ``[growth.providers]`` section: providers who are recruited, trained and lost."""

from collections.abc import Iterator

from analytics.theory.recruitment import Funnel
from market.base import limits
from market.base.glossary import Term
from market.schema import fields
from market.schema.fields import NonNegative, Section, Whole
from market.schema.usage import Unused, Usage

MARKETING = {"growth.providers.marketing": "providers", "growth.marketing": "users"}
# Each is followed by the side, in the table of policies tried.
MARKETING_FROM, MARKETING_UNTIL = "marketing_from", "marketing_until"
MARKETING_TERMS = {
    MARKETING_FROM: Term("start of marketing", "time", link="for"),
    MARKETING_UNTIL: Term("end of marketing", "time", link="for"),
}

GLOSSARY = {
    "ready_providers": Term(
        "number of providers who can work",
        "providers",
        "Those who have finished onboarding and not quit, at the end of the period or of the run.",
    ),
    "onboarding_providers": Term(
        "number of providers in onboarding", "providers", "Those who have signed up, and wait."
    ),
    "new_providers.marketing": Term(
        "gain of providers by marketing", "providers per time", "Sign-ups that marketing wins."
    ),
    "new_providers.word_of_mouth": Term(
        "gain of providers by word of mouth",
        "providers per time",
        "Sign-ups that the providers at work win.",
    ),
    "lost_providers": Term("loss of providers", "providers per time", "Providers who quit."),
    "provider_lifetime": Term(
        "provider lifetime", "time", "The time spent able to work, for each provider who quit."
    ),
    "cost_per_new_provider": Term(
        "cost per new provider", "money", "The cost of acquisition over all sign-ups, however won."
    ),
    "demand_to_supply": Term(
        "ratio of demand to supply",
        "ratio",
        "The work of all who would pay the price, over the providers' time at work. Above 1, "
        "providers hold growth back, and below 1 demand does.",
    ),
}


class Recruitment(Section):
    """Only providers who have signed up can work. The opening plan is made for the first."""

    signed_up: Whole = fields.key(
        "The providers who can work at the start.",
        0,
        label="number of providers at the start",
        unit="providers",
        ge=0,
        le=limits.SERVERS,
    )
    marketing: NonNegative = fields.key(
        "The rate at which marketing wins each provider who has not signed up.",
        0.0,
        label="rate of marketing to providers",
        unit="per time",
    )
    word_of_mouth: NonNegative = fields.key(
        "Each also signs up at this rate times the share of all providers who are at work.",
        0.0,
        label="word-of-mouth rate among providers",
        unit="per time",
    )
    onboarding: NonNegative = fields.key(
        "The time from signing up until a provider can work.",
        0.0,
        label="length of onboarding",
        unit="time",
    )
    churn: NonNegative = fields.key(
        "The rate at which one who can work quits. It may sign up again.",
        0.0,
        label="churn rate of providers",
        unit="per time",
    )
    acquisition_cost: NonNegative = fields.key(
        "Paid for each sign-up by marketing.",
        0.0,
        label="acquisition cost of a provider",
        unit="money",
    )

    @property
    def funnel(self) -> Funnel:
        """Its rates, as the simulation and the mean-field equations take them."""
        return Funnel(self.marketing, self.word_of_mouth, self.onboarding, self.churn)

    @property
    def usual_horizon(self) -> float:
        """A time in which the providers' number settles; 0 if it never changes."""
        pace = self.marketing + self.word_of_mouth + self.churn
        return pace and 3 * self.onboarding + 12 / pace

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        """Yield the keys that the others leave without effect."""

        def is_zero(name: str) -> bool:
            return not (getattr(self, name) or usage.varies(f"growth.providers.{name}"))

        if is_zero("marketing"):
            cure = "Give growth.providers.marketing, or remove this."
            yield Unused("growth.providers.acquisition_cost", f"marketing wins nobody. {cure}")
            if is_zero("word_of_mouth"):
                yield Unused("growth.providers.onboarding", f"nobody signs up. {cure}")


class GrowthOfProviders(Section):
    """A ``[growth]`` with no users. Demand is then as ``[market]`` states it."""

    cash: NonNegative | None = None
    providers: Recruitment
