"""Add the frames that were not searched, before and after the speech, to a result as silence."""

from dataclasses import replace

import numpy as np

from k2remos.emissions.method import Margins
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.kaldi.transitions import LEAVES, Transitions
from k2remos.models.acoustic import AcousticModel
from k2remos.runtime.arrays import Array
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.lattice.lattice import Lattice


def with_margins(found: Hypothesis, margins: Margins, model: AcousticModel) -> Hypothesis:
    """Shift the word times, and give each frame of the margins a pdf of silence."""
    if not any(margins):
        return found
    times = np.round(np.array(found.times) + margins.before * model.features.mel.frame_seconds, 6)
    pdfs = np.pad(found.pdfs, margins, constant_values=model.hmm.silent_pdfs.argmax())
    return replace(found, times=tuple(map(tuple, times.tolist())), pdfs=pdfs)


def lattice_with_margins(
    lattice: Lattice, margins: Margins, model: AcousticModel, graph: WordGraph
) -> Lattice:
    """Put a chain of silence arcs with the score 0 before and after all paths."""
    if not any(margins):
        return lattice
    pdf, phones = int(model.hmm.silent_pdfs.argmax()), graph.phones
    before, after = (
        _silence_phone(phones.transitions, pdf, frames) if phones else np.full(frames, pdf + 1)
        for frames in margins
    )

    def chain(first: int, labels: Array) -> list[Array]:
        nodes, zeros = first + np.arange(len(labels)), np.zeros_like(labels)
        return [nodes, nodes + 1, labels, zeros, zeros, zeros]

    shift, ends = len(before), np.flatnonzero(np.isfinite(lattice.final))
    joint, zeros = shift + len(lattice.final), np.zeros_like(ends)
    own = lattice.label, lattice.word, lattice.graph_score, lattice.acoustic_score
    parts = (
        chain(0, before),
        [lattice.source + shift, lattice.target + shift, *own],
        [ends + shift, zeros + joint, zeros, zeros, lattice.final[ends], zeros],
        chain(joint, after),
    )
    final = np.append(np.full(joint + len(after), -np.inf), 0)
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    longer = Lattice.in_order(columns, final, lattice.words, lattice.acoustic_scale)
    return replace(longer, beam=lattice.beam)


def _silence_phone(own: Transitions, pdf: int, frames: int) -> Array:
    """Transition-ids that pass once through the phone of `pdf`, as Kaldi's lattice tools need.

    There are none if the phone can't last exactly that many frames, as when they are only two.
    """
    ids = np.arange(1, len(own.pdf))
    ids = ids[own.phone[ids] == own.phone[ids[own.pdf[ids] == pdf][0]]]
    paths: dict[int, list[int]] = {0: []}  # The shortest path to each state of the phone's HMM.
    for state in (waiting := [0]):
        for step in ids[own.state[ids] == state]:
            if (target := int(own.target[step])) not in paths:
                paths[target] = [*paths[state], step]
                waiting.append(target)
    path = paths[LEAVES]
    loops = ids[own.loops[ids] & (own.state[ids] == 0) & (own.pdf[ids] == own.pdf[path[0]])]
    if frames < len(path) or not len(loops):
        return ids[:0]
    # Kaldi puts a state's self-loops after its forward transition.
    return np.array([path[0], *[loops[0]] * (frames - len(path)), *path[1:]])
