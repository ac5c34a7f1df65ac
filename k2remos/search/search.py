"""One utterance's Viterbi search, which owns the buffers, runs the kernels and gives the path."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from k2remos.emissions.decodable import Decodable
from k2remos.emissions.method import Tuning
from k2remos.errors import require
from k2remos.graphs.graph import Graph
from k2remos.runtime.arrays import Array
from k2remos.search import token_passing as kernel
from k2remos.search.tokens import COUNTERS, LEAD, doubled, new_tokens
from k2remos.search.trace import LINK, NODE, arcs_to, reclaim

MAX_ACTIVE = 7000


@dataclass(frozen=True)
class Pruning:
    """The settings of a beam search. By default, nothing is pruned.

    Attributes:
        beam: how far below the best a token may score, after acoustic scaling.
        max_active: the most tokens that may enter a frame by emitting arcs. Ties are all kept.
        acoustic_scale: multiplies the log-likelihoods.
        margin: for methods whose scores depend on the path. An arc is not scored if it is more than
            this behind another with the same target and pdf.
        min_active: the beam widens to keep this many tokens, as Kaldi's does.
    """

    beam: float = np.inf
    max_active: int = 2**31 - 1
    acoustic_scale: float = 1.0
    margin: float = np.inf
    min_active: int = 0

    @staticmethod
    def of(
        tuning: Tuning,
        beam: float | None = None,
        max_active: int = MAX_ACTIVE,
        acoustic_scale: float | None = None,
    ) -> "Pruning":
        """A method's default pruning, overridden by the arguments that are given."""
        beam = tuning.beam if beam is None else beam
        scale = tuning.acoustic_scale if acoustic_scale is None else acoustic_scale
        return Pruning(beam, max_active, scale, beam * tuning.margin_share, tuning.min_active)

    def for_first_pass(self, tuning: Tuning) -> "Pruning":
        return replace(self, beam=self.beam * tuning.first_pass_share)

    def __post_init__(self) -> None:
        require(self.beam > 0, f"the beam must be positive, not {self.beam}")
        require(self.max_active > 0, f"max_active must be positive, not {self.max_active}")
        require(0 < self.acoustic_scale < 1e6, "the acoustic scale must be a positive number")


@dataclass(frozen=True, eq=False)
class Path:
    """A path through a decoding graph.

    Attributes:
        labels, words: the input and output label of each arc on the path, epsilons included.
        score: the sum of its graph scores and scaled acoustic scores.
        complete: False if the path doesn't reach a final state with the last frame.
        arcs: its arcs' indices in the graph.
    """

    labels: Array
    words: Array
    score: float
    complete: bool
    arcs: Array

    @property
    def pdfs(self) -> Array:
        """The pdf of each frame."""
        return self.labels[self.labels > 0] - 1


