"""All that one visitor has open: what they did, the scenario that follows, and its answers."""

import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import groupby
from pathlib import PurePath
from typing import Any, Self

import tomli_w

from analytics.errors import InputError
from market.base import limits
from market.base.labels import key_label
from market.base.messages import blame
from market.base.text import decode
from market.base.units import key_in_words, using, when
from market.commands.fit.result import Fit
from market.dashboard.answers import Answer, Question, adoption
from market.dashboard.caution import Caution
from market.dashboard.dials import Dial
from market.dashboard.draft import Draft, Edit
from market.dashboard.form_words import in_form_words
from market.dashboard.history import (
    Compared,
    Edited,
    Event,
    History,
    Move,
    Moved,
    Opened,
    State,
    edited,
)
from market.dashboard.jobs import Job
from market.dashboard.pairing import POLICIES
from market.dashboard.playback import Playback
from market.dashboard.watch import Watch
from market.scenario.scenario import Scenario, load, moves, renamed, units_of, written
from market.schema.document import Document, parse

FRAME = 0.5  # seconds


class Session:
    """Records what a visitor does, and derives the drafts and the running models from that.

    Attributes:
        draft: The scenario as it has been edited, and ``rival`` the second policy's, if any.
        scenario: The last valid state of the draft.
        playback: Its running models; None if it cannot be run.
        take: How often the models have been started.
        revision: How often the history has changed.
        undone: The events that can be done again, the latest last.
        notice: Why the last file or move was refused.
        answers: The last of each command, the latest last.
        save: Stores the history's JSON, after each change.
        quick: Whether jobs are to be small. Like ``pace`` and ``metrics``, it is no event.
        caution: Which jobs use the worlds of the stress test. It is no event either.
        lock: Held while anything changes or is drawn, since two tabs may have one address.
    """

    def __init__(self, name: str, document: Document) -> None:
        self._begin_with(History.of(name, written(load(document))))

    @classmethod
    def restored(cls, history: History) -> Self:
        """Return the session with that history. Its models will run up to the last move."""
        session = cls.__new__(cls)
        session._begin_with(history)
        session._resume_at = max((each.time for each in session.moves), default=0.0)
        return session

    def _begin_with(self, history: History) -> None:
        self.history, self.lock = history, threading.RLock()
        self.save: Callable[[str], None] | None = None
        self.undone: list[Event] = []
        self.answers: list[Answer] = []
        self.take = self.revision = 0
        self.playing, self.quick, self.pace, self.notice = False, False, "Normal", ""
        self.caution = Caution()
        self.metrics: list[str] | None = None
        self.playback: Playback | None = None
        self._fit_opened, self._resume_at = "", 0.0
        self._state = history.states()[-1]
        self._derive()

    # What the visitor does

    def open(self, scenario: Scenario, words: str) -> None:
        """Replace the open scenario, and stop a job on it. Finished answers come back with it."""
        if self.busy:
            self.drop(self.answers[-1])
        self._record(Opened(words=words, name=scenario.name, document=written(scenario)))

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
            self.open(renamed(scenario, PurePath(name).stem), f"Opened the file {name}")

    def edit(self, words: str, *edits: Edit, rival: bool = False) -> None:
        """Edit the scenario, or the second policy, in one step that can be undone."""
        self._record(Edited(words=words, edits=list(edits), rival=rival))

    def compare(self, on: bool) -> None:
        """Begin or end a comparison. The second policy starts as a copy."""
        self._record(Compared(words=f"Turned Compare {'on' if on else 'off'}", on=on))

    def move(self, key: str, value: float) -> None:
        """Set a dial's key from this moment on, or say why it cannot be set."""
        with self.lock, using(units_of(self.scenario, page=True)):
            dial = next((each for each in self.dials if each.key == key), None)
            if self.playback is None or dial is None:
                return
            value = round(value) if isinstance(dial.start, int) else float(value)
            move = Move(max(self.playback.now, self._resume_at), key, value)
            try:
                made = self.playback.add(move)
            except InputError as error:
                self._refuse(error)
                return
            words = f"Moved {key_label(key)} to {key_in_words(key, value)} at {when(move.time)}"
            event = Moved(words=words, move=move._replace(key=self._sound.reference(key)))
            self._record(event, runs_on=made)

    def release(self, key: str) -> None:
        """Withdraw all moves of a dial."""
        with using(units_of(self.scenario, page=True)):
            words = f"Cleared the moves of {key_label(key)}"
        own = [each for each in self._state.moves if self._sound.key(each.key) == key]
        self._record(Edited(words=words, withdrawn=own))

    def use(self, answer: Answer) -> None:
        """Put the decisions of a plan or an optimized policy into the scenario."""
        applies = answer.question.opening == self.opening and not self.is_used(answer)
        if applies and (event := adoption(answer, self.draft)):
            self._record(event)

    @property
    def can_undo(self) -> bool:
        return bool(self.history.events)

    def undo(self) -> None:
        """Take back the last event."""
        with self.lock:
            if self.can_undo:
                self.undone.append(self.history.events.pop())
                self._follow(self.history.states()[-1])

    def redo(self) -> None:
        """Do again what was last taken back."""
        with self.lock:
            if self.undone:
                self.history.add(self.undone.pop())
                self._follow(self.history.states()[-1])

    def _record(self, event: Event, *, runs_on: bool = False) -> None:
        with self.lock:
            self.history.add(event)
            self.undone = []
            event.apply(state := self._state.model_copy())
            self._follow(state, runs_on=runs_on)

    # What follows from it

    def _follow(self, state: State, *, runs_on: bool = False) -> None:
        """Store the history, and bring the drafts and the models up to date with its state."""
        earlier, self._state = self._state, state
        same_opening = state.opening == earlier.opening
        self.revision, self.notice = self.revision + 1, ""
        unsaved = self._store()
        if not runs_on:
            now = max(self.playback.now if self.playback else 0.0, self._resume_at)
            before = written(self.scenario)
            self._derive(earlier)
            # The clock goes on through anything but an edit of the market itself.
            same = before | {"adapt": None} == written(self.scenario) | {"adapt": None}
            self._resume_at = now if same and same_opening else 0.0
            self.playing = self.playing and same_opening
        self.notice = unsaved or self.notice

    def _store(self) -> str:
        try:
            if self.save:
                self.save(self.history.to_json())
        except InputError as error:
            return f"Your work will not outlast a restart, so download it. {error}"
        return ""

    def _derive(self, earlier: State | None = None) -> None:
        """Make the drafts, and start the models. Those of an ``earlier`` state outlast a fault."""
        state = self._state
        self.draft = Draft(state.data)
        if watch := self.draft.settle(self._watch):
            self._sound = self.draft
        elif earlier and self._is_edit_of(earlier):
            return
        else:
            self._sound, watch = self._last_sound()
        self.scenario = watch.scenario if watch else renamed(load(state.document), state.name)
        self.take += 1
        self.playback = Playback(watch, self._spelt(state.moves)) if watch else None
        self.rival = None if state.rival is None else edited(Draft(self._sound.data), state.rival)
        if self.playback is None:
            return
        if self.rival and (second := self.rival.settle(self.playback.rival_of)):
            self.playback.watches.append(second)
        self._refuse(self.playback.refused)
        if self.moves:  # those at time zero are made at once
            self.advance(0.0, 0.0)

    def _refuse(self, why: object) -> None:
        self.notice = in_form_words(str(why), self.draft.tree) if why else ""

    def _is_edit_of(self, earlier: State) -> bool:
        """Return whether the last event led from that state, and changed only the draft."""
        return not self.undone and earlier == self._state.model_copy(update={"data": earlier.data})

    def _watch(self, document: Document) -> Watch:
        return Watch(renamed(load(document), self._state.name))

    def _last_sound(self) -> tuple[Draft, Watch | None]:
        """Return the latest earlier draft that can be run, and its model."""
        opened = Draft.of(self._state.document)
        own = [each.data for each in self.history.states() if each.opening == self.opening]
        for data, _ in groupby([*reversed(own), opened.data]):
            if data != self._state.data:
                with suppress(InputError):
                    return (draft := Draft(data)), self._watch(draft.document)
        return opened, None

    def _spelt(self, made: list[Move]) -> list[Move]:
        """Return the moves with their keys as they are now spelt, but for those of removed rows."""
        return [x._replace(key=key) for x in made if (key := self._sound.key(x.key))]

    @property
    def opening(self) -> str:
        return self._state.opening

    @property
    def watches(self) -> list[Watch]:
        return self.playback.watches if self.playback else []

    @property
    def dials(self) -> list[Dial]:
        return self.playback.dials if self.playback else []

    @property
    def moves(self) -> list[Move]:
        """The moves that apply, with keys as ``[[changes]]`` write them."""
        return self.playback.moves if self.playback else []

    def as_changed(self) -> Scenario:
        """Return the scenario, with the moves of the dials as changes over time."""
        return self.playback.as_changed() if self.playback else self.scenario

    def scenario_file(self) -> str:
        """Return that scenario as TOML."""
        return tomli_w.dumps(_without_blanks(written(self.as_changed())))

    # The clock

    @property
    def finished(self) -> bool:
        return self.playback is None or self.playback.finished

    @property
    def catching_up(self) -> bool:
        """Whether the models were started again, and are not yet back where they were."""
        return self.playback is not None and self.playback.is_before(self._resume_at)

    def play(self, playing: bool) -> None:
        """Play or pause. A pause also ends any catching up."""
        self.playing = playing
        self._resume_at *= playing

    def reset(self) -> None:
        """Go back to time zero, and to the same customers. The moves will come at their times."""
        with self.lock:
            self.play(False)
            self._derive()

    def frame_end(self, pace: str) -> float:
        """Return the time that the next frame reaches at a pace."""
        assert self.playback is not None
        return self._resume_at if self.catching_up else self.playback.frame_end(pace)

    def advance(self, until: float, seconds: float) -> None:
        """Run the models together up to a time, or for about so long if that comes first."""
        with self.lock:
            assert self.playback is not None
            try:
                self.playback.advance(until, seconds)
            except InputError as error:
                self._refuse(error)
                self.play(False)
            if self.finished:
                self.play(False)

    # Answers

    def question(self, command: str) -> Question:
        """Return what a command would be asked at this moment."""
        scenarios, scope = [self.as_changed()], "It takes in your moves, each from its time on."
        if command == "compare" and self.playback:
            scenarios = [self.playback.as_left(at) for at in range(len(self.watches))]
            if self.playback.steady:
                scope = "It is for the market as your last moves leave it."
        scope *= bool(self.moves)
        return Question(self.opening, self._sound, self._state.moves, scenarios, scope)

    def begin(self, command: str, *, in_full: bool = False) -> Answer | None:
        """Start a job on the scenario as it has been changed, or say why it cannot start."""
        try:
            question = self.question(command)
            sized = (
                _quick(x, command) if self.quick and not in_full else x for x in question.scenarios
            )
            documents = list(map(written, sized))
        except InputError as error:
            self._refuse(error)
            return None
        if command == "compare":
            documents = [x | {"title": name} for x, name in zip(documents, POLICIES, strict=False)]
        flags = self.caution.flags(command)
        request = {"name": self.scenario.name, "documents": documents, "flags": flags}
        return self._add(Answer(Job(command, request), question))

    def fit(self, name: str, content: bytes, flags: dict[str, object]) -> None:
        """Start to fit a log. Its scenario is opened when it is ready."""
        self._add(Answer(Job("fit", {"flags": flags}, (name, content)), self.question("fit")))

    def _add(self, answer: Answer) -> Answer:
        for old in list(self.answers):
            if old.job.command == answer.job.command or old.job.state != "done":
                self.drop(old)
        self.answers.append(answer)
        self.play(False)
        return answer

    @property
    def job(self) -> Job | None:
        """The latest job."""
        return self.answers[-1].job if self.answers else None

    @property
    def busy(self) -> bool:
        return self.job is not None and self.job.state == "running"

    def take_in_fit(self) -> None:
        """Open the scenario of a log that has just been fitted."""
        if not self.answers or self.busy or self.answers[-1].id == self._fit_opened:
            return
        answer = self.answers[-1]
        if isinstance(fit := answer.job.result, Fit) and fit.scenario:
            self._fit_opened, name = answer.id, fit.scenario.name
            self.open(renamed(load(parse(fit.to_toml())), name), f"Opened the fitted log {name}")
            answer.question = self.question("fit")

    def is_outdated(self, answer: Answer) -> bool:
        """Return whether a command would now be given another scenario than an answer had."""
        try:
            present = self.question(answer.job.command).scenarios
        except InputError:
            return True
        return list(map(written, present)) != list(map(written, answer.question.scenarios))

    def is_used(self, answer: Answer) -> bool:
        return any(isinstance(x, Edited) and x.answer == answer.id for x in self.history.events)

    def drop(self, answer: Answer) -> None:
        """Stop an answer's job, and forget it."""
        answer.job.discard()
        self.answers = [each for each in self.answers if each is not answer]

    def drop_answers(self) -> None:
        for answer in self.answers:
            self.drop(answer)


def _quick(scenario: Scenario, command: str) -> Scenario:
    """Return the scenario with the small sizes of a quick look."""
    small: dict[str, object] = {"stress.customers": 1000, "stress.samples": 8}
    if command in ("run", "compare"):
        small |= {"run.replications": 8} if moves(scenario) else {"run.max_customers": 200_000}
    if command == "stress":
        small["stress.behaviour"] = False
    return load(scenario, small)


def _without_blanks(value: Any) -> Any:
    """Return a document without empty tables, and without None, which TOML cannot hold."""
    if isinstance(value, dict):
        kept = ((key, _without_blanks(item)) for key, item in value.items())
        return {key: item for key, item in kept if item not in (None, {})}
    return list(map(_without_blanks, value)) if isinstance(value, list) else value
