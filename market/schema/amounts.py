"""An amount of money, or a rate, that may differ from one person to the next."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from analytics.distributions import EXPONENTIAL, UNIFORM, Distribution, RandomAmount, Shape
from analytics.errors import InputError
from market.base import limits
from market.base.messages import validate
from market.schema.fields import Cost, Lower, Mark, NonNegative, Positive, Section, key

_KEYS = {
    "uniform": ("low", "high"),
    "exponential": ("mean",),
    "gamma": ("mean", "scv"),
    "lognormal": ("mean", "scv"),
    "empirical": ("samples",),
}


def check_shape_keys(table: Section, shape: str, needed: tuple[str, ...]) -> None:
    """Refuse a distribution that lacks a key which its shape needs, or has another."""
    for name in (name for name in type(table).model_fields if name != "shape"):
        if (name in needed) == (getattr(table, name) is None):
            cure = "needs it. Add it" if name in needed else "does not use it. Remove it"
            raise InputError(f'{name}: the shape "{shape}" {cure}.')


class AmountTable(Section):
    """A distribution, as in { shape = "uniform", low = 0, high = 10 }."""

    shape: Annotated[Literal["uniform", "exponential", "lognormal", "empirical"], Lower] = key(
        "The family.", label="distribution"
    )
    low: Cost | None = key("The least of a uniform.", None, label="lowest", unit="money")
    high: Cost | None = key("Its most.", None, label="highest", unit="money")
    mean: Cost | None = key(
        "The mean of an exponential or a lognormal.", None, label="mean", unit="money"
    )
    scv: NonNegative | None = key(
        "A lognormal's squared coefficient of variation.", None, label="variability", le=1000
    )
    samples: list[Cost] | None = key(
        "The values that an empirical one draws from.",
        None,
        label="observed",
        unit="money",
        min_length=1,
        max_length=limits.SAMPLES,
    )

    @model_validator(mode="after")
    def _keys_fit_shape(self) -> Self:
        check_shape_keys(self, self.shape, _KEYS[self.shape])
        if (self.low or 0) > (self.high or 0):
            raise InputError(f"low: it is above high, which is {self.high:g}. Swap the two.")
        return self

    @cached_property
    def amount(self) -> RandomAmount:
        low, high, mean, samples = self.low or 0.0, self.high or 0.0, self.mean or 0.0, self.samples
        if high > low:
            return RandomAmount(low, high - low, UNIFORM)
        if samples and any(samples):
            shape = Distribution.empirical(tuple(samples))
            return RandomAmount(0.0, sum(samples) / len(samples), shape)
        if mean and self.scv != 0:
            family: Shape = "lognormal" if self.shape == "lognormal" else "gamma"
            shape = EXPONENTIAL if self.scv is None else Distribution(family, self.scv)
            return RandomAmount(0.0, mean, shape)
        return RandomAmount(low or mean)


RateShape = Literal["gamma", "lognormal", "exponential", "uniform", "empirical"]


class RateTable(AmountTable):
    """A distribution of rates, as in { shape = "gamma", mean = 0.02, scv = 3 }."""

    shape: Annotated[RateShape, Lower] = key("The family.", label="distribution")  # type: ignore[assignment]
    low: NonNegative | None = key("The least of a uniform.", None, label="lowest", unit="per time")
    high: NonNegative | None = key("Its most.", None, label="highest", unit="per time")
    mean: NonNegative | None = key(
        "The mean of a gamma, a lognormal or an exponential.", None, label="mean", unit="per time"
    )
    scv: NonNegative | None = key(
        "The squared coefficient of variation of a gamma or a lognormal. A gamma's shape parameter "
        "is 1 / scv.",
        None,
        label="variability",
        le=1000,
    )
    samples: list[NonNegative] | None = key(
        "The values that an empirical one draws from.",
        None,
        label="observed",
        unit="per time",
        min_length=1,
        max_length=limits.SAMPLES,
    )

    def __hash__(self) -> int:
        return hash((self.shape, self.amount.mean))


def _reads(table: type[AmountTable]) -> BeforeValidator:
    return BeforeValidator(lambda x: validate(table, x, "") if isinstance(x, dict) else x)


Amount = Annotated[NonNegative | AmountTable, _reads(AmountTable), Mark.UNCERTAIN]
Rate = Annotated[NonNegative | RateTable, _reads(RateTable)]
PositiveRate = Annotated[Positive | RateTable, _reads(RateTable)]


def random_amount(given: float | AmountTable | None) -> RandomAmount:
    """Return what a key of the type `Amount` or `Rate` says; 0 if it is left out."""
    return given.amount if isinstance(given, AmountTable) else RandomAmount(given or 0.0)
