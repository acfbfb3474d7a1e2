"""How much `evaluate` simulates, and where exact theory may take the place of simulation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from market.model.run_spec import RunSpec, prepare
from market.model.sizing import first_size, python_seconds
from market.scenario.scenario import Scenario, kind_of, promises_of
from policies.adaptive.state import Policy

GROUPS = 8  # of replications. The spread between groups tells a gain in one period from noise.
_MOST_REPLICATIONS = 400
_MOST_GROUPED, _MOST_SECONDS = 256, 1.0


@dataclass(frozen=True)
class RunLength:
    """A fixed horizon, number of replications and seed.

    Policies that are evaluated for the same length meet the same customers (common random
    numbers), so their results can be compared in pairs.
    """

    horizon: float
    replications: int
    seed: int

    @classmethod
    def of(cls, world: Scenario, policy: Policy, customers: float) -> RunLength:
        """Return a length that brings about so many customers.

        That is one long replication in steady state. A transient run has its own horizon, and is
        replicated instead.
        """
        spec, seed = prepare(world, plan=policy), world.run.seed
        if not spec.transient:
            return cls(customers / (spec.first_layout.arrival_rate or 1.0), 1, seed)
        spec = first_size(spec, unstable=False).spec
        replications = np.clip(customers / max(spec.customers, 1), GROUPS, _MOST_REPLICATIONS)
        return cls(spec.horizon, int(replications), seed)


@dataclass(frozen=True)
class Budget:
    """How much to simulate. The default is what ``[run]`` asks for, with every promise settled.

    Attributes:
        length: A fixed length in place of that of ``[run]``. Such a run is meant for comparing
            policies: its warm-up is fixed too, and it has no percentiles.
        needed: The metrics that the caller reads. If theory has them all exactly, nothing is
            simulated. None means that it always is.
        exact_promises: Whether exact theory judges a promise where it can. In a market that moves
            that takes the forward equations, which can be slower than the simulation.
        settle: Whether to go on simulating while a promise is in doubt.
        drop_overloaded: Whether to stop at the first proof of overload, by theory or simulation.
        full_theory: Whether to include the predictions that are slow to work out.
        keep_partial: Whether Ctrl-C returns the replications that have finished, and is not raised.
    """

    length: RunLength | None = None
    needed: frozenset[str] | None = None
    exact_promises: bool = True
    settle: bool = True
    drop_overloaded: bool = False
    full_theory: bool = False
    keep_partial: bool = False

    @classmethod
    def for_search(cls, length: RunLength, needed: frozenset[str] | None = None) -> Budget:
        """Return the cheap budget for one of many policies, or worlds, that are compared."""
        return cls(length, needed, exact_promises=False, settle=False, drop_overloaded=True)


def deciding_metrics(world: Scenario, policy: Policy) -> frozenset[str]:
    """Return the metrics by which a policy is judged: the objective, and those with a promise."""
    promised = (each.metric for each in promises_of(world, world.actual, policy))
    return frozenset([kind_of(world).objective(world.actual), *promised])


def replications_for(spec: RunSpec, customers: float) -> int:
    """Return a multiple of `GROUPS` that brings about so many customers, or fits in a second."""
    wanted = min(customers / max(spec.customers, 1), _MOST_SECONDS / python_seconds(spec))
    return GROUPS * round(np.clip(wanted, GROUPS, _MOST_GROUPED) / GROUPS)
