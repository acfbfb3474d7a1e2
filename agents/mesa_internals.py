"""All that depends on how Mesa works inside. Import this module before Mesa itself.

Importing Mesa forces a start method of multiprocessing on the whole program, which is undone here.
pyproject.toml has an upper bound on Mesa's version because of this file. Check it before raising
that bound.
"""

import inspect
import itertools
import multiprocessing
import weakref
from collections.abc import Mapping
from types import SimpleNamespace

_callers_choice = multiprocessing.get_start_method(allow_none=True)

from mesa.agent import Agent  # noqa: E402
from mesa.datacollection import DataCollector  # noqa: E402
from mesa.model import Model  # noqa: E402

multiprocessing.set_start_method(_callers_choice, force=True)


class _WeakKey(weakref.ref[Model]):
    """Stands for a model in a dictionary, without keeping it alive."""

    __hash__ = weakref.ref.__hash__  # the model's own, which outlasts it

    def __eq__(self, other: object) -> bool:
        return self() is other


def number_agents_weakly(model: Model) -> None:
    """Let a model that has no agents yet be freed when it is no longer used.

    Mesa 3.3 numbers agents from a dictionary on the ``Agent`` class, whose keys are the models, so
    no model is ever freed. An entry that is made first, under a weak key, prevents that.
    """
    if (table := getattr(Agent, "_ids", None)) is not None:
        # The callback runs no Python code, in which a Ctrl-C would be lost.
        table[_WeakKey(model, table.pop)] = itertools.count(1)


def bypass_registers(model: Model) -> dict[Agent, None]:
    """Return a dictionary that takes the model's new agents, in place of Mesa's own registers.

    Those take a quarter of a run's time, and only a user's code would look at them.
    """
    agents: dict[Agent, None] = {}
    vars(model).update(register_agent=agents.setdefault, deregister_agent=agents.pop)
    return agents


def batch_iteration() -> int | None:
    """Return which of its iterations ``mesa.batch_run`` is making a model for, if it is at all.

    It gives every iteration the same arguments, and leaves the model to draw a seed of its own. A
    model that must also be reproducible can tell them apart only by looking at its caller.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") != "mesa.batchrunner":
        frame = frame.f_back
    return frame.f_locals.get("iteration") if frame else None


class RoleCollector(DataCollector):
    """A data collector whose agent reporters see only the agents of some ``roles``."""

    def __init__(
        self,
        roles: tuple[type, ...],
        model_reporters: Mapping[str, object],
        agent_reporters: Mapping[str, object] | None,
    ) -> None:
        super().__init__(model_reporters, agent_reporters)
        self._roles = roles

    def _record_agents(self, model: Model) -> object:
        chosen = [each for each in model.agents if isinstance(each, self._roles)]
        return super()._record_agents(SimpleNamespace(agents=chosen))

    def collect(self, model: Model) -> None:
        super().collect(model)
        if self.agent_reporters and not hasattr(self, "_collection_steps"):
            # Mesa 3.3's batch_run takes a step's number, from 1, for that of its row, from 0.
            step, records = self._agent_records.popitem()
            self._agent_records[step - 1] = records
