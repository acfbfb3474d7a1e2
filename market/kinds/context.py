"""What a kind may use when it creates its strategic agents."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from agents.strategic.strategist import PartView, Strategist
from analytics.ledger import Period
from market.kinds.base import given
from market.schema.adapt import Adapt
from market.schema.fields import Section
from market.schema.promises import Promise
from policies.adaptive.estimation import Estimation
from policies.adaptive.forecasting import Foresight
from policies.adaptive.hours import Calendar
from policies.adaptive.keeping import Limit, PromiseKeeper
from policies.adaptive.state import Policy
from policies.layout import Layout

Market = TypeVar("Market")
Held = TypeVar("Held", bound=Section)
Role = TypeVar("Role", bound=Strategist)


class Host(Protocol):
    """What a kind needs of the model in which its agents live."""

    calendar: Calendar
    current_policy: Policy
    layout: Layout
    strategists: list[Strategist]
    observed: Period | None

    @property
    def dictated(self) -> dict[str, object]: ...

    @property
    def adapt(self) -> Adapt: ...

    @property
    def promises(self) -> tuple[Promise, ...]: ...

    def class_for(self, role: type[Role]) -> type[Role]: ...


@dataclass(frozen=True)
class AgentContext(Generic[Market, Held]):
    """A whole model, or one part of a marketplace.

    Attributes:
        belief: The market as it was planned for.
        held: What is held of the policy at the start.
        terms: Returns the parameters now in force. Agents take from it only their own prices,
            costs and tastes, never a rate.
    """

    model: Host
    belief: Market
    held: Held
    terms: Callable[[], Market]
    view: PartView = field(default_factory=PartView)

    @property
    def adapt(self) -> Adapt:
        return self.model.adapt

    @property
    def policy(self) -> Policy:
        """The policy that is in force in this market or part."""
        return self.model.current_policy.part(self.view.part)

    def held_now(self, *but: str) -> dict[str, Any]:
        """Return what is held as a solver's arguments, as last scheduled or changed by hand."""
        dictated, prefix = self.model.dictated, self.view.prefix
        return {key: dictated.get(prefix + key, x) for key, x in given(self.held, *but).items()}

    def estimation(self, server_cost: float | None = None, service_time: float = 0.0) -> Estimation:
        """Return how the operator estimates demand.

        One who forecasts looks a period ahead, or further if it recruits at a ``server_cost``.
        """
        adapt = self.adapt
        if adapt.operator != "forecast":
            return Estimation(adapt.smoothing)
        if server_cost is None:
            return Estimation(adapt.smoothing, Foresight())
        idle_time = 2 * adapt.change_cost / (server_cost or math.inf)
        foresight = Foresight(adapt.hiring_delay + 1, idle_time, service_time)
        return Estimation(adapt.smoothing, foresight)

    def keeper(self, own_name: Callable[[str], str | None]) -> PromiseKeeper:
        """Return the keeper of the operator's promises. Only one who forecasts staffs for any.

        ``own_name`` gives a metric's name in the operator's theory, or None if it is not its own.
        """
        promises = self.model.promises if self.adapt.operator == "forecast" else ()
        limits = [
            Limit(each.metric, name, each.relative_excess)
            for each in promises
            if (name := own_name(each.metric)) is not None
        ]
        return PromiseKeeper(limits)

    def add_agent(self, role: type[Role], name: str, *args: object, **kwargs: object) -> Role:
        """Add a strategic agent, of the user's subclass of ``role`` if there is one."""
        model = self.model
        create: Callable[..., Role] = model.class_for(role)
        agent = create(model, self.view.prefix + name, *args, **kwargs)
        agent.view = self.view
        model.strategists.append(agent)
        return agent
