"""The true parameters of one replication: those of the schedule, and those set by hand."""

from analytics.errors import InputError
from market.base.messages import validate
from market.model.run_spec import RunSpec
from market.model.schedule import Values, rounded_rate
from market.scenario.recruitment import FIXED_FOR_A_RUN
from market.schema.document import get_key, set_key
from market.schema.fields import Variability
from market.schema.growth import KEYS_OF_DIFFERENCES, GrowthSettings
from market.schema.recruitment import Recruitment

_PROVIDERS = "growth.providers."
_OF_THE_START = ("growth.key", "growth.users", "growth.cash", "growth.providers")


class Conditions:
    """The market and its growth at any time.

    Attributes:
        settings: What was set by hand, by its key of ``[market]`` or as ``growth.KEY``.
    """

    def __init__(self, spec: RunSpec) -> None:
        self._spec, self._schedule = spec, spec.schedule
        self.settings: dict[str, object] = {}

    def growth(self, time: float) -> GrowthSettings | None:
        """Return the keys of ``[growth]`` at a time."""
        growth = self._schedule.growth(self._schedule.values_at(time))
        changed = {k.removeprefix("growth."): v for k, v in self.settings.items() if _of_users(k)}
        if not (growth and changed):
            return growth
        document = growth.by_means().model_dump() | changed
        return validate(GrowthSettings, document, "growth").differing_like(growth)

    def recruitment(self, time: float) -> Recruitment | None:
        """Return the keys of ``[growth.providers]`` at a time."""
        found = self._schedule.recruitment(self._schedule.values_at(time))
        changed = {
            k.removeprefix(_PROVIDERS): v
            for k, v in self.settings.items()
            if k.startswith(_PROVIDERS)
        }
        if not (found and changed):
            return found
        return validate(Recruitment, found.model_dump() | changed, "growth.providers")

    def with_users(self, values: Values, users: float, time: float) -> Values:
        """Return ``values`` with the demand of so many weighted users, rounded so as to recur."""
        stated, growth = self._spec.scenario.growth, self.growth(time)
        if not (stated and growth):
            return values
        rate = rounded_rate(users * growth.mean_visit_rate, stated.mean_visit_rate)
        return self._schedule.with_demand(values, rate)

    def world(self, values: Values) -> Variability:
        """Return the market with the moving keys at ``values``."""
        world = self._schedule.world(values)
        if not self.settings:
            return world
        document = world.model_dump(exclude_none=True)
        for key, value in self.settings.items():
            if not _is_growth(key):
                set_key(document, key, value)
        return validate(type(world), document, "market")

    def set(self, key: str, value: object, time: float) -> object:
        """Set a key by hand, and return the value that it had at that time."""
        growth, recruitment = self.growth(time), self.recruitment(time)
        if recruitment and key in FIXED_FOR_A_RUN:
            raise InputError(f"{key}: {FIXED_FOR_A_RUN[key]}. Change growth.providers.marketing.")
        table = recruitment if key.startswith(_PROVIDERS) else growth
        if key in _OF_THE_START or (_is_growth(key) and not table):
            raise InputError(f"{key}: that cannot be set during a run. Give it in the scenario.")
        if key.startswith(KEYS_OF_DIFFERENCES) or (_is_growth(key) and isinstance(value, dict)):
            raise InputError(
                f"{key}: how users differ cannot change during a run. Set growth.visit_rate or "
                "growth.churn to a number, which scales every user's own rate."
            )
        if growth and key == growth.key:
            raise InputError(f"{key}: users bring this demand. Change growth.visit_rate.")
        world = self.world(self._schedule.at(time)[0])
        users = growth.by_means().model_dump() if growth else {}
        stated = {"growth": users | {"providers": recruitment and recruitment.model_dump()}}
        before = get_key(world.model_dump() | stated, key)
        self.settings = self.settings | {key: value}
        return before

    def spelt_out(self) -> dict[str, str]:
        """Return each key that was set, as a scenario spells it."""
        return {key: key if _is_growth(key) else f"actual.{key}" for key in self.settings}


def _is_growth(key: str) -> bool:
    return key.startswith("growth.")


def _of_users(key: str) -> bool:
    return _is_growth(key) and not key.startswith(_PROVIDERS)
