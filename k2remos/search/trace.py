"""The trace: the search's back-pointers, as a tree. A node holds an arc and the node before it."""

import numpy as np

from k2remos.kernels.jit import kernel
from k2remos.runtime.arrays import Array
from k2remos.search.tokens import NONE

NODE = np.dtype([("before", np.int32), ("arc", np.int32)])
# A link records an arc that the search took, for lattices. `frame` frames lie before the arc.
LINK = np.dtype([("frame", np.int32), ("arc", np.int32), ("acoustic", np.float32)])


def reclaim(trace: Array, nodes: int, active: Array) -> int:
    """Drop the nodes that no active token leads back to, in place. Returns how many are left."""
    return _reclaim(trace, active, np.zeros(nodes, np.int32))


@kernel
def _reclaim(trace: Array, active: Array, renamed: Array) -> int:
    """Mark the nodes on the active tokens' paths, then compact the trace and renumber them."""
    for token in active:
        if token.node != NONE:
            renamed[token.node] = 1
    for node in range(len(renamed) - 1, -1, -1):  # A node always comes after the one before it.
        if renamed[node] and trace[node].before != NONE:
            renamed[trace[node].before] = 1
    kept = 0
    for node in range(len(renamed)):
        if renamed[node]:
            before = trace[node].before
            trace[kept].before = NONE if before == NONE else renamed[before]
            trace[kept].arc = trace[node].arc
            renamed[node] = kept
            kept += 1
    for token in active:
        if token.node != NONE:
            token.node = renamed[token.node]
    return kept


def arcs_to(trace: Array, node: int, most: int | None = None) -> Array:
    """The arcs on the path from the start to a node, or only the last `most` of them."""
    arcs = np.empty(min(node + 1, most or node + 1), np.int32)
    return arcs[_walk_back(trace, node, arcs) :].copy()


@kernel
def _walk_back(trace: Array, node: int, arcs: Array) -> int:
    """Fill `arcs` from its end by following back-pointers. Returns the first index that is set."""
    first = len(arcs)
    while node != NONE and first:
        first -= 1
        arcs[first] = trace[node].arc
        node = trace[node].before
    return first
