"""Risks that break no promise and are no overload: servers at full load, and service that falls.

A run and the dashboard judge both in the same way.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

import pandas as pd

from analytics.errors import InputError
from analytics.ledger import qualified
from market.base.labels import metric_label, place_label
from market.base.units import lasting, percentage, quantity, when
from market.scenario.scenario import Scenario, kind_of
from policies.adaptive.state import Policy

FULL_LOAD = 0.95
_BUSY = 0.85  # below this load, a wait that has multiplied is still short beside a service
_SHARE_LEFT, _TIMES_LONGER = 2 / 3, 3.0  # of the plan's figure, for service to have fallen far

Figures = Mapping[str, float | None]


def loads(figures: Figures) -> dict[str, float]:
    """Return the utilizations among some figures, the highest first."""
    known = {
        name: value
        for name, value in figures.items()
        if name.partition(".")[0] == "utilization" and value and math.isfinite(value)
    }
    return dict(sorted(known.items(), key=lambda each: (-each[1], -len(each[0]))))


def load_in_words(metric: str, load: float) -> str:
    """Return a clause on how busy the servers of a utilization are."""
    place = metric.partition(".")[2]
    servers = f"servers at {place_label(place)}" if place else "servers"
    busy = f"busy {percentage(min(load, 1.0))} of the time"
    return f"{servers} are at full load, {busy}" if load >= FULL_LOAD else f"{servers} are {busy}"


def busiest(figures: Figures) -> str:
    """Return a clause on the servers with the highest load, or nothing if there are none."""
    return next((load_in_words(*each) for each in loads(figures).items()), "")


def full_load(figures: Figures) -> list[str]:
    """Return a clause on the busiest servers, if they are at full load."""
    return [busiest(figures)] * (max(loads(figures).values(), default=0.0) >= FULL_LOAD)


def full_load_over_time(timeline: pd.DataFrame, but: Iterable[str] = ()) -> list[str]:
    """Return a clause on the servers that are at full load for longest, if any ever are.

    ``but`` are the places that are known to be overloaded, of which it would tell nothing new.
    """
    starts, overloaded = timeline["time"].shift(fill_value=0.0), list(but)
    lengths = {
        name: float((timeline["time"] - starts)[timeline[name] >= FULL_LOAD].sum())
        for name, peak in loads(timeline.max().to_dict()).items()
        if peak >= FULL_LOAD and not any(name.partition(".")[2] in each for each in overloaded)
    }
    if not lengths:
        return []
    name = max(lengths, key=lengths.__getitem__)
    full = timeline[name] >= FULL_LOAD
    return [
        f"{load_in_words(name, timeline[name][full].mean())}, for {lasting(lengths[name])} in all, "
        f"first from {when(starts[full].iloc[0])}"
    ]


def planned_service(scenario: Scenario, policy: Policy) -> dict[str, tuple[float, bool]]:
    """Return theory's figure for each measure of service, and whether more of it is better.

    The figures are for the market that was planned for. Any that theory lacks is left out.
    """
    kind = kind_of(scenario)
    with suppress(InputError):
        forecast = kind.predict(scenario.market, policy, quick=True)
        figures = {} if forecast.unstable else kind.trusted(forecast)
        on_time = {name: True for name in figures if name.partition(".")[0] == "on_time"}
        return {
            name: (figures[name].value, more_is_better)
            for name, more_is_better in (on_time | kind.service_metrics(scenario.market)).items()
            if name in figures and figures[name].value > 0
        }
    return {}


def fallen_service(planned: Mapping[str, tuple[float, bool]], figures: Figures) -> Iterator[str]:
    """Yield the measures of service that are far worse than `planned_service`, shares first."""
    busy = max(loads(figures).values(), default=0.0) >= _BUSY
    for name, (expected, more_is_better) in sorted(planned.items(), key=lambda x: not x[1][1]):
        if (figure := figures.get(name)) is None:
            continue
        if figure < _SHARE_LEFT * expected if more_is_better else figure > _TIMES_LONGER * expected:
            yield from [name] * (more_is_better or busy)


def fall_in_words(metric: str, planned: float, figure: float) -> str:
    """Return a clause on a measure of service that is far worse than planned."""
    return (
        f"the {metric_label(metric)} {'falls' if figure < planned else 'rises'} from "
        f"{quantity(metric, planned)} as planned to {quantity(metric, figure)}"
    )


def fall_over_time(planned: Mapping[str, tuple[float, bool]], timeline: pd.DataFrame) -> list[str]:
    """Return a clause on the first measure of service that falls far in some period.

    The whole 95% interval must be that bad, lest a period with a few customers count.
    """
    starts = timeline["time"].shift(fill_value=0.0)
    kindest = {
        name: timeline[qualified(name, "high" if more_is_better else "low")]
        for name, (_, more_is_better) in planned.items()
        if name in timeline
    }
    periods = timeline[list(loads(timeline.max().to_dict()))].assign(**kindest).to_dict("records")
    fallen = [list(fallen_service(planned, each)) for each in periods]
    if not (name := next((each[0] for each in fallen if each), None)):
        return []
    bad, (expected, more_is_better) = [name in each for each in fallen], planned[name]
    worst = timeline[name][bad].min() if more_is_better else timeline[name][bad].max()
    begins = when(starts[bad].iloc[0])
    return [f"{fall_in_words(name, expected, worst)} at worst, starting at {begins}"]
