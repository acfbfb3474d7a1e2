"""The ``[stress]`` section."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from analytics.errors import InputError
from market.schema.fields import NonNegative, Positive, Section, Whole, key
from market.schema.ranges import Draws, Range, by_dotted_key, values_of


class StressSettings(Section):
    """How far ``market stress`` and ``market optimize --robust`` vary the inputs."""

    ranges: Annotated[dict[str, Range], BeforeValidator(by_dotted_key)] = key(
        'The lowest and highest value of any numeric key, as in "growth.churn" = [0.01, 0.03], or '
        "its distribution. Keys left out get the spread.",
        {},
        label="range",
        link="of",
    )
    draws: Annotated[dict[str, Draws], BeforeValidator(by_dotted_key)] = key(
        "Inputs that vary together: for each numeric key a list of equally likely values. The "
        "values at one place in the lists make one world.",
        {},
        label="joint draws",
        link="of",
    )
    spread: NonNegative = key(
        "How far every other rate, cost and change may be misjudged, as a share of it. 0 keeps "
        "them fixed.",
        0.2,
        label="spread of the other inputs",
        unit="share",
        lt=1,
    )
    behaviour: bool | None = key(
        "Also try bursty arrivals, more variable service, heavy tails and impatience. If left out, "
        "only a steady market is tested so.",
        None,
        label="test of irregular arrivals and service",
    )
    tolerance: Positive = key(
        "The plan counts as broken when its regret passes this share of the planned result.",
        0.1,
        label="tolerated regret",
        unit="share",
    )
    samples: Whole | None = key(
        "Half the number of worlds; a power of two. If left out 64, or less for slow whole runs.",
        None,
        label="sample size",
        ge=8,
        le=8192,
    )
    customers: Whole = key(
        "How many customers are simulated for each policy, in each world that needs it.",
        50_000,
        label="number of customers in each world",
        unit="customers",
        ge=1000,
        le=10**8,
    )

    @property
    def worlds(self) -> int | None:
        """How many worlds to draw, if that is stated."""
        return self.samples and 2 * self.samples

    @model_validator(mode="before")
    @classmethod
    def _without_retired_keys(cls, table: object) -> object:
        """Let older files open. ``at_rest`` once added a steady test to a market that moves."""
        if not isinstance(table, dict):
            return table
        return {name: value for name, value in table.items() if name != "at_rest"}

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name, given in self.ranges.items():
            low, high = given if isinstance(given, list) else given.ends
            if low > high:
                raise InputError(f"ranges.{name}: {low:g} is above {high:g}. Put the lowest first.")
        lengths = {name: len(values_of(given)) for name, given in self.draws.items()}
        for (first, wanted), (name, length) in pairwise(lengths.items()):
            if length != wanted:
                raise InputError(
                    f"draws.{name}: it has {length:,} values, and {first} has {wanted:,}. The "
                    "values at one place go together, so make the lists equally long."
                )
        if self.samples and self.samples & (self.samples - 1):
            raise InputError(f"samples: {self.samples} is not a power of two. Try 64 or 256.")
        return self
