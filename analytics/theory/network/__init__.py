"""A cooperative service network: its parameters, its members, and when it is stable.

Hosseini and Tan, "Modelling and Analysis of a Cooperative Service Network", Computers &
Industrial Engineering 161 (2021), 107620.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError

MAX_SERVERS = 100_000
"""The largest network that is evaluated or searched."""

MAX_CANDIDATES = 10_000
"""The most servers that can be listed with their own rates."""

FULL_LOAD = 1 - 1e-12
"""A load from here on counts as 1, so that rounding cannot make a full network stable."""


@dataclass(frozen=True)
class NetworkMarket:
    """Servers with customers of their own, who take online customers while idle.

    The fields are the scenario's ``[market]`` keys.
    """

    online_rate: float
    own_rate: float | Sequence[float]
    service_rate: float | Sequence[float]
    retry_rate: float
    online_price: float
    own_price: float
    waiting_cost: float
    server_cost: float
    rejection_cost: float
    arrival_scv: float = 1.0
    service_scv: float = 1.0
    service_shape: str = "gamma"
    patience: float | None = None

    def __post_init__(self) -> None:
        lengths = []
        for key in ("own_rate", "service_rate"):
            if np.ndim(rates := getattr(self, key)):
                if not 1 <= len(rates) <= MAX_CANDIDATES:
                    raise InputError(
                        f"market.{key}: lists {len(rates)} servers. List 1 to {MAX_CANDIDATES}, "
                        "or give one number for all."
                    )
                object.__setattr__(self, key, tuple(map(float, rates)))
                lengths.append(len(rates))
        if len(set(lengths)) > 1:
            raise InputError(
                f"market.service_rate: lists {lengths[1]} servers, but market.own_rate lists "
                f"{lengths[0]}. Give both one entry per candidate server."
            )

    @property
    def candidates(self) -> int | None:
        """How many servers are listed, or None if any number of identical ones can join."""
        if isinstance(self.own_rate, tuple):
            return len(self.own_rate)
        return len(self.service_rate) if isinstance(self.service_rate, tuple) else None

    @property
    def first_rates(self) -> tuple[float, float]:
        """The own rate and the service rate of the first candidate."""
        return _first(self.own_rate), _first(self.service_rate)

    @property
    def markovian(self) -> bool:
        """Whether arrivals are Poisson and work is exponential, as in the paper."""
        exponential = self.service_scv == 1 and self.service_shape in ("gamma", "hyperexponential")
        return exponential and self.arrival_scv == 1

    def rates(self, servers: int) -> tuple[Floats, Floats]:
        """Return the own rates and the service rates of the first `servers` candidates.

        Raises:
            InputError: If there are not that many.
        """
        self.check_size(servers)
        own, speed = (np.broadcast_to(x, self.candidates or servers) for x in self._arrays)
        return own[:servers], speed[:servers]

    def check_size(self, servers: int) -> None:
        """Raise InputError unless there are that many candidates."""
        if not 1 <= servers <= (most := self.candidates or MAX_SERVERS):
            limit = "the candidates listed" if self.candidates else "the limit"
            raise InputError(
                f"policy.servers: {servers} is outside 1 to {most}, {limit}. "
                "Use a size in that range."
            )

    def identical(self, servers: int) -> bool:
        """Whether the first `servers` candidates all have the same load and speed."""
        return not (self.candidates and any(map(np.ptp, self.rates(servers))))

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return np.asarray(self.own_rate, float), np.asarray(self.service_rate, float)


def _first(rates: float | Sequence[float]) -> float:
    return float(rates[0] if isinstance(rates, tuple) else rates)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Overload:
    """A network with no steady state, and the condition that fails."""

    condition: str


def find_overload(market: NetworkMarket, servers: int) -> Overload | None:
    """Return why a network of this size is unstable, or None if it is stable.

    Each server must keep up with its own customers, and the online rate must be below the
    capacity that they leave. The threshold, the retry rate and variability play no part.
    Customers who give up make any network stable.
    """
    market.check_size(servers)
    if market.patience:
        return None
    if market.candidates:
        owns, speeds = market.rates(servers)
        first = int((owns >= FULL_LOAD * speeds).argmax())
        own, speed, spare = owns[first], speeds[first], (speeds - owns).sum()
    else:
        own, speed = market.first_rates
        spare = (speed - own) * servers
    if own >= FULL_LOAD * speed:
        which = f" (at number {first + 1})" if market.candidates else ""
        return Overload(
            f"a server's own customers{which} come at a rate of {own:g}, and it can serve only "
            f"{speed:g}"
        )
    if market.online_rate < FULL_LOAD * spare:
        return None
    return Overload(
        f"online customers come at a rate of {market.online_rate:g}, and the servers have time to "
        f"spare for only {spare:g}"
    )


def stable_sizes(market: NetworkMarket) -> range:
    """Return the sizes at which the network is stable; the range may be empty."""
    if market.patience:
        return range(1, (market.candidates or MAX_SERVERS) + 1)
    if not market.candidates:
        load, rate = market.first_rates
        if load >= FULL_LOAD * rate:
            return range(1, 1)
        return _keeping_up(market, MAX_SERVERS, lambda size: (rate - load) * size)
    own, speed = market.rates(market.candidates)
    usable = [*(own >= FULL_LOAD * speed).tolist(), True].index(True)
    spares = speed - own
    return _keeping_up(market, usable, lambda size: float(spares[:size].sum()))


def _keeping_up(market: NetworkMarket, most: int, spare: Callable[[int], float]) -> range:
    """Return the sizes up to ``most`` whose ``spare`` capacity exceeds the online rate."""
    sizes = range(1, most + 1)
    return sizes[
        bisect_left(sizes, True, key=lambda n: market.online_rate < FULL_LOAD * spare(n)) :
    ]
