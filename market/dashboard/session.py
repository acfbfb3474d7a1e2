"""All that one visitor has open: a scenario, its running model, and perhaps a second policy."""

import contextlib
import math
import threading
import time
from pathlib import PurePath
from typing import Any

import tomli_w

from analytics.errors import InputError
from market.base import limits
from market.base.messages import blame
from market.base.text import decode
from market.commands.fit.result import Fit
from market.commands.optimize.result import Optimization
from market.commands.plan.result import PlanOverTime
from market.commands.run.command import run
from market.dashboard.dials import Dial, dials_of
from market.dashboard.draft import Draft, Path, value_at
from market.dashboard.jobs import Job
from market.dashboard.renames import carry_rename
from market.dashboard.watch import Watch
from market.render.html import render
from market.render.page import Page
from market.scenario.scenario import Scenario, load, movable_keys, moves, renamed, written
from market.scenario.template import comment
from market.schema.document import Document, parse

PACES = ("Slow", "Normal", "Fast")
FRAME = 0.5  # seconds
_FAST_PERIODS = 10


class Session:
    """Every edit that leaves the scenario valid starts its model afresh.

    Attributes:
        scenario: The last valid state of the draft.
        rival: The second policy's draft, while two are compared.
        watches: The model, and the second policy's. There is none if the scenario cannot be run.
        take: How often the models have been started.
        notice: Why the last file or turn of a dial was refused.
        turns: When each dial was turned, and to what.
        job: The last long piece of work; ``adopted`` says whether its result has been opened.
        quick: Whether jobs are to be small.
        lock: Held while the page is drawn, since two tabs may have one address.
    """

    def __init__(self, name: str, document: Document) -> None:
        self.take, self.quick, self.lock = 0, False, threading.RLock()
        self.job: Job | None = None
        self.adopted, self._job_take = False, 0
        self.open(renamed(load(document), name))

    def open(self, scenario: Scenario, *, from_job: bool = False) -> None:
        """Replace the open scenario. The last job goes with it, unless that is its source."""
        if not from_job:
            self.drop_job()
        self.scenario = scenario
        self.draft = Draft(written(scenario))
        self.rival: Draft | None = None
        self.watches: list[Watch] = []
        self.dials: list[Dial] = []
        self.turns: list[tuple[float, str, float]] = []
        self.playing = False
        self.notice = ""
        self._restart()

    def open_file(self, name: str, content: bytes) -> None:
        """Open an uploaded scenario, or say why not and keep the one that is open."""
        try:
            with blame(name):
                if len(content) > limits.SCENARIO_BYTES:
                    raise InputError("it is too large for a scenario. A log goes in the next box.")
                scenario = load(parse(decode(content)[0]))
        except InputError as error:
            self.notice = str(error)
        else:
            self.open(renamed(scenario, PurePath(name).stem))

    def edit(self, draft: Draft, values: dict[Path, object]) -> None:
        """Set fields of the scenario's draft, or of the second policy's."""
        for path, value in values.items():
            if len(path) == 4 and (path[0], path[3]) == ("market", "name"):
                self._rename(draft, path, value)
            draft.set(path, value)
        if draft is self.draft:
            self._restart()
        elif self.watches and (rival := draft.settle(self._rival_watch)):
            self._begin([Watch(self.scenario), rival])

    def _rename(self, draft: Draft, path: Path, new: object) -> None:
        """Carry a row's new name through a draft, from the name that the rest still has for it."""
        rows = value_at(draft.document, path[:2])
        others = [row.get("name") for at, row in enumerate(rows) if at != path[2]]
        for old in (value_at(each, path) for each in (draft.document, written(self.scenario))):
            if isinstance(new, str) and isinstance(old, str) and not {old, new} & {*others}:
                carry_rename(draft.document, str(path[1]), old, new)

    def compare(self, wanted: bool) -> None:
        """Begin or end a comparison. The second policy starts as a copy."""
        self.rival = Draft(written(self.scenario)) if wanted else None
        self.reset()

    def reset(self) -> None:
        """Go back to time zero, and to the same customers."""
        self.playing = False
        if self.watches:
            self._start(Watch(self.scenario))

    def _restart(self) -> None:
        name = self.scenario.name
        if watch := self.draft.settle(lambda document: Watch(renamed(load(document), name))):
            self.scenario = watch.scenario
            self._start(watch)

    def _start(self, watch: Watch) -> None:
        self._begin([watch])
        if self.rival is None:
            return
        edits, self.rival = self.rival.edits, Draft(written(self.scenario))
        for path, value in edits.items():
            with contextlib.suppress(LookupError):  # its part has been removed
                self.rival.set(path, value)
        if rival := self.rival.settle(self._rival_watch):
            self.watches.append(rival)

    def _begin(self, watches: list[Watch]) -> None:
        self.watches, self.dials, self.notice = watches, dials_of(watches[0]), ""
        self.take, self.turns = self.take + 1, []

    def _rival_watch(self, document: Document) -> Watch:
        """Return the second policy's model, on the first one's clock."""
        first = self.watches[0]
        clock = {"run.period": first.model.spec.period}
        if first.end == first.model.spec.horizon:
            clock["run.horizon"] = first.end
        return Watch(load(document, clock))

    @property
    def appearance(self) -> object:
        """What the page outside a frame depends on."""
        return self.playing, self.take, self.draft.changes, id(self.job), self.quick

    @property
    def finished(self) -> bool:
        return not self.watches or any(watch.finished for watch in self.watches)

    def frame_end(self, pace: str) -> float:
        """Return the time that the next frame reaches at a pace."""
        watch = self.watches[0]
        if pace == "Slow":
            servers = sum(facility.servers for facility in watch.model.layout.facilities)
            return min(watch.model.now + max(1.0, servers / 3) / watch.pace, watch.model.period_end)
        further = _FAST_PERIODS - 1 if pace == "Fast" else 0
        return watch.model.period_end + further * watch.model.spec.period

    def advance(self, until: float, seconds: float) -> None:
        """Run the models together up to a time, or for about so long if that comes first."""
        deadline, first = time.monotonic() + seconds, self.watches[0]
        for watch in self.watches:
            watch.begin_frame()
        try:
            while first.model.now < until * (1 - 1e-12) and not self.finished:
                stop = first.next_stop(until)
                for watch in self.watches:
                    watch.run_to(stop)
                if time.monotonic() > deadline:
                    break
        except InputError as error:  # such as a change that takes a key out of its range
            self.notice, self.playing = str(error), False
        for watch in self.watches:
            watch.end_frame()
        self.playing = self.playing and not self.finished

    def turn(self, key: str, value: float) -> None:
        """Change the market under both policies, or a decision of the first."""
        self.notice = ""
        try:
            for watch in self.watches[: 1 if key.startswith("policy.") else None]:
                watch.change(key, value)
        except InputError as error:
            self.notice = str(error)
        else:
            self.turns.append((self.watches[0].model.now, key, value))

    def as_changed(self, watch: int = 0) -> Scenario:
        """Return a policy's scenario, with the turns of the dials as changes over time."""
        if not self.watches:
            return self.scenario
        scenario, spec = self.watches[watch].scenario, self.watches[0].model.spec
        turns = {
            (at, key): x for at, key, x in self.turns if not (watch and key.startswith("policy."))
        }
        if not turns:
            return scenario
        steps = [
            {"key": key, "shape": "step", "start": at, "to": x} for (at, key), x in turns.items()
        ]
        # A change moves only what the scenario states, so what was solved is now held.
        stated = movable_keys(scenario.actual, scenario.policy, scenario.growth)
        settings: dict[str, object] = {
            dial.key if dial.key.startswith("policy.") else f"market.{dial.key}": dial.start
            for dial in self.dials
            if dial.key not in stated and any(key == dial.key for _, key in turns)
        }
        periods = math.ceil(1.25 * self.watches[0].model.now / spec.period)
        horizon = (
            spec.horizon if self.watches[0].end == spec.horizon else max(periods, 20) * spec.period
        )
        settings |= {"run.horizon": horizon, "run.period": spec.period, "run.precision": None}
        return load(scenario, settings | {"changes": written(scenario).get("changes", []) + steps})

    def scenario_file(self) -> str:
        """Return the scenario as TOML, with all that the visitor has changed."""
        try:
            return tomli_w.dumps(_without_blanks(written(self.as_changed())))
        except InputError as error:
            note = "\n".join(comment(f"The moves of the sliders could not be kept: {error}"))
            return f"{note}\n{tomli_w.dumps(_without_blanks(written(self.scenario)))}"

    def report(self) -> str:
        """Run that scenario in full, and return its report."""
        try:
            return run(self.as_changed(), workers=1).to_html()
        except InputError as error:
            return render(Page(f"{self.scenario.name}: it could not be run", str(error)))

    def begin(self, command: str) -> None:
        """Start a job on the scenario as it has been changed."""
        try:
            count = len(self.watches) if command == "compare" else 1
            documents = [written(self._sized(self.as_changed(at), command)) for at in range(count)]
        except InputError as error:
            self.notice = str(error)
            return
        request = {"name": self.scenario.name, "document": documents[0], "documents": documents}
        self._replace_job(Job(command, request))

    def _sized(self, scenario: Scenario, command: str) -> Scenario:
        if not self.quick:
            return scenario
        if command in ("run", "compare"):
            small = {"run.replications": 8} if moves(scenario) else {"run.max_customers": 200_000}
        else:
            small = {"stress.customers": 1000}
        if command == "stress":
            small |= {"stress.samples": 8, "stress.behaviour": False}
            small |= {"stress.at_rest": False} if moves(scenario) else {}
        return load(scenario, small)

    def fit(self, name: str, content: bytes, flags: dict[str, str]) -> None:
        """Start to fit a log. Its scenario is opened when it is ready."""
        self._replace_job(Job("fit", {"flags": flags}, (name, content)))

    def _replace_job(self, job: Job) -> None:
        self.drop_job()
        self.job, self.adopted, self._job_take, self.playing = job, False, self.take, False

    def drop_job(self) -> None:
        if self.job:
            self.job.discard()
        self.job = None

    @property
    def edited_since_job(self) -> bool:
        return self.take != self._job_take

    def take_in_fit(self) -> None:
        if self.job and isinstance(self.job.result, Fit) and not self.adopted:
            self.adopt()

    def adopt(self) -> None:
        """Open the scenario that the last job has fitted, planned or optimized."""
        result = self.job and self.job.result
        if isinstance(result, PlanOverTime):
            found = result.planned_scenario
        elif isinstance(result, Optimization):
            found = load(result.scenario, result._summary["settings"])
        elif isinstance(result, Fit) and result.scenario:
            found = renamed(load(parse(result.to_toml())), result.scenario.name)
        else:
            return
        if not isinstance(result, Fit):  # a quick look is no part of the scenario
            found = load(found, {"stress": written(self.scenario).get("stress")})
        self.open(found, from_job=True)
        self.adopted, self._job_take = True, self.take


def _without_blanks(value: Any) -> Any:
    """Return a document without empty tables, and without None, which TOML cannot hold."""
    if isinstance(value, dict):
        kept = ((key, _without_blanks(item)) for key, item in value.items())
        return {key: item for key, item in kept if item not in (None, {})}
    return list(map(_without_blanks, value)) if isinstance(value, list) else value
