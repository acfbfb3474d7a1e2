"""The kernel's data structures: tournament trees, linked lists and blocks of random numbers."""

import numpy as np

from analytics.distributions import Floats
from market.engines.compiled.numba_internals import either, kernel
from market.engines.compiled.state import (
    NODE,
    NONE,
    PURPOSES,
    KernelState,
    Record,
    as_index,
    zeroed,
)

_SLOT_BITS = 26


def tournament(times: Floats, keys: np.ndarray | None = None) -> np.ndarray:
    """Return a binary tree whose leaves are ``times`` and whose node 1 is the earliest of them.

    A time is stored as its bits, which for numbers that are not negative sort the same way. Of
    equal times the lower key wins. A key ends in its slot, and is just that unless it is given.
    """
    size = 1 << max(len(times) - 1, 1).bit_length()
    tree = zeroed(2 * size, NODE)
    nodes = tree.view(np.int64).reshape(-1, 2)
    bits, all_keys = nodes.T
    bits[size:] = np.float64(np.inf).view(np.int64)
    bits[size : size + len(times)] = times.view(np.int64)
    all_keys[size:] = np.arange(size)
    if keys is not None:
        all_keys[size : size + len(keys)] = keys
    while size > 1:
        left, right = slice(size, 2 * size, 2), slice(size + 1, 2 * size, 2)
        left_wins = bits[left] - (all_keys[left] < all_keys[right]) < bits[right]
        nodes[size // 2 : size] = np.where(left_wins[:, None], nodes[left], nodes[right])
        size //= 2
    return tree


def leaves(tree: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Return the time and the key of every slot."""
    bottom = tree[len(tree) // 2 :]
    return bottom["time"].view(np.float64), bottom["key"]


@kernel
def update_leaf(tree: np.ndarray, slot: int, time: float, key: int) -> None:
    """Set a slot's time and update its ancestors. The loop has no branch to mispredict."""
    one = np.uint64(1)
    node = np.uint64(len(tree) // 2 + slot)
    best, winner = np.float64(time).view(np.int64), np.int64(key)
    tree[node].time, tree[node].key = best, winner
    while node > one:
        sibling = tree[node ^ one]
        loses = sibling.time - (np.uint64(sibling.key) < np.uint64(winner)) < best
        best, winner = either(loses, sibling.time, best), either(loses, sibling.key, winner)
        node >>= one
        tree[node].time, tree[node].key = best, winner


@kernel
def schedule(state: KernelState, slot: int, time: float) -> None:
    """Set the time of a server's completion or a stream's arrival."""
    update_leaf(state.calendar, slot, time, slot)


@kernel
def set_alarm(state: KernelState, customer_id: int, time: float) -> None:
    """Set when a customer wakes. Of several at once, the one who came first wakes first."""
    key = (state.customers[customer_id].number << _SLOT_BITS) + customer_id
    update_leaf(state.alarms, customer_id, time, key)


@kernel
def first_slot(tree: np.ndarray) -> int:
    """Return the slot that wins a tournament."""
    return np.uint32(tree[1].key & ((1 << _SLOT_BITS) - 1))  # type: ignore[return-value]


@kernel
def earliest(tree: np.ndarray) -> float:
    """Return the first time in a tournament."""
    return np.int64(tree[1].time).view(np.float64)


@kernel
def append(state: KernelState, chain: Record, customer_id: int) -> None:
    """Put a customer at the tail of a list, with no branch on whether that is empty."""
    customer_id = as_index(customer_id)
    customer, tail = state.customers[customer_id], chain.tail
    state.customers[either(tail == NONE, customer_id, tail)].after = customer_id
    customer.before, customer.after = tail, NONE
    chain.head, chain.tail = either(tail == NONE, customer_id, chain.head), customer_id
    chain.length += 1


@kernel
def prepend(state: KernelState, chain: Record, customer_id: int) -> None:
    """Put a customer at the head of a list."""
    customer = state.customers[customer_id]
    customer.before, customer.after = NONE, chain.head
    if chain.head == NONE:
        chain.tail = customer_id
    else:
        state.customers[chain.head].before = customer_id
    chain.head = customer_id
    chain.length += 1


@kernel
def unlink(state: KernelState, chain: Record, customer_id: int) -> None:
    """Take a customer out of a list, wherever it stands."""
    customer_id = as_index(customer_id)
    before, after = state.customers[customer_id].before, state.customers[customer_id].after
    if before == NONE:
        chain.head = after
    else:
        state.customers[before].after = after
    state.customers[either(after == NONE, customer_id, after)].before = before
    chain.tail = either(after == NONE, before, chain.tail)
    chain.length -= 1


@kernel
def draw(state: KernelState, owner: int, purpose: int) -> float:
    """Return a source's next number, and ask for a pause if that was its last.

    No event draws twice from one source, so the pause comes in time.
    """
    index = owner * PURPOSES + purpose
    source = state.sources[index]
    value = state.draws[source.at]
    source.at += 1
    if source.at == source.end:
        clock = state.clock[0]
        state.exhausted[clock.exhausted] = index
        clock.exhausted += 1
        clock.pause = True
    return value
