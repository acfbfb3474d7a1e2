"""A model that is being watched: its pace, its history, and what theory expects of each moment."""

import contextlib
import math
from functools import cached_property

import numpy as np
import pandas as pd

from analytics.cohorts import CohortSums
from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.estimation import divide
from analytics.ledger import joined, past_waiting
from analytics.verdicts import Prediction
from market.base import limits
from market.base.labels import place_label
from market.kinds.forecast import Forecast
from market.model.market_model import MarketModel
from market.results.figures.naming import leading_metrics
from market.scenario.scenario import Scenario, grows, load, promises_of
from market.schema.document import get_key
from market.schema.fields import Variability
from market.schema.promises import Promise
from market.simulation.film import Camera, Film
from market.simulation.loops.recorder import LoopRecorder
from market.simulation.transient import exact_periods
from policies.adaptive.state import Policy
from policies.fluid import excess_work, steady_fluid
from policies.load import Load

MOST_METRICS = 40
OPEN_ENDED_PERIODS = 10_000
_PERIOD_CUSTOMERS = 300  # in a period that the scenario leaves open; fewer make a jumpy chart
_SLICE_CUSTOMERS = 2_000  # between two looks at the clock


class Watch:
    """One replication on the agents engine, with a row of history for each period.

    Attributes:
        names: The metrics that it follows, the most telling first.
        changes: When something was changed by hand.
        end: The time at which it stops.
        forecast: The steady state of the market and policy of the moment.
        idle_change: Why the last change by hand has no effect, if it has none.
        overload: Why that moment has no steady state, by theory or by work and capacity.
        in_doubt: A place of which neither can tell, if there is one.
        promises: Those of the moment, and ``promised`` those of each period.
        backlog: For each period, the growth in patient customers who wait, and their arrivals.
        periods_before_change: How many had begun when something was last changed by hand.
        film: The last frame, as the map draws it; and ``shots`` how many there have been.
        traced: Whether that has every event of the frame, and not only how it ended.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.model = model = _opened(scenario)
        spec, metrics = model.spec, model.layout.reported
        shown = [metric.name for metric in metrics if metric.shown]
        self.names = leading_metrics(scenario, shown)[:MOST_METRICS]
        replays = any(stream.replay is not None for stream in model.layout.streams)
        bounded = scenario.changes or grows(scenario) or scenario.run.horizon or replays
        rows = len(spec.period_ends) if bounded else OPEN_ENDED_PERIODS
        self.end = spec.horizon if bounded else rows * spec.period
        self.periods = 0
        self.changes: list[float] = []
        self._history = np.empty((rows + 1, 3, len(self.names)))
        self._times = np.empty(rows + 1)
        self._since = model.sums
        self._all_sums = [model.sums]
        self._period_sums: CohortSums | None = None
        self._summed_at = 0.0
        self.periods_before_change = 0
        self.idle_change: str | None = None
        self.overload: str | None = None
        self.in_doubt: str | None = None
        self.promises: list[Promise] = []
        self.promised: list[list[Promise]] = []
        self.backlog: list[tuple[float, float]] = []
        self._patient: list[int] = []
        self._moment: tuple[Variability, Policy] | None = None
        self.forecast = Forecast()
        self._predict()
        self.loops = LoopRecorder(model)
        self._camera, self.shots, self.traced = Camera(model), 0, False
        self.film: Film = self.end_frame()

    @property
    def finished(self) -> bool:
        return bool(self.model.engine.overloaded or self.model.now >= self.end * (1 - 1e-12))

    @property
    def steady(self) -> bool:
        """Whether only the user changes anything, so that an average has a limit to converge to."""
        return not self.model.spec.moves

    @property
    def exact(self) -> dict[str, Floats]:
        """Theory's exact figures for the periods so far, unless something was changed by hand."""
        known = {} if self.changes else self._exact_periods
        return {name: figures[: self.periods] for name, figures in known.items()}

    @cached_property
    def _exact_periods(self) -> dict[str, Floats]:
        return exact_periods(self.model.spec)

    @property
    def times(self) -> Floats:
        """The end of each period so far."""
        return self._times[: self.periods]

    @property
    def pace(self) -> float:
        """About how many customers come in a unit of time."""
        spec, last = self.model.spec, self.model.last_period
        seen = 0.0
        if last and last.length:
            seen = last.count("arrived", range(len(last.streams))) / last.length
        return max(seen, spec.customers / spec.horizon) or 1 / spec.period

    @property
    def figures(self) -> dict[str, float]:
        """Each metric since the last change by hand; in a market that moves, its last period."""
        model = self.model
        if self.steady or model.last_period is None:
            figures = model.ratios(model.sums - self._since)
            return figures if model.now else dict.fromkeys(figures, math.nan)
        return model.last_period.metrics

    @property
    def predictions(self) -> dict[str, Prediction]:
        """What theory expects of this moment; where there are two theories, the better.

        A steady state knows nothing of acquisition, so it has no objective while that is paid for.
        """
        model, sides = self.model, (self.model.growth, self.model.recruitment)
        found = model.spec.kind.trusted(self.forecast)
        if any(each and each.acquisition_cost and each.marketing for each in sides):
            found.pop(model.spec.objective, None)
        return found

    @property
    def scheduled(self) -> dict[str, float]:
        """Where the keys of the market that ``[[changes]]`` move now stand."""
        keys = [each.key for each in self.scenario.changes if not each.key.startswith("policy.")]
        return {key: value for key in keys if isinstance(value := self.value_of(key), int | float)}

    def value_of(self, key: str) -> object:
        """Return what a key that `change` takes is at this moment."""
        model = self.model
        if key.startswith("policy."):
            return model.current_policy.get(key.removeprefix("policy."))
        if key.startswith("growth.providers."):
            return getattr(model.recruitment, key.removeprefix("growth.providers."))
        if key.startswith("growth.") and model.growth:
            return getattr(model.growth.by_means(), key.removeprefix("growth."))
        return get_key(model.world_at(model.now).model_dump(), key)

    def end_frame(self) -> Film:
        """Keep the film of what has happened since the last frame, and return it."""
        film, self.traced = self._camera.take_shot()
        self.film, self.shots = film, self.shots + 1
        return self.film

    def next_stop(self, until: float) -> float:
        """Return how far towards ``until`` one short piece of work goes."""
        return min(until, self.model.period_end, self.model.now + _SLICE_CUSTOMERS / self.pace)

    def run_to(self, time: float) -> None:
        """Let time pass, and keep a row for each period that ends."""
        model = self.model
        while model.now < time and not self.finished:
            if model.period_end > time * (1 + 1e-12):
                model.advance(np.array([time]))
                return
            self._predict()
            model.step()
            self._record()

    def change(self, key: str, value: float) -> None:
        """Set a key of the market, or a decision as ``policy.KEY``, whatever its changes say."""
        model = self.model
        self.idle_change = model.apply_change(key, value)
        if key.startswith("policy."):
            model.unscheduled.add(key.removeprefix("policy."))
        if self.scenario.adapt.joiners != "learn":
            self._let_customers_settle()
        self.begin_average()
        self._predict()

    def begin_average(self) -> None:
        """Note a change by hand, from which a steady market's averages begin again."""
        self.changes.append(self.model.now)
        self._since, self.periods_before_change = self.model.sums, self.periods + 1

    def _let_customers_settle(self) -> None:
        """Move customers who do not learn straight to their new equilibrium."""
        model = self.model
        with contextlib.suppress(InputError):  # there is none, and they carry on as they were
            settled = model.spec.kind.respond(
                self._world(), model.current_policy, self.scenario.policy
            )
            for key, value in settled.items():
                model.record_decision("customers", key, value, "they settle at a new equilibrium")
            model.set_state("", settled.state)
            model.revise()

    def period_sums(self) -> CohortSums:
        """Return the sums of every metric in each period, as a run has them."""
        model = self.model
        if self._period_sums is None or self._summed_at != model.now:
            sums = model.sums_by_arrival(self.periods)
            by_event = [not metric.by_arrival for metric in model.layout.metrics]
            grown = np.diff(self._all_sums, axis=0).reshape(self.periods, 2, len(by_event))
            levels = model.layout.levels.reshape(2, -1)
            grown[:, levels] = grown[:, levels].cumsum(axis=0)
            grown[:, 1, levels[0]] = 1
            top, bottom = np.where(by_event, grown, sums.ratios).transpose(1, 0, 2)
            self._period_sums, self._summed_at = sums._replace(top=top, bottom=bottom), model.now
        return self._period_sums

    def history(self, name: str) -> pd.DataFrame:
        """Return a metric by period, with its prediction; and its average in a steady market."""
        values = self._history[: self.periods, :, self.names.index(name)]
        frame = pd.DataFrame(values, columns=["period", "average", "predicted"])
        frame["time"], layout = self.times, self.model.layout
        if layout.metrics[at := layout.columns[name]].by_arrival:
            frame["period"] = divide(*self.period_sums().ratios[..., at].T)
        return frame if self.steady else frame.drop(columns="average")

    def _world(self) -> Variability:
        model = self.model
        middle = min((model.now + model.period_end) / 2, model.spec.horizon)
        return model.world_at(middle)

    def _predict(self) -> None:
        with contextlib.suppress(InputError):  # theory does not reach this moment
            if (moment := (self._world(), self.model.current_policy)) != self._moment:
                self._moment, self.forecast = moment, Forecast()
                self.promises = promises_of(self.scenario, *moment)
                self._check_load(*moment)
                self.forecast = self.model.spec.kind.predict(*moment, quick=True)
                if self.overload or self.in_doubt:
                    self.overload = self.forecast.unstable or self.overload

    def _check_load(self, world: Variability, policy: Policy) -> None:
        load = Load(self.model.spec.kind.lay_out(world, policy))
        load.rates[load.rates <= limits.SMALLEST] = 0  # which stands for demand that has stopped
        doubtful = np.flatnonzero(steady_fluid(load).in_doubt[0])
        self.overload = excess_work(load, place_label)
        self.in_doubt = load.names[doubtful[0]] if doubtful.size else None
        self._patient = np.flatnonzero(load.patient).tolist()

    def _record(self) -> None:
        model, predictions = self.model, self.predictions
        assert model.last_period is not None
        figures = self.figures
        for at, name in enumerate(self.names):
            latest = model.last_period.metrics[name]
            predicted = predictions[name].value if name in predictions else math.nan
            self._history[self.periods, :, at] = latest, figures[name], predicted
        self._times[self.periods] = model.now
        self._all_sums.append(model.sums)
        self.promised.append(self.promises)
        came, past = (
            sum(weight * model.last_period.count(name, rows) for name, rows, weight in tally.terms)
            for tally in (joined(self._patient), past_waiting(self._patient))
        )
        self.backlog.append((came - past, came))
        self.loops.take()
        self.periods += 1


def _opened(scenario: Scenario) -> MarketModel:
    scenario = load(scenario, {"run.engine": "agents"})
    model = MarketModel(scenario, collect_agents=False)
    spec = model.spec
    customers = spec.customers * spec.period / spec.horizon
    if scenario.run.period or scenario.run.horizon or spec.transient or not 0 < customers < 100:
        return model
    period = float(f"{spec.period * _PERIOD_CUSTOMERS / customers:.1g}")
    return MarketModel(load(scenario, {"run.period": period}), collect_agents=False)
