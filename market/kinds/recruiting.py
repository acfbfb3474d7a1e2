"""What a kind supplies for ``[growth.providers]``, under which only the ready can work."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from analytics.distributions import Floats
from policies.adaptive.state import Policy


class WorkRule(NamedTuple):
    """Who works until the model next stops.

    Attributes:
        members: A byte for each provider, which is 1 if it works now.
        willing: Who starts as soon as it is ready, while fewer than ``most`` are at work.
        reservations: What each gives up by working, per unit of time.
    """

    members: bytes
    willing: np.ndarray
    most: int
    reservations: Floats


class Recruiting(ABC):
    """Keeps in a policy which providers are ready, and says which of those work."""

    @abstractmethod
    def ready(self, policy: Policy) -> bytes:
        """Return a byte for each provider, which is 1 if it can work."""

    @abstractmethod
    def is_closed(self, policy: Policy) -> bool:
        """Return whether the plan is not to open."""

    @abstractmethod
    def at_work(self, world: Any, policy: Policy) -> int:
        """Return how many of the ready providers work."""

    @abstractmethod
    def work_rule(self, world: Any, policy: Policy) -> WorkRule:
        """Return who works, given the providers whom the policy has as ready."""

    @abstractmethod
    def weighs_providers(self, world: Any, policy: Policy) -> bool:
        """Return whether the wait that customers expect depends on how many are at work."""

    @abstractmethod
    def with_ready(self, policy: Policy, ready: bytes, working: bytes) -> Policy:
        """Return the policy with these providers ready. If they choose, those ``working`` work."""

    @abstractmethod
    def with_typical_ready(self, world: Any, policy: Policy, count: int) -> Policy:
        """Return the policy with so many ready. If they choose, the same share of them works."""

    @abstractmethod
    def with_providers(self, world: Any, held: Any, count: int) -> tuple[Any, Any]:
        """Return ``[market]`` and ``[policy]`` for a plan that counts on so many providers."""
