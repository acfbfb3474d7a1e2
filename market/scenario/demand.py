"""Under ``[growth]``, the demand that users bring takes the place of the stated one."""

from typing import TypeVar

from analytics.errors import InputError
from market.base import limits
from market.base.messages import suggest, validate
from market.kinds.base import Kind
from market.schema.document import Document, set_key
from market.schema.fields import Variability
from market.schema.growth import GrowthSettings

World = TypeVar("World", bound=Variability)


def with_rate_filled_in(market: Document, kind: Kind, growth: GrowthSettings) -> Document:
    """Return ``[market]`` with the first users' demand, if it leaves out the kind's main rate."""
    key = _plain(growth.key) if growth.key else next(iter(kind.demand_keys), "")
    if growth.users and key in kind.market.model_fields:
        return {key: growth.opening_demand(growth.users)} | market
    return market


def with_demand_key(growth: GrowthSettings, kind: Kind, world: Variability) -> GrowthSettings:
    """Return ``growth`` with the key of the demand that it drives, as the schema spells it."""
    demands = kind.demands(world)
    if growth.key is None:
        found = [key for key in demands if demands[key]] if len(demands) > 1 else list(demands)
        problem = "this market has no one main demand, so name the one that users bring"
    else:
        wanted = _plain(growth.key)
        found = (
            [wanted] if wanted in demands else [k for k in demands if k.lower() == wanted.lower()]
        )
        problem = f'users cannot bring "{growth.key}"'
    if len(found) != 1:
        raise InputError(f"growth.key: {problem}. {suggest(growth.key or '', demands)}")
    return growth.model_copy(update={"key": found[0]})


def _plain(key: str) -> str:
    return key.strip().removeprefix("market.").removeprefix("actual.")


def replaced_by_users(world: Variability, growth: GrowthSettings, users: float) -> dict[str, float]:
    """Return the keys of a market that so many users decide, with their values.

    Their visits are a Poisson process. With no users the stated rate stays, to plan for.
    """
    assert growth.key is not None
    values = {growth.key: min(growth.opening_demand(users), limits.LARGEST)} if users else {}
    path, row = growth.key.split(".")[:-1], world
    if path[:1] == ["parts"]:
        row = next(each for each in world.parts if each.name == path[1])  # type: ignore[attr-defined]
    if not row.has_second_demand:  # which would share its arrival_scv
        values[".".join([*path, "arrival_scv"])] = 1.0
    return values


def with_values(world: World, values: dict[str, float]) -> World:
    """Return a market with other values at some dotted keys."""
    document = world.model_dump(exclude_none=True)
    for key, value in values.items():
        set_key(document, key, value)
    return validate(type(world), document, "market")
