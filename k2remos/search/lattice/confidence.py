"""Word confidences: the lattice posterior of each word on the best path."""

import numpy as np

from k2remos.graphs.graph import Graph
from k2remos.runtime.arrays import Array
from k2remos.search.lattice.links import Front, numbered
from k2remos.search.lattice.sweeps import posteriors
from k2remos.search.search import Path
from k2remos.search.word_times import label_frames

# Frames are scored as if they were independent, so without a scale all posteriors would be 0 or 1.
POSTERIOR_SCALE = 0.05
_NEGLIGIBLE = 1e-4


def word_posteriors(
    graph: Graph,
    links: Array,
    start: Front,
    end: Front,
    acoustic_scale: float,
    wanted: Array | bool = True,
) -> Array:
    """The posteriors of the links that carry a word, as rows of (frame, word, posterior).

    Args:
        links: the lattice's links, in topological order.
        start, end: the states in which paths may start and end, with their scores.
        wanted: a mask of the links to give rows for. Negligible posteriors get none either way.
    """
    source, target, last, nodes = numbered(graph, links, start, end)
    arcs, scale = links["arc"], POSTERIOR_SCALE / acoustic_scale
    behind, ahead = np.full((2, nodes), -np.inf)
    behind[: len(start.state)], ahead[last] = scale * start.score, scale * end.score
    score = scale * (graph.score[arcs] + np.float64(acoustic_scale) * links["acoustic"])
    shares, word = posteriors(source, target, score, behind, ahead), graph.word[arcs]
    kept = np.flatnonzero((word > 0) & (shares > _NEGLIGIBLE) & wanted)
    return np.column_stack([links["frame"][kept], word[kept], shares[kept]])


def confidences(rows: Array, path: Path) -> tuple[float, ...]:
    """The confidence of each word on a path, from the rows of `word_posteriors`.

    Each row belongs to the path's word whose label is nearest in time. A word's confidence is the
    sum of the posteriors of its rows that have the same word, and at most 1.
    """
    (frame, word, share), words, frames = rows.T, path.words[path.words > 0], label_frames(path)
    if not len(words):
        return ()
    bounds = (frames[1:] + frames[:-1]) / 2
    first, last = (np.searchsorted(bounds, frame, side) for side in ("left", "right"))
    nearest = np.where(words[first] == word, first, last)  # Midway, either word may match.
    sums = np.bincount(nearest, share * (words[nearest] == word), len(words))
    return tuple(np.minimum(sums, 1).tolist())
