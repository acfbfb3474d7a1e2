"""Records a running model for the view of its loops, in a report's replay and in the dashboard."""

from market.base.units import in_units, lasting, using
from market.model.core import ModelCore
from market.scenario.scenario import units_of
from market.simulation.loops import captions, stocks
from market.simulation.loops.counts import Counts, Turnover, count_now, has_providers
from market.simulation.loops.phase import Phase

_ROWS = 170  # over the horizon
_WINDOWS = 50  # likewise


class LoopRecorder:
    """Keeps the counts and the terms of a market that moves.

    Any such market has captions. It also has the view if users bring its demand, providers can
    come and go, or customers learn.
    """

    def __init__(self, model: ModelCore) -> None:
        self._model, spec = model, model.spec
        self._turnover, self._decisions = Turnover(model.layout), captions.LargeDecisions()
        self._rows = [count_now(model, self._turnover)]
        self._spacing = spec.horizon / _ROWS
        self._window = max(spec.horizon / _WINDOWS, spec.decision_interval * spec.adapts)
        has_loops = model.growth or has_providers(model.layout) or model.adapt.joiners == "learn"
        self._phase = Phase(model) if has_loops and spec.moves else None
        if spec.moves:
            model.before_running.append(self._follow)

    def _follow(self) -> None:
        self._turnover.follow(self._model.layout, self._model.now)
        if self._phase:
            self._phase.note_terms()

    def take(self) -> None:
        """Count the present. The latest row gives way to it, if that came soon after the last."""
        if not self._model.spec.moves:
            return
        rows = self._rows
        soon = len(rows) > 1 and rows[-1]["time"] - rows[-2]["time"] < self._spacing
        if soon or rows[-1]["time"] == self._model.now:
            rows.pop()
        rows.append(count_now(self._model, self._turnover))
        if len(rows) > 2 * _ROWS:  # the dashboard can go on far past the horizon
            rows[:-1], self._spacing = rows[:-1:2], 2 * self._spacing
            self._window = max(self._window, 2 * self._spacing)

    @property
    def counts(self) -> Counts:
        return Counts(self._rows, self._window)

    def shown(self, whole: bool = True) -> dict[str, object]:
        """Return a film's ``marks`` and ``loops``: for the ``whole`` run, or only for now."""
        if not (model := self._model).spec.moves:
            return {"marks": [], "loops": None}
        self._follow()
        self.take()
        counts = self.counts
        with using(units_of(model.spec.scenario, page=True)):
            rows, loops = slice(None if whole else -1, None), None
            if self._phase:
                rates = in_units("Flows are per unit of time")
                loops = {
                    "horizon": model.spec.horizon,
                    "times": counts.times.tolist(),
                    "chains": [stocks.drawn(x, counts, rows) for x in stocks.chains(model, counts)],
                    "note": f"{rates}, averaged over the last {lasting(counts.window)}.",
                    "phase": self._phase.drawn(counts, whole),
                }
            return {"marks": self._marks(counts), "loops": loops}

    def _marks(self, counts: Counts) -> list[captions.Mark]:
        model = self._model
        marks = [
            *(each for each in captions.planned(model) if each["time"] <= model.now),
            *self._decisions.marks(model.log),
            *captions.of_users(model, counts),
            *captions.of_money(counts, model.spec.scenario.cash),
        ]
        if self._phase and model.growth:
            marks += captions.of_tipping(counts, *self._phase.tipping_levels(counts))
        if model.adapt.providers == "choose" and model.adapt.operator == "fixed":
            marks += captions.of_providers(counts)
        return sorted(marks, key=lambda each: each["time"])
