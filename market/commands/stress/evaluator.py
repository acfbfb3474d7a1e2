"""Evaluating several policies in one world, each once and all on the same customers."""

from collections.abc import Sequence

from market.experiments.space import canonical
from market.experiments.worlds import world_budget
from market.scenario.scenario import Scenario, kind_of
from market.simulation.budget import RunLength, deciding_metrics
from market.simulation.evaluation import corrected, evaluate
from market.simulation.outcome import Outcome
from policies.adaptive.state import Policy


class Evaluator:
    """Evaluates policies in one world, by exact theory where it can.

    Attributes:
        has_simulated: Whether any policy had to be simulated.
    """

    def __init__(self, world: Scenario, length: RunLength) -> None:
        self.world, self.length = world, length
        self.has_simulated = False
        self._known: dict[str, Outcome] = {}

    def evaluate(
        self, policy: Policy, *, informed: bool = False, needed: Sequence[str] = ()
    ) -> Outcome:
        """Return a policy's outcome. ``informed`` is as for `corrected`.

        It is simulated unless the objective, the promised metrics and those ``needed`` are exact.
        """
        # A policy may leave out a decision that the market states, and is the same with it.
        stated = kind_of(self.world).decision_variables(self.world.actual, policy)
        key = canonical({each.decision: each.value for each in stated} | dict(policy))
        if key not in self._known:
            metrics = deciding_metrics(self.world, policy).union(needed)
            self._known[key] = self._outcome(policy, metrics, informed)
        return self._known[key]

    def gain(self, new: Outcome, old: Outcome) -> float:
        """Return one score less another: both exact, or both simulated on the same customers."""
        if new.exact_score is not None and old.exact_score is not None:
            return new.exact_score - old.exact_score
        new, old = (x if x.simulated else self._outcome(x.policy, None, False) for x in (new, old))
        return new.simulated_score - old.simulated_score

    def _outcome(self, policy: Policy, needed: frozenset[str] | None, informed: bool) -> Outcome:
        outcome = evaluate(self.world, policy, budget=world_budget(self.world, self.length, needed))
        self.has_simulated |= outcome.simulated
        return corrected(outcome, informed)
