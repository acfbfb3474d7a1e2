"""Each period's prediction from the steady states of its offered load, where those are reached."""

from collections.abc import Sequence

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.estimation import divide
from market.kinds.forecast import Forecast, predictions
from market.model.run_spec import RunSpec
from market.model.schedule import Values
from market.simulation import relaxation
from market.simulation.sample import Sample
from market.simulation.spells import Spell
from policies.adaptive.state import Policy

_FORECASTS = 600  # different ones; ten times as many for a market of a few plain queues
_FEW_ROWS = 20
_SWING = 0.25  # of a parameter within a period, which is then taken at several moments
_FILLING = 0.02  # of the first period: a longer service makes the filling up a swing too
_MOMENTS = 11  # a prime, so that they fall on different hours of a period of 7 or 30 days


def period_forecasts(sample: Sample, spells: Sequence[Spell]) -> tuple[list[Forecast], list[str]]:
    """Return a prediction for each period, and warnings.

    It is the mean of the steady states at some moments of the period, each at its offered load and
    under the typical policy. Figures of customers, such as waits, are weighted by demand.
    """
    spec, layout, reached = sample.spec, sample.spec.first_layout, sample.periods_reached
    forecasts, warnings = [Forecast()] * len(spec.period_ends), list[str]()
    if spec.custom.on_floor:
        return [Forecast(warnings=("theory knows only the built-in rules",))] * len(forecasts), []
    if not reached:
        return forecasts, warnings
    edges = np.append(0.0, spec.period_ends)[: reached + 1]
    swings = spec.schedule.swings(edges) > _SWING
    if swings.sum() > reached / 5:
        warnings.append(
            f"The market changes by over {_SWING:.0%} within {swings.sum():,} of the {reached:,} "
            "periods. Their figures average over that. A shorter run.period shows the peaks, and "
            "holds a promise to them."
        )
    swings[0] |= max(spec.lags.values(), default=0.0) > _FILLING * edges[1]
    swings |= bool(spec.scenario.recruitment)
    if spec.adapts:
        swings |= np.diff(spec.policy_ends.searchsorted(edges * (1 + 1e-9))) > 1
    counts = np.where(swings, _MOMENTS, 1)
    periods = np.repeat(np.arange(reached), counts)
    lengths = (np.diff(edges) / counts)[periods]
    times = np.cumsum(lengths) - lengths / 2
    steady, skipped = _steady_states(sample, times, periods)
    overloaded = np.zeros(len(times), bool)
    for spell in spells:
        until = np.inf if spell.cleared is None else spell.cleared
        overloaded |= (times + lengths / 2 > spell.start) & (times - lengths / 2 < until)
    steady[overloaded] = np.nan
    # Where a period holds many cycles, each moment stands for a part of every cycle.
    cycle = min((each.cycle for each in spec.scenario.changes if each.cycle), default=np.inf)
    spans = np.where(swings[periods], np.minimum(lengths, cycle / _MOMENTS), lengths)
    lags = relaxation.lags(layout, spans, steady)
    steady[skipped] = np.nan

    demand = np.array([spec.schedule.demand(each) or 1.0 for each in spec.schedule.at(times)])
    weights = np.where([each.by_arrival for each in layout.reported], demand[:, None], 1.0)
    firsts = np.cumsum(counts) - counts
    means, mean_lags = (
        divide(np.add.reduceat(each * weights, firsts), np.add.reduceat(weights, firsts))
        for each in (steady, lags)
    )
    obstacles = {
        "the market is overloaded, or has a backlog to work off": overloaded,
        "working out every period would take too long": skipped,
        "theory has no steady state for it": np.isnan(steady).all(axis=1),
    }
    met = {reason: np.logical_or.reduceat(each, firsts) for reason, each in obstacles.items()}
    for period, row in enumerate(relaxation.reached(layout, means, mean_lags).tolist()):
        reason = next((reason for reason in met if met[reason][period]), relaxation.TOO_SHORT)
        figures = {each.name: value for each, value in zip(layout.reported, row, strict=True)}
        forecasts[period] = Forecast(predictions(figures, exact=()), warnings=(reason,))
    return forecasts, warnings


def _steady_states(sample: Sample, times: Floats, periods: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Return a row of the reported metrics for each time, and which rows were skipped to save time.

    A row that is skipped repeats the one before it.
    """
    spec, layout = sample.spec, sample.spec.first_layout
    policies = sample.course.policies_before(times, predicted=True)
    offered, in_force = spec.schedule.offered(times, spec.lags), spec.schedule.in_force(times)
    keys = [
        (id(policy), *(f"{each:.7g}" for each in values))
        for policy, values in zip(policies, offered, strict=True)
    ]
    plain = not layout.groups and len(layout.streams) <= _FEW_ROWS
    stride = -(-len(set(keys)) // (_FORECASTS * (10 if plain else 1)))
    known: dict[tuple[object, ...], list[float]] = {}
    rows, skipped = list[list[float]](), periods % stride > 0
    for at, key in enumerate(keys):
        if not (skipped[at] or key in known):
            known[key] = _steady_state(
                spec, offered[at], spec.scheduled(policies[at], in_force[at])
            )
        rows.append(rows[-1] if skipped[at] else known[key])
    return np.array(rows), skipped


def _steady_state(spec: RunSpec, values: Values, policy: Policy) -> list[float]:
    try:
        found = spec.kind.predict(spec.schedule.world(values), policy, quick=True).predictions
    except InputError:  # theory does not reach this moment, though the simulation did
        found = {}
    return [found[x.name].value if x.name in found else np.nan for x in spec.first_layout.reported]
