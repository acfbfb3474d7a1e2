"""Customers who learn from their own experience, with no model of the queue."""

import math

import numpy as np

_CURIOUS = 1e-4  # the least joining probability: a few always try
_FULL_LESSON = 200.0  # potential customers in a period whose experience is taken at full weight
_STRONGEST = 1.5
_STREAK = 8
_MOST_TURNS = 150
_MEMORY = 0.3  # the weight of the latest period in how customers have fared lately
_AMPLE = 1 / 3  # the share of their stake that joiners must keep for all newcomers to join too


class JoiningLearner:
    """Raises the joining probability after a period that paid, and lowers it otherwise.

    The logarithm of the probability moves by the learning rate times the joiners' net utility, as
    a share of what they stood to gain. The step shrinks each time that the direction turns
    (Kesten's rule), and grows again during a long run in one direction. So the probability comes
    to rest where utility is zero on average, which is an equilibrium, and only at a stable one.
    """

    def __init__(self, learning_rate: float) -> None:
        self._rate = learning_rate
        self._turns = 0.0
        self._streak = 0
        self._rising: bool | None = None
        self._lately = np.zeros(2)  # the joiners' utility, and what they stood to gain

    def with_more_users(self, probability: float, factor: float) -> float:
        """Return the probability after the users have multiplied by ``factor``.

        Users can multiply far faster than customers learn. What customers have learned is how many
        joiners the service can take. So at zero utility the probability is divided by ``factor``,
        which keeps that number. If joining has paid lately the number may rise, and otherwise it
        falls, by at most that factor.
        """
        utility, expected = self._lately.tolist()
        room = max(-1.0, min(utility / expected / _AMPLE, 1.0)) if expected > 0 else 1.0
        growth = math.log(factor)
        return max(_CURIOUS, min(probability * math.exp(room * abs(growth) - growth), 1.0))

    def next_probability(
        self, probability: float, potential: float, stake: float, utility: float
    ) -> float:
        """Return the new probability.

        Args:
            probability: The one that was in force.
            potential: How many customers considered joining.
            stake: What service is worth to one of them, less its price.
            utility: What all who joined gained in the period, net of price and waiting.
        """
        probability = max(probability, _CURIOUS)
        if not utility or not potential:
            return probability
        expected = stake * probability * potential
        self._lately += _MEMORY * (np.array([utility, expected]) - self._lately)
        lesson = max(-_STRONGEST, min(utility / expected, _STRONGEST)) if expected > 0 else -1.0
        self._note_direction(lesson > 0)
        step = self._rate * min(potential / _FULL_LESSON, 1.0) / (1 + self._turns / 3)
        return max(_CURIOUS, min(probability * math.exp(step * lesson), 1.0))

    def _note_direction(self, rising: bool) -> None:
        if rising == self._rising:
            self._streak += 1
            if self._streak >= _STREAK:
                self._turns *= 0.9
        else:
            self._streak = 0
            self._turns = min(self._turns + (self._rising is not None), _MOST_TURNS)
        self._rising = rising


def revised_expectation(
    expected: float, experienced: float, sensitivity: float, rate: float, learning_rate: float
) -> float:
    """Return the wait that customers expect next, a step nearer to the one that they got.

    Demand falls by ``sensitivity`` for each unit of expected wait. The step is kept so short that
    a wait twice as long as expected costs no more than ``learning_rate`` of the demand ``rate``.
    """
    reach = rate / (sensitivity * expected) if sensitivity * expected > rate else 1.0
    return expected + learning_rate * reach * (experienced - expected)
