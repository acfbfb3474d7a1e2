"""What customers decide on arrival, as theory sees it.

A customer joins if ``value - price >= waiting_cost * time``. One who sees the queue takes the time
that those present imply (Naor, Econometrica 37, 1969). One who does not takes the steady-state
time, which its own kind's joining determines (Edelson and Hildebrand, Econometrica 43, 1975).
"""

from dataclasses import dataclass, field

import numpy as np

from analytics.distributions import Floats, RandomAmount


@dataclass(frozen=True)
class Choice:
    """A class's values and prices, and whether it weighs them.

    Attributes:
        prices: For 0, 1, 2, ... present. The last holds beyond the list.
        sees_queue: If not, those who weigh expect ``expected_time``.
    """

    value: RandomAmount = field(default_factory=RandomAmount)
    prices: tuple[float, ...] = (0.0,)
    weighs: bool = False
    waiting_cost: float = 0.0
    sees_queue: bool = False
    expected_time: float = 0.0

    @property
    def by_state(self) -> bool:
        """Whether who joins depends on the number present."""
        return self.weighs and (len(self.prices) > 1 or (self.sees_queue and self.waiting_cost > 0))

    @property
    def settles(self) -> bool:
        """Whether customers act on an expected time, which must be solved as an equilibrium."""
        return self.weighs and not self.sees_queue and self.waiting_cost > 0

    def price(self, present: np.ndarray) -> Floats:
        return np.array(self.prices)[np.minimum(present, len(self.prices) - 1)]

    def joiners(self, present: np.ndarray, times: Floats) -> tuple[Floats, Floats]:
        """Return, by the number present, the share who join and their value per potential customer.

        Args:
            present: Numbers present.
            times: The time in the system that each implies.
        """
        if not self.weighs:
            return np.ones(len(present)), np.full(len(present), self.value.mean)
        cost = self.price(present)
        if self.waiting_cost:
            cost = cost + self.waiting_cost * (times if self.sees_queue else self.expected_time)
        return self.value.share_above(cost), self.value.total_above(cost)

    def turning_times(self) -> Floats:
        """Return the expected times at which the share who join has a corner.

        For each value these are where its customers begin to balk, and where all of them do. A root
        finder needs them. There are none if the values are spread continuously.
        """
        margins = np.subtract.outer(self.value.atoms, self.prices).ravel()
        return np.concatenate([margins, margins + self.value.tie_width]) / self.waiting_cost

    def share_in_a_crowd(self) -> float:
        """Return the share who join however long the queue is."""
        if not self.weighs:
            return 1.0
        return 0.0 if self.waiting_cost else float(self.value.share_above(self.prices[-1]))
