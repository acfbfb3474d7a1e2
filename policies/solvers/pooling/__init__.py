"""Capacity sharing and cost allocation among firms, after Yu, Benjaafar and Gerchak."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.games.game import EXACT_PLAYERS, TOLERANCE
from analytics.games.nucleolus import LeastCore, least_core, nucleolus
from analytics.games.partition import Partition, cheapest_partition
from analytics.games.shapley import shapley_value
from analytics.theory.pooling.conditions import Condition, sufficient_conditions
from analytics.theory.pooling.market import PoolingMarket
from policies.solvers.pooling.game import CoreCheck, PoolingGame
from policies.solvers.pooling.plan import CapacityPlan, alone_costs, approximations, best_plan
from policies.solvers.pooling.rules import paper_shares, proportional_shares

Rule = Literal["paper", "shapley", "nucleolus", "proportional"]


@dataclass(frozen=True)
class Allocation:
    """One rule's split of the whole cost.

    Attributes:
        rule: The rule. Under priority, ``paper`` is the Shapley value.
        shares: Each firm's whole cost, its delay included. They sum to the plan's total.
        core: Whether any coalition would leave.
        standard_errors: Those of a sampled Shapley value. None if the shares are not sampled.
    """

    rule: Rule
    shares: tuple[float, ...]
    core: CoreCheck
    standard_errors: tuple[float, ...] | None = None


@dataclass(frozen=True)
class PoolingSolution:
    """A solved pooling market. Figures by firm are in the market's order.

    Attributes:
        plan: The capacity and orders when all the firms share, even if they would rather not.
        allocation: The split of that plan's cost.
        rejected: The paper's shares, if ``auto`` passed them over for the nucleolus.
        payments: What each firm pays for capacity: its share less its own delay cost. A negative
            payment is compensation from the others.
        alone_costs: Each firm's least cost with a facility of its own.
        core_empty: Whether every split leaves some coalition better off outside. None if unknown.
        least_core: Given if the core is empty and every coalition was listed.
        partition: Who should share with whom: everyone, unless the core is empty.
        partition_costs: The cost of each of those groups.
        conditions: The paper's sufficient conditions that apply.
        sampled: Whether the verdicts or the shares rest on a sample of coalitions.
        notes: Sentences for the user on whatever qualifies the answer.
    """

    plan: CapacityPlan
    allocation: Allocation
    rejected: Allocation | None
    payments: tuple[float, ...]
    alone_costs: tuple[float, ...]
    core_empty: bool | None
    least_core: LeastCore | None
    partition: tuple[tuple[str, ...], ...]
    partition_costs: tuple[float, ...]
    conditions: tuple[Condition, ...]
    sampled: bool
    notes: tuple[str, ...]


def solve(
    market: PoolingMarket,
    *,
    capacity: float | None = None,
    allocation: Rule | Literal["auto"] | None = None,
) -> PoolingSolution:
    """Plan the shared facility and split its cost.

    Args:
        market: The parameters that the planner assumes.
        capacity: Held if given. It binds only the facility that all the firms share: a coalition
            that leaves buys its own best capacity. If it cannot carry the load there is no game
            to judge, so the shares are proportional and the core verdicts are None.
        allocation: The rule. The default, ``auto``, is the paper's, or the nucleolus if the
            paper's shares are outside the core.

    Raises:
        InputError: If the market is too large, or has no theory.
    """
    if allocation == "nucleolus" and len(market.firms) > EXACT_PLAYERS:
        raise InputError(
            f"policy.allocation: the nucleolus is limited to {EXACT_PLAYERS} firms, and there are "
            f'{len(market.firms)}. Use "paper", "shapley" or "proportional".'
        )
    grand = GrandCoalition(market, capacity)
    chosen, rejected = grand.choose(allocation)
    core_empty, least, partition = grand.stability(chosen)
    sampled = grand.is_sampled(chosen)
    return PoolingSolution(
        plan=grand.plan,
        allocation=chosen,
        rejected=rejected,
        payments=tuple(grand.payments(chosen).tolist()),
        alone_costs=tuple(grand.alone_costs.tolist()),
        core_empty=core_empty,
        least_core=least,
        partition=tuple(grand.game.named(group) for group in partition.groups),
        partition_costs=partition.costs,
        conditions=grand.conditions,
        sampled=sampled,
        notes=grand.notes(sampled),
    )


class GrandCoalition:
    """A plan for all the firms, with the game that is played over its cost."""

    def __init__(self, market: PoolingMarket, capacity: float | None) -> None:
        self.market, self.held = market, capacity is not None
        self.plan = best_plan(market, capacity)
        self.game = PoolingGame(market, self.plan.total_cost)
        self.overloaded = self.held and not self.plan.outcome.stable

    @cached_property
    def alone_costs(self) -> Floats:
        return alone_costs(self.market)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return sufficient_conditions(self.market)

    @property
    def proven(self) -> bool:
        """Whether a theorem says that the core is not empty."""
        return not self.held and any(each.holds and each.proves_core for each in self.conditions)

    def choose(self, rule: Rule | Literal["auto"] | None) -> tuple[Allocation, Allocation | None]:
        """Return the split of the cost, and the paper's if ``auto`` passed that over."""
        if self.overloaded:
            shares = tuple(proportional_shares(self.market, self.plan).tolist())
            return Allocation("proportional", shares, CoreCheck(None)), None
        if rule is not None and rule != "auto":
            return self.allocate(rule), None
        paper = self.allocate("paper")
        if paper.core.in_core is False and self.game.listed:
            return self.allocate("nucleolus"), paper
        return paper, None

    def allocate(self, rule: Rule) -> Allocation:
        game, errors = self.game, None
        if rule == "proportional":
            shares = proportional_shares(self.market, self.plan)
        elif rule == "nucleolus":
            shares = nucleolus(game.table)
        elif rule == "paper" and self.market.discipline == "fcfs":
            shares = paper_shares(self.market, self.plan)
        elif game.listed:
            shares = shapley_value(game.table)
        else:
            shares, standard_errors = game.sampled_shapley()
            errors = tuple(standard_errors.tolist())
        core = CoreCheck(True) if self._settled(rule) else game.check(shares)
        return Allocation(rule, tuple(shares.tolist()), core, errors)

    def payments(self, chosen: Allocation) -> Floats:
        if self.overloaded:
            loads = self.market.loads
            return self.market.capacity_cost * self.plan.capacity * loads / loads.sum()
        return np.array(chosen.shares) - self.plan.outcome.delay_costs

    def stability(self, chosen: Allocation) -> tuple[bool | None, LeastCore | None, Partition]:
        """Return whether the core is empty, the least core if so, and who should share."""
        game = self.game
        together = Partition((tuple(range(game.players)),), (game.total,))
        if self.overloaded:
            return None, None, together
        if self.proven or chosen.core.in_core:
            return False, None, together
        if game.listed:
            least = least_core(game.table)
            if least.core_empty:
                return True, least, cheapest_partition(game.table)
            return False, None, together
        cheapest = min(self._splits(chosen), key=lambda split: sum(split.costs))
        if sum(cheapest.costs) < game.total * (1 - TOLERANCE):
            return True, None, cheapest
        return None, None, together

    def is_sampled(self, chosen: Allocation) -> bool:
        return not (self.game.listed or self.overloaded or self._settled(chosen.rule))

    def notes(self, sampled: bool) -> tuple[str, ...]:
        notes, outcome = list(approximations(self.market)), self.plan.outcome
        missed = [firm.name for firm in outcome.firms if firm.promise_kept is False]
        if self.overloaded:
            notes.append(f"There is no steady state and no core to check: {outcome.instability}.")
        elif not outcome.stable:
            notes.append(
                "The cheapest capacity only equals the arriving work, so the queue never settles "
                "for the firms that have no delay cost and no service level. Give them one, or "
                "hold policy.capacity."
            )
        elif missed:
            more = f" and {len(missed) - 5} more" if len(missed) > 5 else ""
            notes.append(f"The capacity misses the service level of {', '.join(missed[:5])}{more}.")
        if sampled:
            notes.append(
                f"With over {EXACT_PLAYERS} firms, coalitions are sampled. The check can find one "
                "that would leave but cannot rule one out, a Shapley value is an estimate, and "
                "there may be a cheaper partition."
            )
        return tuple(notes)

    def _settled(self, rule: Rule) -> bool:
        """Say whether a theorem stands in for a check that could only be sampled."""
        return rule == "paper" and not self.game.listed and self.proven

    def _splits(self, chosen: Allocation) -> list[Partition]:
        """List the partitions that a sampled game tries: all alone, and the leavers apart."""
        alone = tuple((index,) for index in range(self.game.players))
        splits = [Partition(alone, tuple(self.alone_costs.tolist()))]
        if chosen.core.leavers:
            leaving = np.isin(self.market.names, chosen.core.leavers)
            sides = np.array([leaving == leaving[0], leaving != leaving[0]])
            groups = tuple(tuple(np.flatnonzero(side).tolist()) for side in sides)
            splits.append(Partition(groups, tuple(self.game.costs(sides).tolist())))
        return splits
