"""The search's tokens and their buffers, which grow with the active tokens and not the graph."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from k2remos.kernels.jit import step
from k2remos.kernels.lanes import aligned
from k2remos.runtime.arrays import Array, Scalar

NONE = -1
Record: TypeAlias = Any  # An element of a structured array. Kernels write through it.

# Indices are unsigned where possible, so that numba doesn't have to test for negative ones.
TOKEN = np.dtype(
    [
        ("state", np.uint32),
        ("score", np.float32),  # Relative to the best token of the last frame.
        ("node", np.int32),  # Its last node in the trace. Until it has its own, its parent's.
        ("arc", np.int32),  # The arc that it came by.
        ("memory", np.uint32),  # Rows of `Tokens.memory` and `Tokens.estimates`.
        ("estimate", np.uint32),
        ("slot", np.uint32),  # Its index in `Tokens.table`.
        ("queued", np.int32),  # Whether it is on `Tokens.stack`.
    ]
)
# An emitting arc out of an active token, with the row of its new estimate and its acoustic score.
MOVE = np.dtype(
    [("token", np.int32), ("arc", np.uint32), ("estimate", np.int32), ("acoustic", np.float32)]
)
# The best arc into a state, before acoustic scores. `stamp` is the frame plus 1, so an entry of
# zeros is empty, and an array of them takes no memory until it is written to.
LEAD = np.dtype(
    [("score", np.float32), ("arc", np.uint32), ("stamp", np.int32), ("acoustic", np.float32)]
)
COUNTERS = np.dtype(
    [
        ("offset", np.float64),  # The sum that has been subtracted from all scores so far.
        ("frame", np.int64),
        ("active", np.int64),
        ("reached", np.int64),
        ("nodes", np.int64),
        ("links", np.int64),
        ("widening", np.float32),  # Added to the next frame's beam, if `min_active` needs that.
    ]
)


class Tokens(NamedTuple):
    """The buffers that hold a search's tokens.

    Attributes:
        active: the tokens that survived the last frame.
        reached: one token for each state that this frame has reached.
        table: a hash table with open addressing, from a state to its token's index in `reached`.
        stack: the indices in `reached` of the tokens whose epsilon arcs are yet to be followed.
        ranked: scratch space for `kth_best_score`.
        moves: the arcs that a path-dependent method scores in this frame.
        memory, estimates: such a method's own arrays for each token. Even frames write the even
            rows, and odd frames the odd ones.
    """

    active: Array
    reached: Array
    table: Array
    stack: Array
    ranked: Array
    moves: Array
    memory: Array
    estimates: Array


def new_tokens(capacity: int, memory: Array, estimate: Array) -> Tokens:
    """Allocate the buffers for `capacity` tokens, which must be a power of two.

    Args:
        memory, estimate: one token's arrays, which only give the shapes.
    """
    return Tokens(
        active=np.zeros(capacity, TOKEN),
        reached=np.zeros(capacity, TOKEN),
        table=np.full(4 * capacity, NONE, np.int32),
        stack=np.empty(capacity, np.int32),
        ranked=np.empty(capacity, np.float32),
        moves=np.empty(capacity, MOVE),
        memory=aligned((2 * capacity, *memory.shape)),
        estimates=aligned((2 * capacity, *estimate.shape)),
    )


def doubled(old: Tokens) -> Tokens:
    """Copy the tokens into buffers of twice the capacity. Their row numbers stay valid."""
    new = new_tokens(2 * len(old.active), old.memory[0], old.estimates[0])
    new.active[: len(old.active)] = old.active
    new.memory[: len(old.memory)] = old.memory
    new.estimates[: len(old.estimates)] = old.estimates
    return new


@step
def find_or_add(tokens: Tokens, count: Record, state: int) -> int:
    """The index in `reached` of a state's token, which is added if new. NONE if it doesn't fit."""
    mask = len(tokens.table) - 1
    slot = (state * 40503) & mask  # An odd factor, so a small graph has no collisions.
    while tokens.table[slot] != NONE:
        if tokens.reached[tokens.table[slot]].state == state:
            return tokens.table[slot]
        slot = (slot + 1) & mask
    index = count.reached
    if index == len(tokens.reached):
        return NONE
    token = tokens.reached[index]
    token.state, token.score, token.slot, token.queued = state, -np.inf, slot, 0
    tokens.table[slot] = index
    count.reached += 1
    return index


@step
def forget_reached(tokens: Tokens, count: Record) -> None:
    for index in range(count.reached):
        tokens.table[tokens.reached[index].slot] = NONE
    count.reached = 0


@step
def kth_best_score(tokens: Tokens, reached: int, k: int) -> Scalar:
    """The k-th best score of the reached tokens, with k counted from 0, by quickselect."""
    scores = tokens.ranked
    for index in range(reached):
        scores[index] = tokens.reached[index].score
    low, high = 0, reached - 1
    while low < high:
        pivot, left, right = scores[k], low, high
        while left <= right:
            while scores[left] > pivot:
                left += 1
            while scores[right] < pivot:
                right -= 1
            if left <= right:
                scores[left], scores[right] = scores[right], scores[left]
                left, right = left + 1, right - 1
        if right < k:
            low = left
        if k < left:
            high = right
    return scores[k]
