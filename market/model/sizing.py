"""How long a run is: its first round, and larger ones for precision or for a promise in doubt."""

import math
from dataclasses import dataclass, replace

from analytics.errors import InputError
from market.base import limits
from market.engines.base import Bounds
from market.model.run_spec import RunSpec, bounded
from policies.layout import Layout

REPLICATIONS = 20
PRECISION = 0.01
KERNEL_SECONDS = 2e-7  # for one customer
_SETTLING_SECONDS = 6.0
_FIRST_CUSTOMERS = 5_000  # in each replication of the first round
_MOVING_CUSTOMERS = 200_000
_UNSTABLE_CUSTOMERS = 5_000
_CROWD, _MOVING_CROWD = 100_000, 1_000_000
_DISCOUNT_TAIL = 1e-6  # what money is worth at the horizon of a discounted run
# The budget of customers by engine, without and with a stated precision.
_BUDGETS = {"compiled": (10**8, 4 * 10**9), "agents": (2 * 10**6, 10**7)}


@dataclass(frozen=True)
class Size:
    """One round of a run: a run spec with its horizon, and a number of replications."""

    spec: RunSpec
    replications: int

    @property
    def customers(self) -> float:
        return self.spec.customers * self.replications


def _may_lengthen(spec: RunSpec) -> bool:
    """Return whether the horizon is free: it is not given, and the figures do not depend on it."""
    return spec.scenario.run.horizon is None and not spec.transient


def target_precision(spec: RunSpec) -> float | None:
    """Return the precision to run to, or None if the size is fixed."""
    run = spec.scenario.run
    if run.replications is not None and not _may_lengthen(spec):
        return None
    return run.precision or (None if run.horizon or spec.moves else PRECISION)


def most_customers(spec: RunSpec) -> int:
    """Return how many customers a run to precision may simulate, in all its rounds."""
    run = spec.scenario.run
    return run.max_customers or _BUDGETS[spec.engine][run.precision is not None]


def with_horizon(spec: RunSpec, horizon: float) -> RunSpec:
    """Return ``spec`` with that horizon, and with the limits at which a replication is stopped.

    The limits on customers present and on retries lie far above what a stable market reaches.
    """
    spec = replace(spec, horizon=horizon)
    layout = spec.first_layout
    room = sum(
        each.most_servers * (1 + (each.switching.batch if each.switching else 0))
        + (each.reserve.threshold if each.reserve else 0)
        for each in layout.facilities
    )
    crowd, retries_each = _CROWD, 2000
    if spec.moves:  # it may be overloaded for a while, and its orbit then retries in vain
        crowd, retries_each = _MOVING_CROWD if spec.engine == "compiled" else _CROWD, 100
    retries = int(min(2e6 + retries_each * spec.customers, 2**62))
    return bounded(spec, Bounds(min(crowd + 20 * room, 2_000_000), retries, horizon=horizon))


def first_size(spec: RunSpec, unstable: bool) -> Size:
    """Return the first round that ``[run]`` asks for; only a short one if it is ``unstable``."""
    run = spec.scenario.run
    layout = spec.kind.lay_out(spec.scenario.actual, spec.policy)
    rate, replications = layout.arrival_rate or 1.0, run.replications or REPLICATIONS
    if unstable and not layout.discount_rate:
        customers = max(_UNSTABLE_CUSTOMERS * (10 if run.horizon else 1), 20 * len(layout.streams))
        spec = with_horizon(
            replace(spec, short=True), min(run.horizon or math.inf, customers / rate)
        )
        size = Size(bounded(spec, replace(spec.bounds, retries=200_000)), min(replications, 5))
        _check_limits(size)
        return size
    size = Size(with_horizon(spec, run.horizon or _usual_horizon(spec, layout)), replications)
    _check_limits(size)
    return size


def _usual_horizon(spec: RunSpec, layout: Layout) -> float:
    """Return the horizon of a first round whose scenario gives none."""
    scenario, run, rate = spec.scenario, spec.scenario.run, layout.arrival_rate or 1.0
    logs = [stream.replay.times[-1] for stream in layout.streams if stream.replay is not None]
    after_logs = 1.1 * max(logs, default=0.0) or 1.0
    after_changes = 1.25 * max((change.last_time for change in scenario.changes), default=0.0)
    settling = [each.usual_horizon for each in (scenario.growth, scenario.recruitment) if each]
    if any(settling):
        return max(after_changes, *settling)
    if spec.moves:  # its figures depend on its horizon, which is therefore not rounded
        decisions = 100 * (scenario.adapt.every or run.period or 0.0) * spec.adapts
        return after_logs if logs else max(after_changes, decisions) or _MOVING_CUSTOMERS / rate
    if logs:
        return _rounded(after_logs, run.period)
    if layout.discount_rate:
        return _rounded(-math.log(_DISCOUNT_TAIL) / layout.discount_rate, run.period)
    wanted = max(_FIRST_CUSTOMERS, 100 * len(layout.streams))
    allowed = most_customers(spec) / (run.replications or REPLICATIONS)
    return _rounded(min(wanted, allowed) / rate, run.period)


