"""A loop over all HMM states, for speech whose words may lie outside the model's vocabulary."""

import numpy as np

from k2remos.graphs.graph import Arc, Graph
from k2remos.models.hmm import Hmm

JUMP_PENALTY = 30.0  # In nats.


def state_loop(hmm: Hmm, penalty: float = JUMP_PENALTY) -> Graph:
    """Build a graph whose paths follow a unit's states, or pay `penalty` to jump to any state."""
    loop, leave = np.log(hmm.self_loop), np.log1p(-hmm.self_loop)
    arcs: list[Arc] = []
    for pdf in range(len(loop)):
        state = pdf + 1
        arcs += [(0, state, state, 0, -penalty), (state, state, state, 0, loop[pdf])]
        arcs.append((state, 0, 0, 0, leave[pdf]))
    arcs += [(pdf + 1, after + 1, after + 1, 0, leave[pdf]) for pdf, after in hmm.steps]
    return Graph.from_arcs(arcs, {0: 0.0})
