"""The ``[adapt]`` section: which agents adapt their decisions, and how fast."""

from collections.abc import Iterator
from typing import Annotated, Literal

from market.schema.fields import Lower, NonNegative, Positive, Section, Whole, key
from market.schema.usage import Unused, Usage

ROLES = ("joiners", "operator", "providers", "owner", "firms")
_USED_BY = {
    "every": ROLES,
    "smoothing": ("operator", "providers", "owner", "firms"),
    "learning_rate": ("joiners", "owner"),
    "hiring_delay": ("operator",),
    "change_cost": ("operator",),
    "provider_spread": ("providers",),
}


class Adapt(Section):
    """What agents decide, on what they have observed since their last decision."""

    joiners: Annotated[Literal["fixed", "learn"], Lower] = key(
        "learn: they move their joining probability by the utility that they experienced.",
        "fixed",
        label="customers' behaviour",
    )
    operator: Annotated[Literal["fixed", "replan", "forecast"], Lower] = key(
        "replan: it estimates demand, then resets size, payout, price or thresholds. forecast: it "
        "also looks ahead, works off a backlog, and staffs to keep the promises.",
        "fixed",
        label="operator's behaviour",
    )
    providers: Annotated[Literal["fixed", "choose"], Lower] = key(
        "choose: they join or leave as membership pays.", "fixed", label="providers' behaviour"
    )
    owner: Annotated[Literal["fixed", "replan"], Lower] = key(
        "replan: it re-quotes price, promised wait and priority, and demand answers real waits.",
        "fixed",
        label="owner's behaviour",
    )
    firms: Annotated[Literal["fixed", "choose"], Lower] = key(
        "choose: they form and leave coalitions as their shares compare with other options.",
        "fixed",
        label="firms' behaviour",
    )
    every: Positive | None = key(
        "The time between agents' decisions. It is run.period if left out.",
        None,
        label="time between decisions",
        unit="time",
    )
    smoothing: Positive = key(
        "The weight of the latest observation in every estimate; 1 forgets all before it.",
        0.3,
        label="weight of the latest observation",
        le=1,
    )
    learning_rate: Positive = key(
        "How far joiners move at one decision.", 0.1, label="learning rate", le=1
    )
    hiring_delay: Whole = key(
        "The time from recruiting a server to its first day, in multiples of adapt.every.",
        1,
        label="hiring delay",
        unit="decision intervals",
        ge=0,
        le=100_000,
    )
    change_cost: NonNegative = key(
        "What each server recruited or released costs, and each other change of a decision: by an "
        "operator, or else by a schedule.",
        0.0,
        label="cost of a change",
        unit="money",
    )
    provider_spread: NonNegative = key(
        "How far choosing providers differ: their waiting costs lie evenly within this share of "
        "the stated one.",
        0.2,
        label="spread of providers' costs",
        unit="share",
        le=1,
    )

    @property
    def active(self) -> tuple[str, ...]:
        """The roles that are not fixed."""
        return tuple(role for role in ROLES if getattr(self, role) != "fixed")

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        """Yield the settings that no active role uses."""
        for name, roles in _USED_BY.items():
            if usage.roles.isdisjoint(roles):
                yield Unused(
                    f"adapt.{name}",
                    f'it applies only while adapt.{" or adapt.".join(roles)} is not "fixed". Set '
                    "such a role, or remove this.",
                )
