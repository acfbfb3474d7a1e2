"""An amount of money that may differ from one customer or provider to the next."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from analytics.distributions import EXPONENTIAL, UNIFORM, Distribution, RandomAmount
from analytics.errors import InputError
from market.base import limits
from market.base.messages import validate
from market.schema.fields import Cost, Lower, Mark, NonNegative, Section, key

_KEYS = {
    "uniform": ("low", "high"),
    "exponential": ("mean",),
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
            shape = EXPONENTIAL if self.scv is None else Distribution("lognormal", self.scv)
            return RandomAmount(0.0, mean, shape)
        return RandomAmount(low or mean)


def _read_table(value: object) -> object:
    return validate(AmountTable, value, "") if isinstance(value, dict) else value


Amount = Annotated[NonNegative | AmountTable, BeforeValidator(_read_table), Mark.UNCERTAIN]


def random_amount(given: float | AmountTable | None) -> RandomAmount:
    """Return what a key of the type `Amount` says; 0 if it is left out."""
    return given.amount if isinstance(given, AmountTable) else RandomAmount(given or 0.0)
