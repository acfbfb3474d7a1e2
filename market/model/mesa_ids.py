"""Lets Mesa 3.3 free a model.

That release numbers agents from a dictionary on the ``Agent`` class, whose keys are the models,
so no model is ever freed. An entry that is made first, under a weak key, takes that place.
"""

import itertools
import weakref

from mesa.agent import Agent
from mesa.model import Model


class _WeakKey:
    """Stands for a model in a dictionary, and leaves the dictionary when the model is freed."""

    def __init__(self, model: Model, table: dict[object, object]) -> None:
        self._hash = hash(model)
        self._model = weakref.ref(model, lambda _: table.pop(self, None))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self._model() is other


def number_agents_weakly(model: Model) -> None:
    """Give a model that has no agents yet a counter which does not keep it alive."""
    if (table := getattr(Agent, "_ids", None)) is not None:
        table[_WeakKey(model, table)] = itertools.count(1)
