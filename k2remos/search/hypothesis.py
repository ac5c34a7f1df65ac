"""`Hypothesis`, the result of decoding one utterance."""

from dataclasses import dataclass, field

import numpy as np

from k2remos.io.nbest import Rescored
from k2remos.io.words import as_field
from k2remos.runtime.arrays import Array
from k2remos.search.lattice.lattice import Lattice


@dataclass(frozen=True)
class Hypothesis:
    """The recognition result for one utterance. Printing it gives a line of Kaldi's `text`.

    Attributes:
        id, words: the utterance's id, and its words. `text` joins the words with spaces.
        times: each word's start and end, in seconds from the start of the utterance.
        score: the log-score of the best path, graph and acoustic scores together.
        complete: False if no path reached a final state, so that this is the best partial path.
        pdfs: the best path's pdf in each frame.
        confidences: each word's posterior, if confidences or lattices were asked for.
        lattice: the paths near the best one, if lattices were asked for.
        rescored: in a result of `rescore`, all hypotheses with their new scores, best first.
            Each also keeps its `first_pass_score` and its `model_score`.

    Example:
        >>> first, *_ = k2remos.decode("data/test", model).values()
        >>> str(first) == f"{first.id} {first.text}"
        True
    """

    id: str
    words: tuple[str, ...]
    times: tuple[tuple[float, float], ...]
    score: float
    complete: bool
    pdfs: Array = field(default_factory=lambda: np.zeros(0, np.int32), compare=False, repr=False)
    confidences: tuple[float, ...] | None = None
    lattice: Lattice | None = field(default=None, compare=False, repr=False)
    rescored: tuple[Rescored, ...] | None = field(default=None, repr=False)

    @property
    def text(self) -> str:
        return " ".join(self.words)

    def ctm(self) -> list[str]:
        """The lines of a CTM file: one for each word, with its confidence if that is known."""
        key, timed = as_field(self.id), zip(self.words, self.times, strict=True)
        lines = [f"{key} 1 {start:.2f} {end - start:.2f} {word}" for word, (start, end) in timed]
        if self.confidences is None:
            return lines
        return [f"{line} {sure:.2f}" for line, sure in zip(lines, self.confidences, strict=True)]

    def __str__(self) -> str:
        """A line of Kaldi's `text`."""
        return " ".join((as_field(self.id), *self.words))