class Search:
    """A Viterbi beam search through a graph, which takes its frames one decodable at a time.

    Args:
        keep_links: whether to record the arcs that tokens take, to make a lattice from.
    """

    def __init__(self, graph: Graph, pruning: Pruning, keep_links: bool = False) -> None:
        self.graph = graph
        self._settings = kernel.Settings(
            np.float32(pruning.beam),
            np.float32(pruning.acoustic_scale),
            pruning.min_active,
            min(pruning.max_active, 2**31),
            np.float32(pruning.margin),
        )
        self._keep_links = keep_links
        self._stuck = False
        self._state: kernel.State | None = None

    def run(self, decodables: Iterable[Decodable]) -> Path:
        for decodable in decodables:
            self.advance(decodable)
        return self.best_path()

    def pdfs(self, decodables: Iterable[Decodable]) -> Array:
        """Run the search, and give the best path's pdf for each frame. This is a `FirstPass`."""
        return self.run(decodables).pdfs

    def score(self, decodables: Iterable[Decodable]) -> float:
        """Run the search, and give the score of the best path into any state, final or not."""
        for decodable in decodables:
            self.advance(decodable)
        return float(self.state.counters["offset"][0] + self.active["score"].max())

    def advance(self, decodable: Decodable) -> None:
        self.graph.require_searchable(decodable.pdfs)
        if self._state is None:
            self._begin(decodable)
        start = self.frames
        while not self._stuck and (done := self.frames - start) < decodable.frames:
            arguments = self.graph.arcs, self._settings, decodable, done, decodable.frames
            self._make_room(kernel.advance(self.state, *arguments))

    @property
    def state(self) -> kernel.State:
        if self._state is None:
            raise RuntimeError("the search has had no frames")
        return self._state

    @property
    def frames(self) -> int:
        return self._count("frame")

    @property
    def active(self) -> Array:
        return self.state.tokens.active[: self._count("active")]

    @property
    def links(self) -> Array:
        return self.state.links[: self._count("links")]

    def best_path(self, final: bool = True) -> Path:
        """The best path so far into a final state.

        If no token is in a final state, or `final` is False, it is the best path into any state.
        """
        active = self.active
        scores = active["score"] + self.graph.final[active["state"]]
        complete = final and not self._stuck and bool(np.isfinite(scores).any())
        scores = scores if complete else active["score"]
        arcs = arcs_to(self.state.trace, int(active["node"][scores.argmax()]))
        score = float(self.state.counters["offset"][0]) + float(scores.max())
        return Path(self.graph.label[arcs], self.graph.word[arcs], score, complete, arcs)

    def recent_pdfs(self, frames: int) -> Array:
        """The pdfs of the last `frames` frames on the best path so far.

        The time that this takes doesn't grow with the length of the path.
        """
        node, most = int(self.active["node"][self.active["score"].argmax()]), 2 * frames
        while True:
            labels = self.graph.label[arcs_to(self.state.trace, node, most)]
            if np.count_nonzero(labels) >= frames or len(labels) < most:
                pdfs = labels[labels > 0][-frames:] - 1
                return np.pad(pdfs, (0, frames - len(pdfs)))
            most *= 2

    def _count(self, name: str) -> int:
        return int(self.state.counters[name][0])

    def _begin(self, decodable: Decodable) -> None:
        memory, estimate = decodable.start()
        tokens = new_tokens(256, memory, estimate)
        tokens.memory[1], tokens.estimates[1] = memory, estimate
        links = np.empty(1 << 14 if self._keep_links else 0, LINK)
        sharing = memory.size and self._settings.margin < np.inf
        leads, trace = np.zeros(self.graph.states if sharing else 0, LEAD), np.empty(1 << 16, NODE)
        self._state = kernel.State(tokens, np.zeros(1, COUNTERS), trace, links, leads)
        while (status := kernel.begin(self.state, self.graph.arcs, self._settings)) != kernel.DONE:
            self._make_room(status)

    def _make_room(self, status: int) -> None:
        """Act on a kernel's status: free or enlarge the full buffer, or note a dead end."""
        state = self.state
        if status == kernel.TOKENS_FULL:
            self._state = state._replace(tokens=doubled(state.tokens))
        elif status == kernel.LINKS_FULL:
            self._state = state._replace(links=_twice_as_long(state.links))
        elif status == kernel.TRACE_FULL:
            before = self._count("nodes")
            state.counters["nodes"] = left = reclaim(state.trace, before, self.active)
            if left in (0, before) or left > len(state.trace) // 4:
                self._state = state._replace(trace=_twice_as_long(state.trace))
        self._stuck = status == kernel.DEAD_END


def best_pdfs(graph: Graph, pruning: Pruning, decodables: Iterable[Decodable]) -> Array:
    """The best path's pdfs, from a new search.

    With its first two arguments bound, this is a `FirstPass` that can be called many times.
    """
    return Search(graph, pruning).pdfs(decodables)


def _twice_as_long(buffer: Array) -> Array:
    return np.concatenate([buffer, np.empty_like(buffer)])
