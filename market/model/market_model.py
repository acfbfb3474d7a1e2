"""The Mesa model that users and their own agents see, and its form inside a run."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.mesa_internals import batch_iteration
from analytics.errors import InputError
from market.base.messages import blame
from market.model.collecting import data_collector
from market.model.core import Decision, ModelCore
from market.model.own_code import with_own_code
from market.model.run_spec import RunSpec, prepare
from market.model.sizing import first_size
from market.scenario.own_code import Policies
from market.scenario.scenario import TOP_KEYS, Source, keys_without_effect

# Replications between a batch's iterations, so that no two of its runs share one.
_ITERATION = 10**6


class MarketModel(ModelCore):
    """One replication of a scenario. Each `step` is one period.

    Each iteration of ``mesa.batch_run`` is another replication, unless ``rng`` is given.

    Args:
        scenario: Anything that `load` takes. Unless it asks for the compiled engine, servers and
            customers are among the model's agents.
        replication: Which of the seed's replications this is.
        agents: Your own subclasses of the agents.
        policies: Your own rules, as for `run`.
        rng: A whole number to use in place of ``run.seed``, or a NumPy generator to draw one from.
        collect_agents: Whether to collect a row for each server, provider and firm. By default it
            does, except in ``mesa.batch_run``, which would repeat every figure for each of them.
        settings: Dotted keys, as for `load`. A key of ``[market]`` needs no section, nor does
            ``seed``.

    Attributes:
        current_policy: The decisions in force, with the agents' state.
        last_period: What was observed in the period that ended last.
        observed: What the agents observed between their last two decisions.
        datacollector: After each step, the time and every metric as in ``last_period``, and the
            agents.
    """

    def __init__(
        self,
        scenario: Source,
        *,
        replication: int = 0,
        agents: Sequence[type] = (),
        policies: Policies | None = None,
        rng: int | np.random.Generator | None = None,
        collect_agents: bool | None = None,
        **settings: object,
    ) -> None:
        iteration = batch_iteration()
        settings = {_with_section(key): value for key, value in settings.items()}
        if isinstance(rng, np.random.Generator):
            rng = int(rng.integers(2**63))
        if rng is None:
            replication += _ITERATION * (iteration or 0)
        else:
            settings["run.seed"] = rng
        scenario = with_own_code(scenario, agents, policies, settings)
        with blame(scenario):
            spec = prepare(scenario, engine="agents")
            self._open(first_size(replace(spec, watched=True), unstable=False).spec, replication)
        of_agents = iteration is None if collect_agents is None else collect_agents
        self.datacollector = data_collector((x.name for x in self.layout.reported), of_agents)

    @property
    def policy(self) -> dict[str, object]:
        """The decisions in force."""
        return dict(self.current_policy)

    @property
    def metrics(self) -> dict[str, float]:
        """Every metric over the run so far, with no warm-up removed."""
        cohorts = self.sums_by_arrival(self._periods + len(self.spec.period_ends))
        by_arrival = [metric.by_arrival for metric in self.layout.metrics]
        sums = np.where(by_arrival, cohorts.ratios.sum(axis=0), self.sums.reshape(2, -1))
        return self.ratios(sums)

    def step(self) -> None:
        """Let one period pass, and the strategic agents respond to it."""
        self.advance(np.array([self.period_end]))
        self.datacollector.collect(self)
        self.running = not self.engine.overloaded and self.now < self.spec.horizon

    def change(self, key: str, value: object) -> None:
        """From now on, set a key of ``[market]``, ``growth.KEY``, or a decision as ``policy.KEY``.

        The agents are not told of a changed market. They find out by what they observe. A key
        that has no effect in this market gives a warning.

        Raises:
            InputError: If the value cannot be used, or an engine cannot make that change in
                mid-run. The model is then as it was.
        """
        if why := self.apply_change(key, value):
            warnings.warn(why, stacklevel=2)

    def apply_change(self, key: str, value: object) -> str | None:
        """Do what `change` does, but return its warning, if there is one."""
        conditions, logged = self._conditions, len(self.log)
        policy, settings = self.current_policy, conditions.settings
        try:
            if key.startswith("policy."):
                self.record_decision("user", key.removeprefix("policy."), value, "changed by hand")
            else:
                self._set(key.removeprefix("market.").removeprefix("actual."), value)
            self.revise()
        except InputError:
            self.current_policy, conditions.settings, self.log[logged:] = policy, settings, []
            raise
        if key.startswith("policy."):
            self._by_hand[key.removeprefix("policy.")] = self.decision(key.removeprefix("policy."))
        scenario, key = self.spec.scenario, key.removeprefix("market.").removeprefix("actual.")
        if any(each.key == key for each in scenario.changes):
            return None
        keys = conditions.spelt_out()
        return keys_without_effect(scenario, keys.values()).get(keys.get(key, ""))

    def _set(self, key: str, value: object) -> None:
        before, scenario = self._conditions.set(key, value, self.now), self.spec.scenario
        self.spec.kind.check(scenario.market, self.world, scenario.policy, {key})
        self.log.append(Decision(self.now, "user", key, before, value, "changed by hand"))


def _with_section(key: str) -> str:
    """Return a setting's key as `load` takes it."""
    if key == "seed":
        return "run.seed"
    return key if key.partition(".")[0] in TOP_KEYS else f"market.{key}"


class Replica(MarketModel):
    """A replication of a run that is already prepared. It ends at the horizon."""

    def __init__(self, spec: RunSpec, replication: int) -> None:
        self._open(spec, replication)

    def close(self) -> None:
        """Free the floor at once."""
        vars(self.engine).clear()  # which refers to itself, and holds large arrays
        self.__dict__.clear()
