"""Who has the highest score, in the kernel.

A score that can change with time is asked for everyone who waits, at each pick. A fixed one is
asked once, and the lane's customers are also kept in a pairing heap (Fredman, Sedgewick, Sleator
and Tarjan, 1986). A customer in it links to its first ``child``, its ``next`` sibling, and its
``previous`` sibling or else its parent.
"""

import math

import numpy as np

from analytics.distributions import Floats
from market.engines.compiled.numba_internals import kernel, subroutine
from market.engines.compiled.routes import shared_head
from market.engines.compiled.rule_calls import ask
from market.engines.compiled.state import EXTRAS, NONE, KernelState, Record, as_index


@kernel
def highest_scoring(state: KernelState, station: Record, now: float) -> int:
    """Return whom a facility's score serves next, of its own lane and its shared queues."""
    clock, tables, customers = state.clock[0], state.tables, state.customers
    rule, lane, best = station.score_rule, state.chains[station.first_chain], as_index(NONE)
    if station.fixed_scores:
        rank_newcomers(clock, tables, customers, station, lane.tail, now)
        best = station.best
    else:
        best = best_from(clock, tables, customers, rule, lane.head, best, math.inf, now)
    if EXTRAS:
        for at in range(station.shared_count):
            head = as_index(shared_head(state, station, at))
            best = best_from(clock, tables, customers, rule, head, best, station.closed_at, now)
    return best


@kernel
def give_score(clock: Record, tables: Floats, rule: int, customer: Record, now: float) -> None:
    """Ask the rule for a customer's score."""
    facts = customer.work, now - customer.entered, float(customer.stream)
    customer.score = ask(clock, tables, rule, facts)


@kernel
def goes_before(one: Record, other: Record) -> bool:
    """Return whether a customer has the higher score, or an equal one and came first."""
    if one.score != other.score:
        return one.score > other.score
    return (one.entered, one.number) < (other.entered, other.number)


@subroutine
def best_from(
    clock: Record,
    tables: Floats,
    customers: np.ndarray,
    rule: int,
    head: int,
    best: int,
    before: float,
    now: float,
) -> int:
    """Return the first of ``best`` and of those in a list who came ``before`` a time."""
    while head != NONE and customers[head].entered < before:
        give_score(clock, tables, rule, customers[head], now)
        if best == NONE or goes_before(customers[head], customers[best]):
            best = head
        head = customers[head].after
    return best


@subroutine
def rank_newcomers(
    clock: Record, tables: Floats, customers: np.ndarray, station: Record, tail: int, now: float
) -> None:
    """Put those who have joined a lane since the last pick into its heap."""
    while tail != NONE and not customers[tail].ranked:
        customer = customers[tail]
        give_score(clock, tables, station.score_rule, customer, now)
        customer.ranked, customer.child = True, NONE
        station.best = meld(customers, station.best, tail)
        tail = customer.before


@kernel
def meld(customers: np.ndarray, one: int, other: int) -> int:
    """Join two heaps, either of which may be NONE, and return the root."""
    if one == NONE or other == NONE:
        return other if one == NONE else one
    if goes_before(customers[other], customers[one]):
        one, other = other, one
    root, child = customers[one], customers[other]
    if root.child != NONE:
        customers[root.child].previous = other
    child.next, child.previous, root.child = root.child, one, other
    return one


@subroutine
def unrank(customers: np.ndarray, station: Record, customer_id: int) -> None:
    """Take a customer out of its facility's heap, wherever it stands."""
    customer, root = customers[customer_id], station.best
    customer.ranked = False
    if customer_id == root:
        root = as_index(NONE)
    else:
        previous = customers[customer.previous]
        if previous.child == customer_id:
            previous.child = customer.next
        else:
            previous.next = customer.next
        if customer.next != NONE:
            customers[customer.next].previous = customer.previous
    # Its children are joined in pairs from the first on, and the pairs from the last back.
    child, pairs = customer.child, as_index(NONE)
    while child != NONE:
        second = customers[child].next
        rest = second if second == NONE else customers[second].next
        pair = meld(customers, child, second)
        customers[pair].next, pairs, child = pairs, pair, rest
    joined = as_index(NONE)
    while pairs != NONE:
        pair, pairs = pairs, customers[pairs].next
        joined = meld(customers, joined, pair)
    station.best = meld(customers, root, joined)
