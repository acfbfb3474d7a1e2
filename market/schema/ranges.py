"""What is known of an uncertain input: two ends, a distribution, or draws made with others."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator
from scipy.special import ndtr, ndtri

from analytics.errors import InputError
from market.base import limits
from market.base.messages import validate
from market.schema.amounts import check_shape_keys
from market.schema.fields import Lower, NonNegative, Number, Positive, Section, key

_KEYS = {
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "scv"),
    "exponential": ("mean",),
    "empirical": ("samples",),
}
_MOST_DRAWS = 10_000
TAIL = 0.01  # the share of an unbounded distribution that lies beyond each of its ends

Shape = Literal["uniform", "triangular", "normal", "lognormal", "exponential", "empirical"]


class RangeTable(Section):
    """A distribution, as in { shape = "triangular", low = 4, mode = 5, high = 9 }."""

    shape: Annotated[Shape, Lower] = key("The family.", label="distribution")
    low: Number | None = key("The least of a uniform or a triangular.", None, label="lowest")
    mode: Number | None = key("The likeliest value of a triangular.", None, label="likeliest")
    high: Number | None = key("The most of a uniform or a triangular.", None, label="highest")
    mean: Positive | None = key(
        "The mean of a normal, a lognormal or an exponential.", None, label="mean"
    )
    sd: Positive | None = key(
        "The standard deviation of a normal, which is cut off at 0.",
        None,
        label="standard deviation",
    )
    scv: NonNegative | None = key(
        "A lognormal's squared coefficient of variation.", None, label="variability", le=1000
    )
    samples: list[Number] | None = key(
        "The values that an empirical one draws from.",
        None,
        label="values",
        min_length=1,
        max_length=limits.SAMPLES,
    )

    @model_validator(mode="after")
    def _keys_fit_shape(self) -> Self:
        check_shape_keys(self, self.shape, _KEYS[self.shape])
        corners = [each for each in (self.low, self.mode, self.high) if each is not None]
        if corners != sorted(corners):
            order = ", ".join(_KEYS[self.shape])
            raise InputError(f"low: the values must rise in the order {order}. Reorder them.")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        """Its least and greatest value; if it has none, its 1st and 99th percentiles."""
        tail = 0.0 if self.mean is None else TAIL
        return self.quantile(tail), self.quantile(1 - tail)

    def quantile(self, share: float) -> float:
        """Return the value below which that share of the draws lies."""
        low, high, mean = self.low or 0.0, self.high or 0.0, self.mean or 0.0
        if self.samples:
            return sorted(self.samples)[min(int(share * len(self.samples)), len(self.samples) - 1)]
        if self.mode is not None:
            if share * (high - low) <= self.mode - low:
                return low + math.sqrt(share * (high - low) * (self.mode - low))
            return high - math.sqrt((1 - share) * (high - low) * (high - self.mode))
        if self.sd is not None:
            negative = ndtr(-mean / self.sd)
            return mean + self.sd * float(ndtri(negative + share * (1 - negative)))
        if self.scv is not None:
            variance = math.log1p(self.scv)
            return mean * math.exp(math.sqrt(variance) * ndtri(share) - variance / 2)
        return -mean * math.log1p(-share) if mean else low + share * (high - low)


def _read_table(value: object) -> object:
    if not isinstance(value, dict | list | RangeTable):
        raise ValueError("must be its two ends, as in [8, 13], or a distribution")
    return validate(RangeTable, value, "") if isinstance(value, dict) else value


Ends = Annotated[list[Number], Field(min_length=2, max_length=2)]
Range = Annotated[Ends | RangeTable, BeforeValidator(_read_table)]


Values = Annotated[list[Number], Field(min_length=2, max_length=_MOST_DRAWS)]


class DrawsAround(Section):
    """Draws that follow their key, as in { around = 5, values = [4.1, 5.2, 6.0] }."""

    around: Number = key(
        "The key's value when they were drawn. If it now has another, they are scaled to that.",
        label="estimate",
    )
    values: Values = key("The draws.", label="values")

    def at(self, stated: float) -> list[float]:
        """Return the draws for a key that is now ``stated``. Those around 0 are shifted."""
        if self.around:
            return [each * (stated / self.around) for each in self.values]
        return [each + stated for each in self.values]


def _read_draws(value: object) -> object:
    if not isinstance(value, dict | list | DrawsAround):
        raise ValueError("must be a list of values, as in [8, 13, 9.5]")
    return validate(DrawsAround, value, "") if isinstance(value, dict) else value


Draws = Annotated[Values | DrawsAround, BeforeValidator(_read_draws)]


def values_of(draws: Draws) -> list[float]:
    """Return draws as they are written."""
    return draws if isinstance(draws, list) else draws.values


def _holds_ranges(table: dict[object, object]) -> bool:
    """Return whether a table holds further ranges, and is not itself a distribution."""
    inner = [each for name, each in table.items() if name != "samples"]
    return bool(inner) and all(isinstance(each, dict | list) for each in inner)


def by_dotted_key(ranges: object) -> object:
    """Return ranges by their whole keys. TOML nests a dotted key that is written without quotes."""
    if not isinstance(ranges, dict):
        return ranges
    found: dict[str, object] = {}
    for name, given in ranges.items():
        nested = given
        if isinstance(given, list) and given and all(isinstance(row, dict) for row in given):
            nested = {row.get("name"): {k: row[k] for k in row if k != "name"} for row in given}
        if isinstance(nested, dict) and _holds_ranges(nested):
            inner = by_dotted_key(nested)
            assert isinstance(inner, dict)
            found |= {f"{name}.{rest}": each for rest, each in inner.items()}
        else:
            found[name] = given
    return found
