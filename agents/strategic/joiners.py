"""Strategic joiners: the customers of one stream, who share what they have experienced."""

from collections.abc import Callable
from dataclasses import dataclass

from agents.strategic.strategist import Strategist
from policies.adaptive.learning import JoiningLearner
from policies.rules import CustomPrice


@dataclass(frozen=True)
class Tastes:
    """What customers know without being told: what service and time are worth, and the price.

    The price is None if it varies with the queue. Then, and under a user's price rule, they go by
    what was paid.
    """

    value: float
    waiting_cost: float
    price: float | None


@dataclass(eq=False, repr=False)
class Joiners(Strategist):
    """Sets the probability with which each potential customer joins.

    Args:
        learner: None if they keep to the planned probability.
        stream: Their stream.
        key: The decision that holds the probability, times ``scale``.
    """

    learner: JoiningLearner | None = None
    tastes: Callable[[], Tastes] = lambda: Tastes(0.0, 0.0, 0.0)
    stream: int = 0
    key: str = "join_rate"
    scale: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._users = self.model.weighted_users  # at the last decision

    def step(self) -> None:
        if self.learner is None:
            return
        period, tastes = self.period, self.tastes()
        potential, balked, rejected, abandoned, time_spent = (
            period.count(counter, self.stream)
            for counter in ("arrived", "balked", "rejected", "abandoned", "system_time")
        )
        price, stream = tastes.price, self.view.first_stream + self.stream
        if price is None or isinstance(self.model.layout.streams[stream].price, CustomPrice):
            price = period.count("paid", self.stream) / max(period.count("served", self.stream), 1)
        # Time counts as it passes, so that long waits have an effect before they end.
        utility = (tastes.value - price) * (potential - balked - rejected - abandoned)
        utility -= tastes.waiting_cost * time_spent
        probability = self.learner.next_probability(
            min(self.current(self.key) / self.scale, 1.0),
            potential,
            tastes.value - price,
            utility,
        )
        before, self._users = self._users, self.model.weighted_users
        if before and self._users and stream in self.model.layout.met_by_users:
            probability = self.learner.with_more_users(probability, self._users / before)
        joined = potential - balked
        benefit = self.model.in_words(utility, "money")
        why = f"{joined:,.0f} joined, and their net benefit came to {benefit}"
        self.decide(self.key, probability * self.scale, why)
