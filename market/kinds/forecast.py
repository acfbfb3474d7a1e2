"""What theory expects of a policy, and which of its figures may be shown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from analytics.verdicts import Prediction

GIVING_UP = "customers who give up"
_NEARLY_POISSON = 0.201  # how far arrival_scv may be from 1
_RARELY = 0.02  # the length of a congested spell over the patience, at which few give up


@dataclass(frozen=True)
class Forecast:
    """What theory expects of a policy in a world.

    Attributes:
        unstable: The condition that fails, if there is no steady state.
        alternatives: A second theory's figure for some metrics, shown beside the first.
        alternative: What that theory is called.
        flows: The rates at which customers are served and lost, for each of the kind's entrances.
        bad_visits: The share of visits that are turned away, given up, late or put off by the wait,
            by the key of their demand. One that is left out is not known.
        outside: What theory does not allow for, if figures are `withheld` because of it.
        guesses: Those figures. A planner may start from them, but they are never shown.
    """

    predictions: dict[str, Prediction] = field(default_factory=dict)
    unstable: str | None = None
    warnings: tuple[str, ...] = ()
    alternatives: dict[str, Prediction] = field(default_factory=dict)
    alternative: str = ""
    flows: Sequence[tuple[float, float]] = ()
    bad_visits: Mapping[str, float] = field(default_factory=dict)
    outside: str | None = None
    guesses: Mapping[str, float] = field(default_factory=dict)

    @property
    def figures(self) -> dict[str, float]:
        """All that theory offers a planner: the predictions, and the guesses too."""
        return {**self.guesses, **{name: each.value for name, each in self.predictions.items()}}

    @property
    def exact(self) -> dict[str, float]:
        """The figures whose basis is exact."""
        return {
            name: each.value for name, each in self.predictions.items() if each.basis == "exact"
        }

    def shifted(self, metric: str, amount: float) -> Forecast:
        """Return it with ``amount`` added to every figure that it has for one metric."""

        def moved(figures: dict[str, Prediction]) -> dict[str, Prediction]:
            return {
                name: Prediction(each.value + amount, each.basis) if name == metric else each
                for name, each in figures.items()
            }

        return replace(
            self,
            predictions=moved(self.predictions),
            alternatives=moved(self.alternatives),
            guesses={name: x + amount * (name == metric) for name, x in self.guesses.items()},
        )

    def doubted(self, why: str) -> Forecast:
        """Return the same figures as approximations, with a warning that says ``why``."""
        return replace(
            self,
            predictions=approximate(self.predictions),
            alternatives=approximate(self.alternatives),
            warnings=(*self.warnings, why),
        )

    def withheld(self, outside: str | None, near: Iterable[str] = ()) -> Forecast:
        """Return it without the figures that may be far off, if something is ``outside`` theory.

        The exact figures stay, and the approximate ones that are known to be ``near``.
        """
        names = {*self.exact, *near}
        kept = {name: each for name, each in self.predictions.items() if name in names}
        if outside is None or len(kept) == len(self.predictions):
            return self
        flows = () if any(lost for _, lost in self.flows) else self.flows
        return replace(self.set_aside(outside), predictions=kept, flows=flows)

    def set_aside(self, outside: str) -> Forecast:
        """Return it with no figure at all, since something ``outside`` theory changes them all."""
        why = (
            f"Theory does not allow for {outside}. Figures that it may get wrong are left out, and "
            "a policy that it chose may not be the best."
        )
        return Forecast(warnings=(why,), outside=outside, guesses=self.figures)

    def despite_patience(self, patience: float) -> Forecast:
        """Return what is left of a forecast that ignores customers' ``patience``.

        Its figures stay, as approximations, only if congestion is too brief for many to give up.
        """
        figures, stems = self.figures, ("wait", "delay", "sojourn")
        waits = [x for name, x in figures.items() if name.partition(".")[0].endswith(stems)]
        spell = max(waits, default=math.inf) / max(1 - figures.get("utilization", 0.0), 1e-9)
        if self.unstable or self.outside or spell > _RARELY * patience:
            return self.set_aside(GIVING_UP)
        return self.doubted("Theory takes it that nobody gives up, and few do.")


def approximate(figures: Mapping[str, Prediction]) -> dict[str, Prediction]:
    """Return the same figures, none of them called exact."""
    return {name: Prediction(each.value, "approximate") for name, each in figures.items()}


def too_irregular(
    arrival_scv: float, service_scv: float = 1.0, services: tuple[float, float] = (0.8, 1.25)
) -> str | None:
    """Return the words for what is too far from exponential for theory; None if nothing is.

    ``services`` is the range of ``service_scv`` within which the theory stays near the simulation.
    """
    if abs(arrival_scv - 1) > _NEARLY_POISSON:
        return f"arrivals this {'bursty' if arrival_scv > 1 else 'regular'}"
    if not services[0] <= service_scv <= services[1]:
        return f"service times this {'variable' if service_scv > 1 else 'regular'}"
    return None


def predictions(values: Mapping[str, float | None], exact: Iterable[str]) -> dict[str, Prediction]:
    """Return the finite ``values`` as predictions. Those not named in ``exact`` are approximate."""
    names = set(exact)
    return {
        name: Prediction(float(value), "exact" if name in names else "approximate")
        for name, value in values.items()
        if value is not None and abs(value) < math.inf
    }
