"""Graph composition, by k2 if it can be imported and else by OpenFst. Both give the same paths."""

import functools
import logging
from collections.abc import Callable

import numpy as np

from k2remos.graphs import k2_fsa, openfst
from k2remos.graphs.graph import Graph

logger = logging.getLogger(__name__)
Backend = Callable[[Graph, Graph], Graph]


@functools.cache
def default_backend() -> Backend:
    if reason := k2_fsa.why_no_k2():
        logger.info("Building graphs with kaldifst, since %s.", reason)
        return openfst.compose
    return k2_fsa.compose


def compose(left: Graph, right: Graph, backend: Backend | None = None) -> Graph:
    """Compose two graphs. `right` may take its epsilon arcs only while `left` is in state 0.

    Each library has its own way to order epsilon moves. To get one result from all, `right`'s
    epsilons become a spare label, which `left` emits on a self-loop at its start, as Kaldi does
    with #0.
    """
    spare = max(left.word.max(initial=0), right.label.max(initial=0)) + 1
    loop = (0, 0, 0, spare, 0.0)
    left = Graph.of(map(np.append, left.columns, loop), left.final)
    source, target, label, word, score = right.columns
    right = Graph.of([source, target, np.where(label, label, spare), word, score], right.final)
    return (backend or default_backend())(left, right)
