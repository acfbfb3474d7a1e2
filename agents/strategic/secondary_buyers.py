"""The buyers of surplus capacity, whose demand responds to the waits that they really get."""

from collections.abc import Callable
from dataclasses import dataclass

from agents.strategic.strategist import Strategist
from policies.adaptive.learning import revised_expectation


@dataclass(eq=False, repr=False)
class SecondaryBuyers(Strategist):
    """Expects the promised wait, corrected by how far promises have missed so far."""

    learning_rate: float = 0.1
    sensitivity: Callable[[], float] = float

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
        waited, quoted = (self.model.in_words(each, "time") for each in (experienced, promised))
        why = f"they waited {waited}, and were promised {quoted}"
        self.decide("wait_surprise", expected - promised, why if admitted else "nobody bought")
