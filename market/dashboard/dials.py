"""What can be adjusted while a market runs: its demand, its prices and its decisions."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from market.dashboard.watch import Watch
from market.kinds.marketplace.schema import Market
from market.scenario.scenario import PART_SETTING, decision_of, numeric_keys
from market.schema.document import get_key
from market.schema.fields import Mark, marked_keys

_MOST, _MOST_OF_EACH = 6, 4
_NOTCHES = 20  # in its opening value


@dataclass(frozen=True)
class Dial:
    """A number that can be set from a tenth of its opening value to three times its highest.

    Attributes:
        key: As ``[[changes]]`` write it.
        peak: The highest that ``[[changes]]`` take it.
    """

    key: str
    start: float
    peak: float = 0.0

    @property
    def step(self) -> float:
        notch = float(f"{self.start / _NOTCHES:.1g}")
        return max(round(notch), 1) if isinstance(self.start, int) else notch

    def ends(self, value: float) -> tuple[float, float]:
        """Return the least and the most, which take in ``value``."""
        low = self.step * (1 if isinstance(self.start, int) else 2)
        low *= not self.key.endswith(("bonus", "marketing"))  # which can stop altogether
        high = self.step * math.ceil(max(3 * self.start, 1.5 * self.peak) / self.step)
        return low * (value >= low), high * 2 ** math.ceil(math.log2(max(value / high, 1)))

    def reading(self, watch: Watch) -> float:
        """Return its value at this moment."""
        value = watch.value_of(model_key(self.key))
        if not (isinstance(value, int | float) and math.isfinite(value)):
            return self.start
        return round(value) if isinstance(self.start, int) else float(f"{value:.4g}")


def model_key(key: str) -> str:
    """Return a dial's key as `MarketModel.change` takes it."""
    return f"policy.{decision}" if (decision := decision_of(key)) else key


def scenario_key(key: str) -> str:
    """Return a dial's key as `load` takes it."""
    return key if key.startswith(("policy.", "growth.")) else f"market.{key}"


def dials_of(watch: Watch, moved: Collection[str] = ()) -> list[Dial]:
    """Return the first few dials of the market and of the policy, and any that were ``moved``."""
    spec, groups = watch.model.spec, (_market_dials(watch), _policy_dials(watch))
    market, policy = ([x for x in dict.fromkeys(each) if 0 < x.start < math.inf] for each in groups)
    # Hiring is all that some operators do, so it is left to one who adapts.
    hires = watch.scenario.adapt.operator != "fixed"
    free = [each for each in policy if not (hires and each.key == "policy.servers")]
    first = [*market[:_MOST_OF_EACH], *free[:_MOST_OF_EACH]][:_MOST]
    dials = [each for each in (*market, *policy) if each in first or each.key in moved]
    moving, times = {each.key for each in spec.scenario.changes}, spec.period_middles
    return [
        replace(x, peak=float(spec.schedule.curve(x.key, times).max())) if x.key in moving else x
        for x in dials
    ]


def _market_dials(watch: Watch) -> Iterator[Dial]:
    spec = watch.model.spec
    streams = spec.kind.lay_out(watch.scenario.actual, spec.policy).streams
    document = watch.scenario.actual.model_dump()
    if growth := watch.scenario.growth:
        streams = tuple(each for each in streams if each.demand_key != growth.key)
        yield Dial("growth.marketing", growth.marketing)
        yield Dial("growth.visit_rate", growth.mean_visit_rate)
    if recruitment := watch.scenario.recruitment:
        yield Dial("growth.providers.marketing", recruitment.marketing)
    for key, rate in {stream.demand_key: stream.rate for stream in streams}.items():
        if key and not isinstance(given := get_key(document, key), list):
            # Demand that is left out is ample, and the stream has it.
            yield Dial(key, given or rate)
    prices = marked_keys(watch.scenario.actual, Mark.PRICE)
    prices |= marked_keys(watch.scenario.actual, Mark.ADJUSTABLE)
    for key, value in numeric_keys(watch.scenario.actual).items():
        if key in prices and not PART_SETTING.match(key):
            yield Dial(key, value)


def _policy_dials(watch: Watch) -> Iterator[Dial]:
    spec = watch.model.spec
    policy = spec.first_policy
    prices = [key for key in policy if key.rpartition(".")[2] in ("price", "payout")]
    variables = spec.kind.decision_variables(watch.scenario.actual, policy)
    market = watch.scenario.actual
    parts = {part.name for part in market.parts} if isinstance(market, Market) else set()
    scheduled = filter(None, (decision_of(each.key) for each in watch.scenario.changes))
    for key in (*scheduled, *prices, *(variable.decision for variable in variables)):
        part, _, own = key.partition(".")
        # A part has no spare room for more servers.
        if type(policy.get(key)) in (int, float) and not key.endswith(".servers"):
            stated = f"parts.{part}.policy.{own}" if own and part in parts else f"policy.{key}"
            yield Dial(stated, policy[key])
