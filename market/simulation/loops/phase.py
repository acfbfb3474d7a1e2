"""The picture of users against providers: the simulated path, and theory for each set of terms."""

import math
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.base.labels import decision_label
from market.base.units import in_units, when
from market.base.wording import as_sentence
from market.model.core import ModelCore
from market.simulation.loops.counts import Counts, has_providers
from market.simulation.loops.drift import Drift, Scale, Terms, drift_of, terms_of
from market.simulation.loops.stocks import rounded
from market.simulation.steady_states import NoTheoryError

# Terms that keep changing get so many pictures at once, and so many more over the horizon.
_FIRST_PICTURES, _LATER_PICTURES = 2, 3
_MOST_EPOCHS = 200  # of terms that keep coming back
_ROOM = 1.1  # above the path, on an axis with no natural end


@dataclass(frozen=True)
class Epoch:
    """The terms from a time on.

    Attributes:
        pictured: The terms that theory draws, and ``since`` when they came into force. They are
            older than the true ones if those change too often.
        final: The terms that ``[[changes]]`` lead to, if they are others, and ``final_words`` a
            phrase for them.
    """

    time: float
    pictured: Terms
    since: float
    outdated: bool
    final: Terms | None
    final_words: str


@dataclass(frozen=True)
class Axis:
    """One axis of the picture, with the simulated path's value on it at each time."""

    title: str
    scale: Scale
    path: Floats


