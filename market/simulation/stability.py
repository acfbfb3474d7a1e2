"""Whether a market has a steady state: by theory, by work against capacity, or by simulation."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from analytics.distributions import Floats
from analytics.gauge import Gauge
from analytics.ledger import joined, past_waiting
from market.base.labels import place_label
from market.base.units import when
from market.kinds.forecast import Forecast
from market.model.market_model import Replica
from market.model.run_spec import RunSpec, bounded
from market.model.sizing import with_horizon
from policies.fluid import excess_work, steady_fluid
from policies.load import Load

_FIRST_CUSTOMERS = 50_000
_ROUNDS = {"compiled": 3, "agents": 2}
_LONGER = 8  # each round, against the one before
_READINGS = 101
_RETRIES_EACH = 100
_SURELY_STABLE = 0.95  # a predicted utilization that leaves room for an approximation's error


@dataclass(frozen=True)
class Stability:
    """The verdict on a market's steady state. If both fields are None, it is stable.

    Attributes:
        overload: Why it has no steady state.
        doubt: Why the check was inconclusive.
    """

    overload: str | None = None
    doubt: str | None = None


def stability(spec: RunSpec, forecast: Forecast) -> Stability:
    """Return whether a market has a steady state, given theory's forecast for it.

    Where neither theory nor capacity decides, one long replication does. That is separate from the
    run itself, so every command reaches the same verdict however long it simulates. A market that
    moves is not judged here: `find_spells` finds its overloads afterwards.
    """
    if spec.moves:
        return Stability()
    load = Load(spec.first_layout)
    fluid = steady_fluid(load)
    doubtful = fluid.in_doubt[0]
    linked = any(each.onward or each.overflow is not None for each in spec.first_layout.streams)
    if spec.custom.on_floor and (linked or not spec.custom.only_orders):
        # The user's rules may keep customers away, or from going on, so no load proves anything.
        doubtful = doubtful | fluid.overloaded[0]
    elif why := forecast.unstable or (
        excess_work(load, place_label) if fluid.overloaded.any() else None
    ):
        return Stability(why)
    if spec.transient or not doubtful.any():
        return Stability()
    # Theory that predicts the objective knows every flow, though perhaps only approximately.
    predicted = spec.objective in forecast.predictions
    trusted = predicted and not (spec.custom or load.irregular.any())
    names = {metric.name for metric in spec.first_layout.metrics if metric.is_utilization}
    loads = [each.value for name, each in forecast.predictions.items() if name in names]
    if trusted and max(loads, default=1.0) < _SURELY_STABLE:
        return Stability()
    found = _probe(spec, load, np.flatnonzero(doubtful))
    return Stability() if found.doubt and trusted else found


def _probe(spec: RunSpec, load: Load, places: np.ndarray) -> Stability:
    """Follow one long replication until the queues at ``places`` are seen to settle or to grow."""
    layout = spec.first_layout
    streams = [load.patient_at(at) for at in places.tolist()]
    queues = Gauge([joined(each) - past_waiting(each) for each in streams], len(layout.streams))
    servers = sum(each.servers for each in layout.facilities)
    first = max(_FIRST_CUSTOMERS, 100 * servers) / (layout.arrival_rate or 1.0)
    horizons = first * _LONGER ** np.arange(_ROUNDS[spec.engine])
    spec = with_horizon(spec, float(horizons[-1]))
    retries = int(2e6 + _RETRIES_EACH * spec.customers / _LONGER)
    with closing(Replica(bounded(spec, replace(spec.bounds, retries=retries)), 0)) as model:
        for horizon in horizons:
            marks = np.linspace(horizon / _LONGER, horizon, _READINGS)
            levels = queues(model.engine.advance(marks))
            last = horizon == horizons[-1]
            if model.engine.overloaded:
                worst = int(levels[-1].argmax())
                return _growing(load.names[places[worst]], levels[-1, worst], model.now)
            if (growing := _grows(levels, last)).any():
                worst = int((levels[-1] * growing).argmax())
                return _growing(load.names[places[worst]], levels[-1, worst], horizon)
            if (memory := _memory(levels)).max() < (0.8 if last else 0.6):
                return Stability()
    return Stability(
        doubt=f"{place_label(load.names[places[memory.argmax()]])} is so near its capacity that "
        f"{spec.customers:,.0f} simulated customers do not show whether its queue settles"
    )


def _growing(place: str, waiting: float, time: float) -> Stability:
    return Stability(
        f"at {place_label(place)}, the simulated queue keeps growing, to {waiting:,.0f} by "
        f"{when(time)}"
    )


def _grows(levels: Floats, last: bool) -> np.ndarray:
    """Return which queues grow significantly, by Student's t on 20 increments of each.

    Before the ``last`` round the test is stricter, and the growth must not be slowing down, as it
    would in a warm-up.
    """
    steps = np.diff(levels[::5], axis=0)
    error = steps.std(axis=0, ddof=1) / np.sqrt(len(steps))
    if last:
        return steps.mean(axis=0) > 3.5 * error
    early, late = (half.sum(axis=0) for half in np.split(steps, 2))
    return (steps.mean(axis=0) > 6 * error) & (late > 0.6 * early)


def _memory(levels: Floats) -> Floats:
    """Return each queue's lag-1 autocorrelation. Near 1, the queue has not settled."""
    apart = levels - levels.mean(axis=0)
    return (apart[1:] * apart[:-1]).sum(axis=0) / np.maximum((apart**2).sum(axis=0), 1e-12)
