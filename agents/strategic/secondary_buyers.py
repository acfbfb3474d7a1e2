"""The buyers of surplus capacity, whose demand responds to the waits that they really get."""

from __future__ import annotations

from collections.abc import Callable

from mesa import Model

from agents.strategic.strategist import Strategist
from policies.adaptive.learning import revised_expectation


class SecondaryBuyers(Strategist):
    """Expects the promised wait, corrected by how far promises have missed so far."""

    def __init__(
        self,
        model: Model,
        name: str = "",
        learning_rate: float = 0.1,
        sensitivity: Callable[[], float] = float,
    ) -> None:
        super().__init__(model, name)
        self.learning_rate = learning_rate
        self.sensitivity = sensitivity

    def step(self) -> None:
        period, promised = self.period, self.current("promised_wait")
        admitted = period.count("admitted", 1)
        experienced = period.count("queue_time", 1) / admitted if admitted else promised
        expected = revised_expectation(
            max(promised + self.current("wait_surprise"), 0.0),
            experienced,
            self.sensitivity(),
            self.current("secondary_rate"),
            self.learning_rate,
        )
        why = f"they waited {experienced:.3g}, and were promised {promised:.3g}"
        self.decide("wait_surprise", expected - promised, why if admitted else "nobody bought")
