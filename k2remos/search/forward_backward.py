"""Pruned forward-backward: the occupancies of pdfs over all paths within a beam.

The trellis has a *cell* for each state that a frame reaches, and a *step* for each arc that is
taken between two cells. Forward scores are in the log domain.
"""

import math
from typing import NamedTuple

import numpy as np

from k2remos.errors import require
from k2remos.graphs.graph import Arcs, Graph
from k2remos.kernels.jit import kernel, step
from k2remos.runtime.arrays import Array, Frames, floats
from k2remos.search.lattice.sweeps import best_scores

MAX_STEPS = 100_000_000
_BEAMS = 500.0, 2000.0, np.inf  # In nats. If no path reaches the end, the next beam is tried.
_NEGLIGIBLE = math.log(1e-7)  # A posterior below this is not followed further back.
_CELL = np.dtype([("forward", np.float64), ("state", np.int64)])
_STEP = np.dtype(
    [("source", np.int32), ("target", np.int32), ("arc", np.int32), ("gain", np.float32)]
)


class Occupancy(NamedTuple):
    """The result of forward-backward on one utterance.

    Attributes:
        pdfs: the posterior of each pdf, (frames, pdfs).
        loops: each pdf's expected number of self-loops, (pdfs,).
        log_likelihood: the log of the sum over all paths within the beam.
    """

    pdfs: Frames
    loops: Array
    log_likelihood: float


class _Trellis(NamedTuple):
    """The inputs and buffers of the forward pass.

    Attributes:
        depth: for each state, the longest run of epsilon arcs that leads to it.
        cells: the states that were reached and their forward scores, frame after frame.
        steps: the arcs between cells, in topological order. `gain` is graph plus acoustic score.
        first_steps: the index of the first step into the cells after 0, 1, 2, ... frames, and last
            the number of steps.
        latest_cell: the index of each state's latest cell.
    """

    arcs: Arcs
    acoustic: Frames
    depth: Array
    cells: Array
    steps: Array
    first_steps: Array
    latest_cell: Array


def forward_backward(graph: Graph, acoustic: Frames, score: Array | None = None) -> Occupancy:
    """Compute the occupancies of an utterance's pdfs in a graph.

    Args:
        acoustic: log-likelihoods, (frames, pdfs).
        score: arc scores to use instead of the graph's.
    """
    frames, pdfs = acoustic.shape
    graph.require_searchable(pdfs)
    arcs = graph.arcs if score is None else graph.arcs._replace(score=floats(score))
    order, depth, capacity = graph.sorted_epsilons, np.zeros(graph.states), 128 * (frames + 1)
    best_scores(graph.source[order], graph.target[order], np.ones(len(order)), depth)
    for beam in _BEAMS:
        while True:
            buffers = (
                np.empty(capacity + 1, _CELL),
                np.empty(capacity, _STEP),
                np.empty(frames + 2, int),
            )
            trellis = _Trellis(arcs, floats(acoustic), depth, *buffers, np.full(graph.states, -1))
            first, end = _forward(trellis, beam, int(depth.max()))
            if end:
                break
            require(capacity < MAX_STEPS, "too long to align in one piece; cut it into segments")
            capacity = min(4 * capacity, MAX_STEPS)
        last = trellis.cells[first:end]
        ends = last["forward"] + graph.final[last["state"]]
        if (total := float(np.logaddexp.reduce(ends, initial=-np.inf))) > -np.inf:
            break
    require(total > -np.inf, f"too short for its transcript: it has only {frames} frames")
    occupancy = Occupancy(np.zeros((frames, pdfs), np.float32), np.zeros(pdfs), total)
    _backward(trellis, np.concatenate([np.zeros(first), np.exp(ends - total)]), occupancy)
    return occupancy


@step
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + math.log(1 + math.exp(low - high)) if low > high + _NEGLIGIBLE else high


@kernel
def _forward(trellis: _Trellis, beam: float, deepest: int) -> tuple[int, int]:
    """The forward pass: forward(cell) = logsumexp of forward(source) + gain over incoming steps.

    Returns:
        The range of the last frame's cells, or zeros if the steps don't fit in their buffer.
    """
    arcs, cells = trellis.arcs, trellis.cells
    cells[0].forward, cells[0].state, trellis.latest_cell[0] = 0, 0, 0
    first, end, steps = 0, 1, 0
    for frame in range(len(trellis.acoustic) + 1):
        trellis.first_steps[frame] = steps
        if frame:
            earlier, first, cutoff = first, end, -np.inf
            for cell in range(earlier, first):
                cutoff = max(cutoff, cells[cell].forward - beam)
            for cell in range(earlier, first):
                state = cells[cell].state
                if cells[cell].forward >= cutoff:
                    for arc in range(arcs.first_emitting[state], arcs.first[state + 1]):
                        if steps == len(trellis.steps):
                            return 0, 0
                        gain = arcs.score[arc] + trellis.acoustic[frame - 1, arcs.label[arc] - 1]
                        end += _take(trellis, first, end, steps, cell, arc, gain)
                        steps += 1
        for depth in range(deepest):
            for source in range(first, end):
                state = cells[source].state
                if trellis.depth[state] == depth:
                    for arc in range(arcs.first[state], arcs.first_emitting[state]):
                        if steps == len(trellis.steps):
                            return 0, 0
                        end += _take(trellis, first, end, steps, source, arc, arcs.score[arc])
                        steps += 1
    trellis.first_steps[-1] = steps
    return first, end


@step
def _take(
    trellis: _Trellis, first: int, end: int, number: int, source: int, arc: int, gain: float
) -> bool:
    """Store step `number`, from the cell `source` along `arc`, and update its target's score.

    The target's frame has the cells from `first` up to `end`. Returns whether the target is a new
    cell, which then has the index `end`.
    """
    state, arrival = trellis.arcs.target[arc], trellis.cells[source].forward + gain
    new = trellis.latest_cell[state] < first
    if new:
        trellis.latest_cell[state], trellis.cells[end].state = end, state
    cell, taken = trellis.cells[trellis.latest_cell[state]], trellis.steps[number]
    cell.forward = arrival if new else _log_add(cell.forward, arrival)
    taken.source, taken.target, taken.arc, taken.gain = (
        source,
        trellis.latest_cell[state],
        arc,
        gain,
    )
    return new


@kernel
def _backward(trellis: _Trellis, posterior: Array, occupancy: Occupancy) -> None:
    """The backward pass: share each cell's posterior among its incoming steps.

        posterior(step) = posterior(target) exp(forward(source) + gain - forward(target))

    Few cells in a frame have a posterior that matters, so this costs far less than computing
    backward scores.
    """
    least, cells = math.exp(_NEGLIGIBLE), trellis.cells
    for frame in range(len(trellis.acoustic), 0, -1):
        for at in range(trellis.first_steps[frame + 1] - 1, trellis.first_steps[frame] - 1, -1):
            taken = trellis.steps[at]
            if posterior[taken.target] > least:
                source, target = cells[taken.source], cells[taken.target]
                weight = posterior[taken.target] * math.exp(
                    source.forward + taken.gain - target.forward
                )
                posterior[taken.source] += weight
                label = trellis.arcs.label[taken.arc]
                if label:
                    occupancy.pdfs[frame - 1, label - 1] += weight
                    occupancy.loops[label - 1] += weight if source.state == target.state else 0.0
