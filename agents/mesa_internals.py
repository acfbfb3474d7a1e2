"""All that depends on how Mesa works inside. Import this module before Mesa itself.

Importing Mesa forces a start method of multiprocessing on the whole program, which is undone here.
pyproject.toml has an upper bound on Mesa's version because of this file. Check it before raising
that bound.
"""

import itertools
import multiprocessing
import weakref

_callers_choice = multiprocessing.get_start_method(allow_none=True)

from mesa.agent import Agent  # noqa: E402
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
