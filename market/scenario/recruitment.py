"""Reading and checking ``[growth.providers]``."""

from collections.abc import Collection, Iterable
from typing import Any

from analytics.errors import InputError
from market.base.messages import validate
from market.kinds.base import Kind
from market.schema.recruitment import GrowthOfProviders, Recruitment

# Keys that cannot change during a run that recruits its providers, and why.
FIXED_FOR_A_RUN = {
    "providers": "with [growth.providers], market.providers is all who ever could work",
    "growth.providers.signed_up": "growth.providers.signed_up is only the start",
}


def without_users(table: object) -> GrowthOfProviders | None:
    """Return a ``[growth]`` that has providers and no key about users; None for any other."""
    if not isinstance(table, dict) or table.get("providers") is None:
        return None
    has_users = table.keys() - GrowthOfProviders.model_fields.keys()
    return None if has_users else validate(GrowthOfProviders, table, "growth")


def check_recruitment(
    recruitment: Recruitment, kind: Kind, worlds: Iterable[Any], moving: Collection[str]
) -> None:
    """Refuse it for another kind, and where it is at odds with the market or its changes."""
    kind.recruiting()
    for world in worlds:
        if recruitment.signed_up > world.providers:
            raise InputError(
                f"growth.providers.signed_up: there are only {world.providers:,} providers. Lower "
                "it, or raise market.providers."
            )
    if not (
        recruitment.signed_up or recruitment.marketing or "growth.providers.marketing" in moving
    ):
        raise InputError(
            "growth.providers.signed_up: nobody would ever work. Give some, or "
            "growth.providers.marketing."
        )
    for key in (key for key in moving if key in FIXED_FOR_A_RUN):
        raise InputError(
            f"changes: {FIXED_FOR_A_RUN[key]}. Move growth.providers.marketing instead."
        )
