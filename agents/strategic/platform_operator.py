"""The operator: sets a platform's size, payout, price or thresholds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from agents.strategic.hiring import Staffer
from agents.strategic.strategist import Strategist
from analytics.errors import InputError
from policies.adaptive.replanning import Planner, Proposal
from policies.adaptive.state import AgentState

PAYBACK_PERIODS = 10


@dataclass(eq=False, repr=False)
class PlatformOperator(Strategist):
    """Adopts its planner's proposals that earn back their cost in ten periods, or keep a promise.

    Args:
        planner: None if it keeps to the plan.
        terms: Returns the prices and costs now in force.
        change_cost: What it pays for each server recruited or released, and each other change.
        recruiter: Hires and releases servers, if the operator decides their number.
    """

    facility = ""  # the one that it runs, if it does not run the whole market

    planner: Planner | None = None
    terms: Callable[[], Any] = lambda: None
    change_cost: float = 0.0
    recruiter: Staffer | None = None

    def step(self) -> None:
        if self.planner is None:
            return
        period, state = self.period, self.shared_state(AgentState)
        try:
            proposal = self.planner.review(period, self.current, state, self.terms())
        except InputError:  # its estimates describe a market that has no best policy
            proposal = None
        spent = 0.0 if proposal is None else self._consider(proposal, period.length)
        rate = spent / period.length  # it is paid over the next period
        if rate != state.spending.get(self.facility):
            self.set_shared_state(replace(state, spending={**state.spending, self.facility: rate}))
        if self.recruiter is not None:
            self.recruiter.fill_posts(self)

    def _consider(self, proposal: Proposal, period_length: float) -> float:
        """Adopt a proposal if it pays, and return what that costs."""
        changes = {key: new for key, new in proposal.changes.items() if new != self.current(key)}
        moves = float(bool(changes))
        if self.recruiter is not None and proposal.servers is not None:
            moves += abs(self.recruiter.reachable(proposal.servers) - self.recruiter.wanted)
        cost = moves * self.change_cost
        needed = self.recruiter is not None and proposal.needed > self.recruiter.wanted
        pays = not cost or proposal.gain * PAYBACK_PERIODS * period_length > cost
        if not (moves and (pays or needed)):
            return 0.0
        for key, value in changes.items():
            self.decide(key, value, proposal.why)
        if self.recruiter is not None and proposal.servers is not None:
            self.recruiter.want(proposal.servers, f"{proposal.why}, {_why_so_many(proposal)}")
        return cost

    def announce(self, key: str, before: int, after: int, why: str) -> None:
        """Log a step that is no decision of the policy."""
        self.model.write_log(self.name, self.view.prefix + key, before, after, why)


def _why_so_many(proposal: Proposal) -> str:
    if proposal.needed and proposal.needed == proposal.servers:
        return f"so it takes {proposal.needed:,} to keep the promises"
    return f"so the number that pays best is {proposal.servers:,}"
