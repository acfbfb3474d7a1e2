"""Random numbers, one independent source for each use.

A source is seeded by the run's seed, the replication, its owner's name and its purpose, and
nothing else. Both engines read the same sources in blocks, which is why they follow the same
sample path, and why a stream brings the same customers under any policy.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike

from analytics.distributions import EXPONENTIAL, UNIFORM, Distribution, Floats
from analytics.profile import Profile
from market.engines.user_weights import Weights
from policies.disciplines import Priority
from policies.layout import Facility, Stream

_OWN_RATES = ("user_visits", "user_churn")


class Source(Protocol):
    """An endless sequence of numbers."""

    def fill(self, out: Floats) -> None:
        """Overwrite ``out`` with the next ones."""


class _Digest(ISeedSequence):
    """A generator's first state from a cryptographic hash: several times faster than NumPy's."""

    def __init__(self, key: str) -> None:
        self._key = key.encode()

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> np.ndarray:
        words = np.dtype(dtype).newbyteorder("<")
        digest = hashlib.shake_128(self._key).digest(n_words * words.itemsize)
        return np.frombuffer(digest, words).astype(dtype)


@dataclass(frozen=True)
class Seed:
    """The seed of one replication."""

    seed: int
    replication: int = 0

    def generator(self, *names: object) -> np.random.Generator:
        """Return the generator that belongs to ``names``."""
        key = _Digest(repr((self.seed, self.replication, *names)))
        return np.random.Generator(np.random.SFC64(key))  # type: ignore[arg-type]

    def draws(self, distribution: Distribution, *names: object) -> "Draws":
        """Return the source that belongs to ``names``."""
        return Draws(distribution, self.generator(*names))


class Draws:
    """Independent draws from one distribution."""

    def __init__(self, distribution: Distribution, rng: np.random.Generator) -> None:
        self._distribution, self._rng = distribution, rng

    def fill(self, out: Floats) -> None:
        self._distribution.fill(self._rng, out)


class Recorded:
    """Given values in order, and infinity after them."""

    def __init__(self, values: Floats) -> None:
        self._rest = values

    def fill(self, out: Floats) -> None:
        values, self._rest = self._rest[: len(out)], self._rest[len(out) :]
        out[: len(values)] = values
        out[len(values) :] = math.inf


class Arrivals:
    """Arrival times: a process of unit rate, mapped through the inverse cumulative demand."""

    def __init__(self, stream: Stream, seed: Seed, now: float) -> None:
        self._gaps = seed.draws(stream.gaps, stream.name, "arrivals", now)
        self._rate, self._profile = stream.rate, stream.profile
        self._origin = self._demand(now)
        self._offset = 0.0  # the unit-rate time that had passed at the origin
        self._last = 0.0
        # The points last handed out, led by the one before them, and those taken back.
        self._handed = self._returned = np.empty(0)

    @staticmethod
    def accumulate(gaps: Floats) -> None:
        """Overwrite each gap with the sum up to it."""
        np.cumsum(gaps, out=gaps)

    @staticmethod
    def invert(profile: Profile, areas: Floats) -> Floats:
        """Return the time at which the cumulative demand reaches each area."""
        return profile.invert(areas)

    def _demand(self, time: float) -> float:
        return time if self._profile is None else self._profile.integral(time)

    def fill(self, out: Floats) -> None:
        points = np.empty(len(out) + 1)
        points[0] = self._handed[-1] if len(self._handed) else 0.0
        kept = min(len(self._returned), len(out))
        points[1 : kept + 1], self._returned = self._returned[:kept], self._returned[kept:]
        fresh = points[kept + 1 :]
        if len(fresh):
            self._gaps.fill(fresh)
            fresh[0] += self._last
            self.accumulate(fresh)
            self._last = float(fresh[-1])
        self._handed = points
        if not self._rate:
            out[:] = math.inf
        elif self._offset or self._origin:
            out[:] = (points[1:] - self._offset) / self._rate + self._origin
        else:
            np.divide(points[1:], self._rate, out=out)
        if self._profile is not None:
            out[:] = self.invert(self._profile, out)

    def change_rate(self, stream: Stream, now: float, unused: int) -> None:
        """Go on at a stream's new rate, taking back the last ``unused`` times, yet to happen."""
        demand = self._demand(now)
        self._returned = np.concatenate([self._handed[-unused:], self._returned])
        passed = self._offset + (demand - self._origin) * self._rate
        self._offset = min(passed, float(self._returned[0]))
        self._rate, self._profile = stream.rate, stream.profile
        self._origin = self._demand(now)


def arrival_source(stream: Stream, seed: Seed, now: float, drawn: type[Arrivals]) -> Source:
    """Return the times at which a stream that starts ``now`` brings its customers."""
    return Recorded(stream.replay.times) if stream.replay else drawn(stream, seed, now)


def _needs(stream: Stream | None) -> dict[str, Distribution]:
    if stream is None:
        return {}
    wanted = {
        "work": stream.work_shape,
        "second_work": stream.work_shape if stream.second_work else None,
        "value": stream.value.shape,
        "joining": UNIFORM if stream.joining is not None else None,
        "patience": stream.patience_shape if stream.patience != math.inf else None,
        "retry": EXPONENTIAL if stream.retry_rate else None,
        "dispatch": UNIFORM if stream.facility is None else None,
        "onward": UNIFORM if stream.onward is not None else None,
        "user_gap": EXPONENTIAL if stream.growth else None,
        "user_event": UNIFORM if stream.growth else None,
        "user_leaving": UNIFORM if stream.growth else None,
    }
    return {purpose: shape for purpose, shape in wanted.items() if shape is not None}


def new_sources(stream: Stream, old: Stream | None, seed: Seed, now: float) -> dict[str, Source]:
    """Return, by purpose, the sources that ``stream`` needs and ``old`` did not have."""
    had = _needs(old)
    sources: dict[str, Source] = {
        purpose: seed.draws(distribution, stream.name, purpose, now)
        for purpose, distribution in _needs(stream).items()
        if (was := had.get(purpose)) is not distribution and was != distribution
    }
    if stream.replay is not None and "work" in sources:
        sources["work"] = Recorded(stream.replay.work)
    if stream.growth and stream.growth.differences and old is None:
        for purpose, amount in zip(_OWN_RATES, stream.growth.differences.newcomers, strict=True):
            sources[purpose] = Weights(amount, seed.generator(stream.name, purpose))
    return sources


def first_weights(stream: Stream, seed: Seed) -> Floats:
    """Return a row with the first users' weights for visits, and one with those for churn."""
    assert stream.growth and stream.growth.differences
    weights, amounts = np.empty((2, stream.growth.users)), stream.growth.differences.first_users
    for purpose, amount, row in zip(_OWN_RATES, amounts, weights, strict=True):
        Weights(amount, seed.generator(stream.name, purpose, "first users")).fill(row)
    return weights


def order_source(facility: Facility, seed: Seed, now: float) -> Source | None:
    """Return the source from which a facility draws its priority order, if it can have several."""
    if isinstance(facility.discipline, Priority):
        return seed.draws(UNIFORM, facility.name, "order", now)
    return None
