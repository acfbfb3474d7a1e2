"""The ``[[promises]]`` section."""

from typing import Self

from pydantic import model_validator

from analytics.errors import InputError
from market.schema.fields import Section, key


class Promise(Section):
    """A limit that a metric is meant to keep."""

    metric: str = key("The name of a metric.", label="metric")
    at_most: float | None = key("Its upper limit.", None, label="upper limit", allow_inf_nan=False)
    at_least: float | None = key(
        "Or its lower limit.", None, label="lower limit", allow_inf_nan=False
    )

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.at_most is None) == (self.at_least is None):
            raise InputError("at_most: a promise needs exactly one of at_most and at_least.")
        return self

    @property
    def limit(self) -> float:
        return self.at_most if self.at_most is not None else self.at_least or 0.0

    def excess(self, value: float) -> float:
        """Return how far ``value`` is on the wrong side; negative if the promise is kept."""
        return value - self.limit if self.at_most is not None else self.limit - value

    def relative_excess(self, value: float) -> float:
        """Return the `excess` as a share of the limit."""
        return self.excess(value) / (abs(self.limit) or 1.0)

    def __str__(self) -> str:
        side = "at most" if self.at_most is not None else "at least"
        return f"{self.metric} {side} {self.limit:.4g}"
