"""The kernel's data structures: tournaments, linked lists and blocks of random numbers."""

from __future__ import annotations

import numpy as np

from analytics.distributions import Floats
from market.engines.compiled.state import NODE, NONE, PURPOSES, KernelState, Record, blank, kernel

_SLOT_BITS = 26


def tournament(times: Floats, keys: np.ndarray | None = None) -> np.ndarray:
    """Return a binary tree whose leaves are ``times`` and whose node 1 is the earliest of them.

    A time is stored as its bits, which for numbers that are not negative sort the same way. Of
    equal times the lower key wins. A key ends in its slot, and is just that unless it is given.
    """
    size = 1 << max(len(times) - 1, 1).bit_length()
    tree = blank(2 * size, NODE)
    tree["time"][size:] = np.append(times, np.full(size - len(times), np.inf)).view(np.int64)
    tree["key"][size:] = np.arange(size)
    if keys is not None:
        tree["key"][size : size + len(keys)] = keys
    while size > 1:
        left, right = tree[size : 2 * size : 2], tree[size + 1 : 2 * size : 2]
        left_wins = left["time"] - (left["key"] < right["key"]) < right["time"]
        tree[size // 2 : size] = np.where(left_wins, left, right)
        size //= 2
    return tree


def leaves(tree: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Return the time and the key of every slot."""
    bottom = tree[len(tree) // 2 :]
    return bottom["time"].view(np.float64), bottom["key"]


@kernel
def replay(tree: np.ndarray, slot: int, time: float, key: int) -> None:
    """Set a slot's time and replay its matches. The loop has no branch to mispredict."""
    one = np.uint64(1)
    node = np.uint64(len(tree) // 2 + slot)
    best, winner = np.float64(time).view(np.int64), np.int64(key)
    tree[node].time, tree[node].key = best, winner
    while node > one:
        rival = tree[node ^ one]
        loses = (rival.time - best - (rival.key < winner)) >> 63  # all ones if the rival is first
        best ^= (best ^ rival.time) & loses
        winner ^= (winner ^ rival.key) & loses
        node >>= one
        tree[node].time, tree[node].key = best, winner


@kernel
def schedule(floor: KernelState, slot: int, time: float) -> None:
    """Set the time of a server's completion or a stream's arrival."""
    replay(floor.calendar, slot, time, slot)


@kernel
def set_alarm(floor: KernelState, who: int, time: float) -> None:
    """Set when a customer wakes. Of several at once, the one who came first wakes first."""
    replay(floor.alarms, who, time, (floor.customers[who].number << _SLOT_BITS) + who)


@kernel
def first_slot(tree: np.ndarray) -> int:
    """Return the slot that wins a tournament."""
    return np.uint32(tree[1].key & ((1 << _SLOT_BITS) - 1))  # type: ignore[return-value]


@kernel
def earliest(tree: np.ndarray) -> float:
    """Return the first time in a tournament."""
    return np.int64(tree[1].time).view(np.float64)


@kernel
def append(floor: KernelState, chain: Record, who: int) -> None:
    """Put a customer at the tail of a list."""
    customer = floor.customers[who]
    customer.before, customer.after = chain.tail, NONE
    if chain.tail == NONE:
        chain.head = who
    else:
        floor.customers[chain.tail].after = who
    chain.tail = who


@kernel
def prepend(floor: KernelState, chain: Record, who: int) -> None:
    """Put a customer at the head of a list."""
    customer = floor.customers[who]
    customer.before, customer.after = NONE, chain.head
    if chain.head == NONE:
        chain.tail = who
    else:
        floor.customers[chain.head].before = who
    chain.head = who


@kernel
def unlink(floor: KernelState, chain: Record, who: int) -> None:
    """Take a customer out of a list, wherever it stands."""
    before, after = floor.customers[who].before, floor.customers[who].after
    if before == NONE:
        chain.head = after
    else:
        floor.customers[before].after = after
    if after == NONE:
        chain.tail = before
    else:
        floor.customers[after].before = before


@kernel
def draw(floor: KernelState, owner: int, purpose: int) -> float:
    """Return a source's next number, and ask for a pause if that was its last.

    No event draws twice from one source, so the pause comes in time.
    """
    index = owner * PURPOSES + purpose
    source = floor.sources[index]
    value = floor.draws[source.at]
    source.at += 1
    if source.at == source.end:
        clock = floor.clock[0]
        floor.dry[clock.dry] = index
        clock.dry += 1
        clock.pause = True
    return value
