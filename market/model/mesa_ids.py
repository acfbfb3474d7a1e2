"""Lets Mesa 3.3 free a model.

That release numbers agents from a dictionary on the ``Agent`` class, whose keys are the models,
so no model is ever freed. An entry that is made first, under a weak key, takes that place.
"""

import itertools
import weakref

from mesa.agent import Agent
from mesa.model import Model


class _WeakKey(weakref.ref[Model]):
    """Stands for a model in a dictionary."""

    __hash__ = weakref.ref.__hash__  # the model's own, which outlasts it

    def __eq__(self, other: object) -> bool:
        return self() is other


def number_agents_weakly(model: Model) -> None:
    """Give a model that has no agents yet a counter which does not keep it alive."""
    if (table := getattr(Agent, "_ids", None)) is not None:
        # The callback runs no Python code, in which a Ctrl-C would be lost.
        table[_WeakKey(model, table.pop)] = itertools.count(1)
