"""Check that k2 lattices belong to their utterances, by comparing their lengths.

The other recogniser's frame rate and padding are unknown. But whatever they are, longer audio never
gives fewer frames.
"""

from dataclasses import dataclass, field

import numpy as np

from k2remos.errors import require
from k2remos.graphs.k2_input import Fsa
from k2remos.runtime.arrays import Array
from k2remos.search.lattice.lattice import Lattice, best

_REPEATING_SHARE = 0.1  # In a lattice of frames, more of the arcs than this repeat a label.


@dataclass
class Lengths:
    """The number of frames in each lattice that has frames, by utterance id.

    Attributes:
        paired_by_order: whether the lattices came as one `FsaVec`, without ids.
    """

    frames: dict[str, int] = field(default_factory=dict)
    paired_by_order: bool = False

    def note(self, key: str, fsa: Fsa) -> None:
        if (count := count_frames(fsa)) is not None:
            self.frames[key] = count

    def require_fit(self, seconds: dict[str, float]) -> None:
        """Raise an `InputError` if longer audio has a shorter lattice."""
        # Lattices with ids may come from several batches, whose padding can round differently.
        slack = 0 if self.paired_by_order else 1
        longest = None  # Among the shorter utterances, the one whose lattice has the most frames.
        known = sorted((seconds[key], n, key) for key, n in self.frames.items() if key in seconds)
        for duration, frames, key in known:
            if longest is None or frames > self.frames[longest]:
                longest = key
            require(
                frames + slack >= self.frames[longest],
                f"the lattices don't fit the audio: {key} lasts {duration:.2f} s and its lattice "
                f"has {frames} frames, but {longest} lasts {seconds[longest]:.2f} s and has "
                f"{self.frames[longest]}. lhotse sorts a batch by duration, so pair the lattices "
                'with the cuts in batch["supervisions"]["cut"]',
            )


def count_frames(fsa: Fsa) -> int | None:
    """The number of frames in an acyclic FSA, or None if its arcs are words or phones.

    Frames show in two ways: a label goes on for several arcs, and all paths are equally long.
    """
    if fsa.word is None or not len(fsa.label):
        return None
    entered_by = np.full(len(fsa.final), -2)
    entered_by[fsa.target] = fsa.label
    repeats = (entered_by[fsa.source] == fsa.label) & (fsa.label >= 0) & (fsa.word == 0)
    if repeats.mean() <= _REPEATING_SHARE:
        return None
    zeros = np.zeros_like(fsa.label)
    ordered = Lattice.of([fsa.source, fsa.target, fsa.label, zeros, zeros, zeros], fsa.final, {})
    # Label 0 takes a frame after dense intersection, but is epsilon in our own lattices. If it is
    # on most arcs, it is CTC's blank. Otherwise the count stands only if the paths leave no doubt.
    counts = {_count_on_every_path(ordered, ordered.label >= 0)}
    if (fsa.label == 0).mean() < 0.5:
        counts.add(_count_on_every_path(ordered, ordered.label > 0))
    counts.discard(None)
    return counts.pop() if len(counts) == 1 else None


def _count_on_every_path(lattice: Lattice, counted: Array) -> int | None:
    """How many of the `counted` arcs a complete path has, or None if the paths differ in that."""
    start, ends = np.where(np.arange(len(lattice.final)), -np.inf, 0), np.isfinite(lattice.final)
    most = best(lattice.source, lattice.target, 1.0 * counted, start)[ends]
    fewest = -best(lattice.source, lattice.target, -1.0 * counted, start)[ends]
    return int(most.max()) if len(most) and most.max() == fewest.min() else None