def paired_size(spec: RunSpec, horizon: float, replications: int, seed: int) -> Size:
    """Return a first round of a given length, which replaces what ``[run]`` asks for."""
    settings = {"horizon": horizon, "seed": seed, "replications": None, "precision": None}
    if not spec.moves:
        settings["period"] = horizon  # nobody reads the timeline of a steady paired run
    scenario = replace(spec.scenario, run=spec.scenario.run.model_copy(update=settings))
    return Size(with_horizon(replace(spec, scenario=scenario, paired=True), horizon), replications)


def _rounded(horizon: float, period: float | None) -> float:
    if period:
        return math.ceil(horizon / period - 1e-9) * period
    unit = 10.0 ** (math.floor(math.log10(horizon)) - 1)
    return float(f"{math.ceil(horizon / unit - 1e-9) * unit:.2g}")


def _most_periods(spec: RunSpec) -> int:
    return min(limits.PERIODS, limits.TIMELINE_CELLS // len(spec.first_layout.metrics))


def _check_limits(size: Size) -> None:
    spec = size.spec
    limit = limits.CUSTOMERS if spec.scenario.run.horizon else max(10 * most_customers(spec), 10**7)
    if spec.engine == "agents":
        limit = min(limit, limits.CUSTOMERS_ON_AGENTS)
    growth = spec.scenario.growth
    if growth and spec.engine == "agents" and growth.population > limits.POPULATION_ON_AGENTS:
        raise InputError(
            f"growth.population: the agents engine holds up to {limits.POPULATION_ON_AGENTS:,}. "
            "Model a part of the market, or use the compiled engine."
        )
    if spec.sign_ups > limits.SIGN_UPS:
        raise InputError(
            f"growth.providers.churn: providers could quit and sign up again {spec.sign_ups:.3g} "
            f"times in one replication, and the limit is {limits.SIGN_UPS:,}. Lower it, or shorten "
            "run.horizon."
        )
    if size.customers > limit:
        raise InputError(
            f"run.horizon: {size.replications:,} replications of {spec.horizon:g} would bring "
            f"{size.customers:.3g} customers, and the limit for this run is "
            f"{limit:.0e}. Use a shorter horizon or fewer replications."
        )
    if spec.horizon / spec.period > _most_periods(spec) + 0.5:
        raise InputError(
            f"run.period: that makes {spec.horizon / spec.period:,.0f} periods, and the limit "
            f"for this market is {_most_periods(spec):,}. Use a longer period."
        )


def python_seconds(spec: RunSpec) -> float:
    """Return a rough cost of one replication outside the kernel, in seconds.

    It is a formula and not a timing, since budgets depend on it and results must be reproducible.
    """
    rows = len(spec.first_layout.streams)
    floor = spec.customers * 8e-6 if spec.engine == "agents" else 0.0
    epochs = len(spec.schedule.epochs)  # where agents adapt, no layout is kept for the next run
    steps = len(spec.policy_ends) + 2 * epochs if spec.adapts else epochs
    steps += len(spec.step_ends) // 3 if spec.follows_users else 0
    steps += len(spec.step_ends) // 3 if spec.scenario.recruitment else 0
    strategy = steps * (5e-4 + 5e-5 * rows) + 2e-5 * spec.sign_ups
    return 1.5e-3 + 2e-4 * rows + floor + strategy


def _replications_to_settle(spec: RunSpec, replications: int, customers: float) -> int:
    """Return the replications of the next round for a promise in doubt, or as many as before.

    The budget is ``run.max_customers``, or else an estimated few seconds of work. The
    ``replications`` so far had ``customers`` in all.
    """
    each = max(customers / replications, 1.0)
    affordable = most_customers(spec) / each
    if spec.scenario.run.max_customers is None:
        runs = 2 if spec.adapts else 1  # each is repeated with no change of policy
        seconds = runs * (python_seconds(spec) + KERNEL_SECONDS * each)
        affordable = min(affordable, _SETTLING_SECONDS / seconds)
    wanted = math.floor(min(3 * replications, affordable, limits.REPLICATIONS))
    return wanted if wanted >= 1.3 * replications else replications


def settling_size(size: Size, customers: float, spent: float) -> Size | None:
    """Return the next round for a promise in doubt; None if the size is fixed or the budget out."""
    spec, run = size.spec, size.spec.scenario.run
    factor = _replications_to_settle(spec, size.replications, customers) / size.replications
    if run.replications is None:
        return Size(spec, round(factor * size.replications)) if factor > 1 else None
    return next_size(size, factor, customers, spent)


def next_size(size: Size, wanted: float, customers: float, spent: float) -> Size | None:
    """Return a round ``wanted`` times as large, or as near as the budget allows; None if it is out.

    A steady market gets a longer horizon, which also shrinks the bias of the empty start. One
    whose horizon is given gets more replications. ``customers`` were in the last round.
    """
    spec, run = size.spec, size.spec.scenario.run
    factor = min(wanted, (most_customers(spec) - spent) / max(customers, 1) / 1.1)
    if _may_lengthen(spec):
        longest = _most_periods(spec) * run.period if run.period else math.inf
        longer = min(factor, longest / spec.horizon)
        if longer >= 1.3:
            horizon = min(_rounded(spec.horizon * longer, run.period), longest)
            return Size(with_horizon(spec, horizon), size.replications)
    replications = min(math.floor(size.replications * factor), limits.REPLICATIONS)
    if run.replications is not None or replications < 1.3 * size.replications:
        return None
    return Size(spec, replications)
