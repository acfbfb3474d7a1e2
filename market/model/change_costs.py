"""What the decisions that ``[[changes]]`` schedule cost, at ``adapt.change_cost``."""

import numpy as np

from analytics.distributions import Floats
from analytics.ledger import TIME
from market.model.run_spec import RunSpec
from market.scenario.scenario import decision_of


class ChangeCosts:
    """The cost of a run's scheduled changes: for each server hired or let go, or other change.

    It is false if they cost nothing. Nothing is charged here if the operator adapts.
    """

    def __init__(self, spec: RunSpec) -> None:
        self._spec = spec
        # For each decision, the times at which it changes, and what has been paid before each.
        self._steps: list[tuple[Floats, Floats]] = []
        adapt, world = spec.scenario.adapt, spec.scenario.actual
        if adapt.operator != "fixed" or not adapt.change_cost:
            return
        variables = spec.kind.decision_variables(world, spec.policy)
        hired = {each.decision for each in variables if each.role == "servers"}
        hired.update(map(decision_of, spec.kind.roster_keys(world)))
        for name, times, steps in spec.schedule.decision_changes():
            counts = abs(steps) if name in hired else np.ones(len(steps))
            self._steps.append((times, adapt.change_cost * np.append(0, np.cumsum(counts))))

    def __bool__(self) -> bool:
        return bool(self._steps)

    def spent(self, times: Floats) -> Floats:
        """Return what has been paid before each time."""
        before = times - 1e-9 * self._spec.horizon
        paid = (total[np.searchsorted(when, before)] for when, total in self._steps)
        return sum(paid, np.zeros(len(times)))

    def charges(self, times: Floats) -> Floats:
        """Return `spent` as an addition to the metrics' sums, with a row for each time.

        It falls on the numerator of the objective, and of any metric that totals the objective.
        """
        layout = self._spec.first_layout
        objective = layout.metrics[layout.columns[self._spec.objective]]
        charged = [objective.bottom == TIME and x.top == objective.top for x in layout.metrics]
        weights = np.append(charged, np.zeros(len(charged))) * -self._spec.sign
        return self.spent(times)[:, None] * weights