class Phase:
    """Notes a model's terms as they change, and draws theory for them only when asked."""

    def __init__(self, model: ModelCore) -> None:
        self._model, self._epochs = model, list[Epoch]()
        self._drifts: dict[Terms, Drift | None] = {}
        self._pictured: set[Terms] = set()
        self._latest: Terms | None = None
        self._no_theory = ""
        self.note_terms()

    def note_terms(self) -> None:
        """Begin an epoch if the terms have changed."""
        if self._no_theory:
            return
        model = self._model
        try:
            terms = terms_of(model.spec, model.world, model.current_policy, model.growth)
            if terms != self._latest:
                self._latest = terms
                self._begin_epoch(terms)
        except NoTheoryError as error:
            self._no_theory, self._epochs = str(error), []
        except InputError:
            self._no_theory, self._epochs = "it does not reach this market", []

    def _begin_epoch(self, terms: Terms) -> None:
        model, epochs = self._model, self._epochs
        latest = takewhile(lambda each: each.time == model.now, reversed(model.log))
        allowed = _FIRST_PICTURES + _LATER_PICTURES * model.now / model.spec.horizon
        affordable = len(self._pictured | {terms}) <= allowed and len(epochs) < _MOST_EPOCHS
        if affordable or any(each.agent == "user" for each in latest):
            self._pictured.add(terms)
            epochs.append(Epoch(model.now, terms, model.now, False, *self._final(terms)))
        elif not epochs[-1].outdated:
            epochs.append(replace(epochs[-1], time=model.now, outdated=True))

    def _final(self, now: Terms) -> tuple[Terms | None, str]:
        """Return the terms at the horizon, if they differ by a change that does not repeat."""
        model, spec = self._model, self._model.spec
        if not spec.scenario.changes or any(each.cycle for each in spec.scenario.changes):
            return None, ""
        values, policy = spec.schedule.in_force(spec.horizon)[0], model.current_policy
        world, growth = model.world_at(spec.horizon), model.growth_at(spec.horizon)
        final = terms_of(spec, world, spec.scheduled(policy, values), growth)
        if final == now:
            return None, ""
        moved = [(k, x) for k, x in spec.schedule.scheduled(values).items() if x != policy.get(k)]
        if len(moved) == 1 and not moved[0][1] and (final.world, growth) == (now.world, now.growth):
            return final, f"without the {decision_label(moved[0][0])}"
        return final, "after the planned changes"

    def _axes(self, counts: Counts) -> tuple[Axis, Axis]:
        """Return users or else demand, and providers or else the time that a visit takes."""
        model, terms = self._model, self._latest
        staff, joined = counts["at_work"], counts["arrived"] - counts["balked"]
        supply, independent = terms and terms.supply, has_providers(model.layout)
        if supply or independent or np.ptp(staff):
            most = supply.most if supply else math.inf
            top = most if supply and supply.reservations else min(_roomy(staff, 4), most)
            knee = max(staff[0], 2) if supply and supply.reservations else top
            up = Axis("Providers" if independent else "Servers", Scale(top, knee), staff)
            demand = "Visits per unit of time", counts.ratio(counts["arrived"], counts.times)
        else:
            stay = counts.ratio(counts["system_time"], joined)
            top = _roomy(stay, 0)
            up = Axis(f"Length of a visit ({in_units('time')})", Scale(top, top / 20), stay)
            demand = "Customers who join per unit of time", counts.ratio(joined, counts.times)
        if model.growth:
            users, top = counts["users"], counts["population"].max()
            return Axis("Users", Scale(top, max(users[0] / 3 or top / 1000, 1)), users), up
        top = _roomy(demand[1], sum(each.rate for each in model.layout.streams[:1]))
        return Axis(in_units(demand[0]), Scale(top, top / 4), demand[1]), up

    def drawn(self, counts: Counts, whole: bool) -> dict[str, object]:
        """Return the axes with the path, and theory: for the ``whole`` run, or only for now."""
        across, up = self._axes(counts)
        places: dict[Terms | None, int | None] = {None: None}
        drifts: list[dict[str, object]] = []
        epochs = []
        for epoch in self._epochs if whole else self._epochs[-1:]:
            for terms in (epoch.pictured, epoch.final):
                if terms is None or terms in places:
                    continue
                drift = self._drifts[terms] = drift_of(terms, across.scale, up.scale)
                places[terms] = len(drifts) if drift else None
                drifts += [_drift_drawn(drift, across.scale, up.scale)] if drift else []
            epochs.append(
                {"time": epoch.time, "drift": places[epoch.pictured], "note": self._note(epoch)}
                | {"final": places[epoch.final], "final_name": f"Tipping line {epoch.final_words}"}
            )
        note = as_sentence(f"theory draws no drift and no tipping line: {self._no_theory}")
        grows = bool(self._model.growth)
        return {
            "across": _axis_drawn(across),
            "up": _axis_drawn(up),
            "sides": ("Dwindles", "Takes off") if grows else ("Providers leave", "Providers stay"),
            "drifts": drifts,
            "epochs": epochs or [{"time": 0.0, "drift": None, "final": None, "note": note}],
        }

    def _note(self, epoch: Epoch) -> str:
        if (drift := self._drifts[epoch.pictured]) is None:
            return "Theory draws no drift and no tipping line: it does not reach all these sizes."
        terms = f"the terms of {when(epoch.since)}" if epoch.outdated else "the terms now in force"
        note = f"Arrows: theory’s drift under {terms}."
        if drift.tips:
            return note
        if np.isinf(drift.line[:, 1]).all():
            return f"{note} There is no tipping line: no start takes off."
        return f"{note} There is no tipping line: no start is too small."

    def tipping_levels(self, counts: Counts) -> tuple[Floats, list[str]]:
        """Return the users at which it tips at each time, and a phrase for the terms meant.

        Those are the final terms, as far as theory has been drawn for them; NaN elsewhere.
        """
        levels, words = np.full(len(counts.times), np.nan), np.full(len(counts.times), "", object)
        for epoch in self._epochs:
            drift, later = (
                self._drifts.get(epoch.final or epoch.pictured),
                counts.times >= epoch.time,
            )
            levels[later], words[later] = np.nan, epoch.final_words
            if drift and drift.tips:
                providers, users = drift.line.T
                levels[later] = np.interp(counts["at_work"][later], providers, users.clip(0, 1e300))
        return levels, words.tolist()


def _roomy(path: Floats, least: float) -> float:
    """Return an axis's end in steps of about a half, so that a growing path seldom moves it."""
    most = max(_ROOM * np.nan_to_num(path).max(), least) or 1.0
    decade = 10.0 ** math.floor(math.log10(most))
    return next(decade * step for step in (1, 1.5, 2, 3, 4, 6, 10) if decade * step >= most)


def _axis_drawn(axis: Axis) -> dict[str, object]:
    return {"title": axis.title, **axis.scale._asdict(), "path": rounded(axis.path, 4)}


def _drift_drawn(drift: Drift, across: Scale, up: Scale) -> dict[str, object]:
    """Return arrows, and a line of users and providers that runs from the bottom to the top."""
    providers, users = drift.line.T
    line = zip(
        np.r_[users[0], users, users[-1]].clip(0, across.top), [0, *providers, up.top], strict=True
    )
    return {
        "arrows": [rounded(each) for each in drift.arrows],
        "line": [rounded(np.array(each)) for each in line] if drift.tips else [],
    }
