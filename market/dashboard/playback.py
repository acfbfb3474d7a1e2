"""One or two models that run side by side, and meet the moves of the live controls on their way."""

import math
import time

from analytics.errors import InputError
from market.dashboard.dials import dials_of, model_key, scenario_key
from market.dashboard.history import Move, with_move
from market.dashboard.watch import Watch
from market.scenario.scenario import Scenario, decision_of, load, movable_keys, written
from market.schema.document import Document

PACES = ("Slow", "Normal", "Fast")
_FAST_PERIODS = 10
_LEAST_PERIODS = 20  # in a scenario that gets its horizon from its moves
_ALMOST, _JUST_AFTER = 1 - 1e-12, 1 + 1e-9


class Playback:
    """A scenario from time zero on. The same scenario and moves always give the same path.

    Attributes:
        watches: The model, and the second policy's if there is one.
        moves: All that apply, in order of time, with keys as ``[[changes]]`` write them.
        refused: Why a move that was given cannot be kept in this scenario, if one cannot.
    """

    def __init__(self, watch: Watch, wanted: list[Move]) -> None:
        self.scenario, self.watches = watch.scenario, [watch]
        self.dials = dials_of(watch, {each.key for each in wanted})
        self.moves: list[Move] = []
        self.refused = ""
        for dial in self.dials:
            if own := [each for each in wanted if each.key == dial.key]:
                try:
                    self._with_changes(self.scenario, self.moves + own)
                    self.moves += own
                except InputError as error:
                    self.refused = f"The moves of a control are left out: {error}"
        self.moves = [each for each in wanted if each in self.moves]
        self._pending = list(self.moves)
        if self._taken_from_agents(self.moves):
            self.watches = [Watch(load(self.scenario, self._openings(self.scenario, self.moves)))]

    def rival_of(self, document: Document) -> Watch:
        """Return a model of the second policy, on the first one's clock."""
        first = self.watches[0]
        clock = {"run.period": first.model.spec.period}
        if first.end == first.model.spec.horizon:
            clock["run.horizon"] = first.end
        return Watch(load(document, clock))

    @property
    def now(self) -> float:
        return self.watches[0].model.now

    @property
    def finished(self) -> bool:
        return any(watch.finished for watch in self.watches)

    def is_before(self, until: float) -> bool:
        """Return whether the models have yet to reach a time, and can."""
        return self.now < until * _ALMOST and not self.finished

    def frame_end(self, pace: str) -> float:
        """Return the time that the next frame reaches at a pace."""
        watch = self.watches[0]
        if pace == "Slow":
            servers = sum(facility.servers for facility in watch.model.layout.facilities)
            return min(self.now + max(1.0, servers / 3) / watch.pace, watch.model.period_end)
        further = _FAST_PERIODS - 1 if pace == "Fast" else 0
        return watch.model.period_end + further * watch.model.spec.period

    def advance(self, until: float, seconds: float) -> None:
        """Run the models together up to a time, or for about so long if that comes first.

        Raises:
            InputError: If a change or a move takes a key out of its range.
        """
        deadline = time.monotonic() + seconds
        try:
            self._make_due_moves()
            while self.is_before(until):
                stop = min([self.watches[0].next_stop(until), *(x.time for x in self._pending[:1])])
                for watch in self.watches:
                    watch.run_to(stop)
                self._make_due_moves()
                if time.monotonic() > deadline:
                    break
        finally:
            self._end_frame()

    def _end_frame(self) -> None:
        for watch in self.watches:
            watch.end_frame()

    def _make_due_moves(self) -> None:
        while self._pending and self._pending[0].time * _ALMOST <= self.now:
            self._make(self._pending.pop(0))

    def _make(self, move: Move) -> None:
        """Change the market under both policies, or a decision of the first."""
        for at, watch in enumerate(self.watches):
            if at and decision_of(move.key):
                watch.begin_average()
            else:
                watch.change(model_key(move.key), move.value)

    def add(self, move: Move) -> bool:
        """Take in a move for now or later. Return False if that needs a new start from time zero.

        Raises:
            InputError: If the model, or a scenario file, cannot have that move.
        """
        wanted = with_move(self.moves, move)
        self._with_changes(self.scenario, wanted)
        if self._taken_from_agents(wanted) != self._taken_from_agents(self.moves):
            return False
        pending = with_move(self._pending, move)
        if move.time <= self.now:
            pending.remove(move)
            self._make(move)
            self._end_frame()
        self.moves, self._pending = wanted, pending
        return True

    def _taken_from_agents(self, made: list[Move]) -> set[str]:
        """Return the decisions that adapting agents could have taken but for the moves.

        A scenario cannot hand a decision over in mid-run, so they are the user's from time zero.
        """
        if not self.scenario.adapt.active:
            return set()
        return {key for key in self._openings(self.scenario, made) if "policy." in key}

    def _openings(self, scenario: Scenario, made: list[Move]) -> dict[str, object]:
        """Return the settings that state each moved key, since ``[[changes]]`` move no other."""
        stated = movable_keys(
            scenario.actual, scenario.policy, scenario.growth, scenario.recruitment
        )
        unstated = {each.key for each in made} - stated.keys()
        return {scenario_key(x.key): x.start for x in self.dials if x.key in unstated}

    def as_changed(self) -> Scenario:
        """Return the first policy's scenario, with the moves as changes over time."""
        return self._with_changes(self.scenario, self.moves)

    @property
    def steady(self) -> bool:
        """Whether nothing but the moves changes the market."""
        return all(watch.steady for watch in self.watches)

    def as_left(self, policy: int) -> Scenario:
        """Return a steady market as the last moves leave it; and any other `as_changed`."""
        scenario = self.watches[policy].scenario if policy else self.scenario
        made = [each for each in self.moves if not (policy and decision_of(each.key))]
        if not (made and self.steady):
            return self._with_changes(scenario, made)
        if any(decision_of(each.key) for each in made):  # the others are not solved again
            held = [Move(0, each.key, each.start) for each in self.dials if decision_of(each.key)]
            made = held + made
        # The planner is not told of a changed market.
        last = {scenario_key(x.key) if decision_of(x.key) else f"actual.{x.key}": x for x in made}
        return load(scenario, {key: each.value for key, each in last.items()})

    def _with_changes(self, scenario: Scenario, made: list[Move]) -> Scenario:
        if not made:
            return scenario
        first = self.watches[0]
        spec, horizon = first.model.spec, first.end
        if horizon != spec.horizon:  # the page has no end, and a run needs one
            periods = math.ceil(2 * max(each.time for each in made) / spec.period)
            horizon = max(max(periods, _LEAST_PERIODS) * spec.period, spec.horizon * spec.moves)
        # Agents who decide at the very time of a move have done so before it, and did not see it.
        late = _JUST_AFTER if scenario.adapt.active else 1
        steps = [
            {"key": key, "shape": "step", "start": at * late, "to": value}
            for at, key, value in made
        ]
        settings = {"run.horizon": horizon, "run.period": spec.period, "run.precision": None}
        changes = written(scenario).get("changes", []) + steps
        return load(scenario, self._openings(scenario, made) | settings | {"changes": changes})
