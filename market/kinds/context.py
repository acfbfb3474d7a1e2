"""What a kind may use when it hires its strategic agents."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from agents.strategic.strategist import PartView, Strategist
from market.schema.adapt import Adapt
from policies.layout import Layout

Role = TypeVar("Role", bound=Strategist)


class Host(Protocol):
    """What a kind needs of the model in which its agents live."""

    policy: dict[str, Any]
    layout: Layout
    strategists: list[Strategist]

    @property
    def adapt(self) -> Adapt: ...

    def class_for(self, role: type[Role]) -> type[Role]: ...


@dataclass(frozen=True)
class AgentContext:
    """A whole model, or one part of a marketplace.

    Attributes:
        belief: The market as it was planned for.
        held: What is held of the policy.
        terms: Returns the parameters now in force. Agents take from it only their own prices,
            costs and tastes, never a rate.
    """

    model: Host
    belief: Any
    held: Any
    terms: Callable[[], Any]
    view: PartView = field(default_factory=PartView)

    @property
    def adapt(self) -> Adapt:
        return self.model.adapt

    def current(self, key: str) -> Any:
        """Return a decision that is in force."""
        return self.model.policy[self.view.prefix + key]

    def hire(self, role: type[Role], name: str, *args: Any, **kwargs: Any) -> Role:
        """Add a strategic agent, of the user's subclass of ``role`` if there is one."""
        model = self.model
        agent = model.class_for(role)(model, self.view.prefix + name, *args, **kwargs)
        agent.view = self.view
        model.strategists.append(agent)
        return agent
