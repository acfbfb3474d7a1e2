"""The ``[[changes]]`` section: how a parameter moves in time."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from analytics.distributions import Floats
from analytics.errors import InputError
from market.base import limits
from market.schema import fields
from market.schema.fields import Lower, NonNegative, Number, Positive, Probability, Section

Shape = Literal["step", "ramp", "exponential", "logistic", "season", "shock", "table", "random"]

# For each shape, the keys that it takes: exactly one out of each group, and any of the extras.
_TARGET = ("to", "factor")
_KEYS: dict[str, tuple[tuple[tuple[str, ...], ...], tuple[str, ...]]] = {
    "step": ((_TARGET,), ()),
    "ramp": ((_TARGET, ("end",)), ()),
    "logistic": ((_TARGET, ("end",)), ()),
    "shock": ((_TARGET, ("end",)), ()),
    "exponential": (((*_TARGET, "rate"),), ("end",)),
    "season": ((("amplitude",), ("cycle",)), ("end",)),
    "table": ((("times",), ("values", "factors")), ("cycle", "interpolate")),
    "random": ((("deviation",), ("cycle",)), ()),
}
_STEEPNESS = 10.0


def keys_of_shape(shape: str) -> set[str]:
    """Return the keys that a change of that shape can have."""
    groups, extras = _KEYS[shape]
    return {"key", "shape", "start"}.union(extras, *groups)


class Change(Section):
    """One change of one parameter over time. Several on one key apply in order."""

    key: str = fields.key(
        "The key that moves: one of [market], policy.KEY or growth.KEY.", label="what changes"
    )
    shape: Annotated[Shape, Lower] = fields.key("How it moves.", label="shape")
    start: NonNegative = fields.key("When the movement begins.", 0.0, label="start", unit="time")
    end: Positive | None = fields.key(
        "When it is complete; for a shock or season, over.", None, label="end", unit="time"
    )
    to: NonNegative | None = fields.key("The value that it moves to.", None, label="new value")
    factor: NonNegative | None = fields.key(
        "The same, as a multiple of its value.", None, label="factor"
    )
    rate: Number | None = fields.key(
        "Exponential growth per unit of time; may be negative.",
        None,
        label="growth rate",
        unit="per time",
    )
    amplitude: Probability | None = fields.key(
        "A season's swing, as a share of the value.", None, label="seasonal swing", unit="share"
    )
    deviation: Probability | None = fields.key(
        "The standard deviation of a random factor, whose mean is 1.",
        None,
        label="standard deviation",
        unit="share",
    )
    cycle: Positive | None = fields.key(
        "The time after which a season or table repeats, or a random factor is drawn anew.",
        None,
        label="cycle",
        unit="time",
    )
    times: list[NonNegative] | None = fields.key(
        "A table's times, from start on.", None, label="times", unit="time"
    )
    values: list[NonNegative] | None = fields.key(
        "Its value from each time on.", None, label="values"
    )
    factors: list[NonNegative] | None = fields.key(
        "The same, as multiples of the value.", None, label="factors"
    )
    interpolate: bool | None = fields.key(
        "Join a table's points by straight lines.", None, label="interpolation"
    )

    @model_validator(mode="after")
    def _keys_fit_shape(self) -> Self:
        given = {name for name in self.model_fields_set if getattr(self, name) is not None}
        for name in sorted(given - keys_of_shape(self.shape)):
            raise InputError(f'{name}: the shape "{self.shape}" does not use it. Remove it.')
        for group in _KEYS[self.shape][0]:
            if len(given.intersection(group)) != 1:
                wanted = f"exactly one of {', '.join(group)}" if group[1:] else group[0]
                raise InputError(f'{group[0]}: the shape "{self.shape}" needs {wanted}.')
        if self.shape == "exponential" and self.rate is None and self.end is None:
            raise InputError("end: growth to a target needs an end. Add it, or give a rate.")
        if self.end is not None and self.end <= self.start:
            raise InputError(f"end: it must be later than start, which is {self.start:g}.")
        if self.times is not None:
            self._check_table(self.times, self.values or self.factors or [])
        return self

    def _check_table(self, times: list[float], entries: list[float]) -> None:
        if not times or len(times) != len(entries):
            raise InputError(
                f"times: there are {len(times)} times and {len(entries)} values. "
                "Give one value for each time."
            )
        if any(later <= earlier for earlier, later in pairwise(times)):
            raise InputError("times: they must increase. Sort the table.")
        if self.cycle is not None and times[-1] >= self.cycle:
            raise InputError("times: they must all lie below cycle. Lengthen the cycle.")

    @property
    def last_time(self) -> float:
        """Its ``end``; without one, the time at which its table or its first cycle ends."""
        return self.end or self.start + max(self.cycle or 0.0, (self.times or [0.0])[-1])

    @property
    def multiplies(self) -> bool:
        """Whether it scales the value, and so leaves 0 as it is."""
        return self.to is None and self.values is None

    @property
    def raises_zero(self) -> bool:
        """Whether it takes a value of 0 above 0."""
        return bool(self.to or any(self.values or ()))

    def apply(self, value: Floats, time: Floats) -> Floats:
        """Return what becomes of ``value`` at each ``time``; if that is random, its mean."""
        end = self.end or math.inf
        if self.shape == "random":
            return value
        if self.shape == "table":
            return self._look_up(value, time - self.start)
        if self.shape == "season":
            wave = np.sin(2 * np.pi * (time - self.start) / (self.cycle or 1.0))
            active = (time >= self.start) & (time < end)
            return value * (1 + (self.amplitude or 0.0) * wave * active)
        if self.rate is not None:
            growth = self.rate * (np.clip(time, self.start, end) - self.start)
            return value * np.exp(np.minimum(growth, 200))
        target = value * self.factor if self.factor is not None else np.full_like(value, self.to)
        if self.shape in ("step", "shock"):
            return np.where((time >= self.start) & (time < end), target, value)
        done = np.clip((time - self.start) / (end - self.start), 0, 1)
        if self.shape == "exponential":
            return value ** (1 - done) * target**done
        if self.shape == "logistic":
            done = (1 + np.tanh(_STEEPNESS * (done - 0.5) / 2) / math.tanh(_STEEPNESS / 4)) / 2
        return value * (1 - done) + target * done

    def drawn(self, horizon: float, rng: np.random.Generator) -> "Change":
        """Return one path of a random change, as a table of lognormal factors."""
        times = np.unique(self.knots(horizon, 1)[:-1]) - self.start
        variance = math.log1p((self.deviation or 0.0) ** 2)
        factors = rng.lognormal(-variance / 2, math.sqrt(variance), len(times))
        table = {"shape": "table", "times": times.tolist(), "factors": factors.tolist()}
        return self.model_copy(update=table | {"cycle": None, "deviation": None})

    def _look_up(self, value: Floats, since: Floats) -> Floats:
        times, entries = np.array(self.times), np.array(self.values or self.factors)
        at = since % self.cycle if self.cycle else since
        if self.interpolate:
            entry = np.interp(at, times, entries, period=self.cycle)
        else:
            entry = entries[np.searchsorted(times, at, "right") - 1]
        begun = since >= (0 if self.cycle else times[0])
        return np.where(begun, entry if self.values else value * entry, value)

    def knots(self, horizon: float, pieces: int) -> Floats:
        """Return its breakpoints up to ``horizon``, and times that subdivide each smooth part."""
        end = min(self.end or horizon, horizon)
        cycles = max(math.ceil((end - self.start) / self.cycle), 1) if self.cycle else 1
        if self.times is not None:
            corners = np.array([0.0, *self.times, self.cycle or self.times[-1]])
            if self.interpolate:
                cuts = max(pieces // (len(corners) * cycles), 1)
                corners = np.linspace(corners[:-1], corners[1:], cuts + 1).ravel()
        elif self.shape == "random":
            corners = np.zeros(1)
        elif self.cycle:
            corners = np.linspace(0, self.cycle, max(pieces // cycles, 24) + 1)
        else:
            smooth = self.shape not in ("step", "shock")
            corners = np.linspace(0, max(end - self.start, 0), pieces + 1 if smooth else 2)
        if cycles * len(corners) > limits.KNOTS:
            raise InputError(
                f"changes: {self.key} goes through {cycles:,} cycles, which is too many to follow. "
                "Use a longer cycle or a shorter run.horizon."
            )
        starts = self.start + (self.cycle or 0.0) * np.arange(cycles)
        return np.append((starts[:, None] + corners).ravel(), end)
