"""Opening a recogniser's graph: a loop of the model's words, an ARPA model, or a graph file."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.errors import InputError, require
from k2remos.graphs import openfst
from k2remos.graphs.build import decoding_graph
from k2remos.graphs.compatibility import fits_hmm
from k2remos.graphs.graph import Graph
from k2remos.graphs.hclg import from_hclg
from k2remos.graphs.k2_input import read_fsas
from k2remos.graphs.ngram import language_model
from k2remos.graphs.word_graph import Origin, WordGraph, read_origin, read_original
from k2remos.io.atomic import PathLike
from k2remos.io.graph_files.fst import read_fst
from k2remos.io.graph_files.symbols import WORDS_FILE, Symbols, as_symbols, is_word, read_symbols
from k2remos.io.graph_files.torch_files import is_torch_file, read_torch
from k2remos.io.kaldi.transitions import read_pdf_map
from k2remos.models.hmm import Hmm
from k2remos.models.kaldi import KaldiModel
from k2remos.runtime.arrays import Array

LM_WEIGHT = 8.0
LABELS = ("pdf", "pdf+1")
_FOREIGN = (
    "its labels don't follow this model's HMMs, so it was made for another model. For a Kaldi "
    "system, use import-kaldi; for a neural one, enhance. `k2remos graph` makes this model's own"
)
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class GraphSource:
    """The arguments of `Recognizer` that choose its graph; `help(Recognizer)` describes them."""

    graph: Any = None
    lm: PathLike | None = None
    lm_weight: float | None = None
    words: Any = None
    labels: str | None = None
    pdf_map: Any = None

    def __post_init__(self) -> None:
        require(self.graph is None or self.lm is None, "give --graph or --lm, not both")
        require(
            self.lm is not None or self.lm_weight is None,
            "--lm-weight needs --lm; with --graph, set --acoustic-scale instead",
        )
        require(
            self.graph is not None
            or all(x is None for x in (self.words, self.labels, self.pdf_map)),
            "--words, --labels and --pdf-map describe a graph: give --graph",
        )
        require(self.labels in (None, *LABELS), f"labels are pdf or pdf+1, not {self.labels!r}")
        require(self.labels is None or self.pdf_map is None, "give --labels or --pdf-map, not both")

    def open(self, hmm: Hmm) -> WordGraph:
        """Build or read the graph for one of our own models, and check that it fits the model."""
        if self.graph is None:
            return self._built(hmm)
        found = self.graph if isinstance(self.graph, WordGraph) else self._imported(hmm)
        with self._named_in_errors():
            found.graph.require_searchable(hmm.pdfs)
            if found.origin and found.origin.pdfs != hmm.pdfs:
                raise InputError(f"is for a model with {found.origin.pdfs} pdfs, not {hmm.pdfs}")
            if not (found.origin or fits_hmm(found.graph, hmm)):
                require(self.labels, _FOREIGN)
                logger.warning(
                    "%s: its labels don't follow the model's HMMs.", self._path or "graph"
                )
        return found

    def open_hclg(self, model: KaldiModel) -> WordGraph:
        """Open the graph for an imported Kaldi model: the given HCLG, or the one that it stores.

        Such a model has no lexicon, so no graph can be built for it.
        """
        require(
            self.lm is self.labels is self.pdf_map is None,
            "--lm, --labels and --pdf-map aren't for an imported model: give its HCLG.fst",
        )
        if isinstance(self.graph, WordGraph):
            require(self.graph.transitions is not None, "the graph is not an imported model's")
            columns = list(self.graph.graph.columns)
            columns[2] = np.asarray(self.graph.transitions)
            graph, words = Graph.of(columns, self.graph.graph.final), self.graph.words
        elif self.graph is not None:
            graph, words = self.read_hclg()
        elif stored := model.graph:
            graph, words = Graph.of(stored.columns, stored.final), dict(enumerate(stored.words))
        else:
            raise InputError("this imported model holds no graph: give --graph HCLG.fst")
        with self._named_in_errors():
            found = from_hclg(replace(graph, word=spoken(graph.word, words)), words, model.phones)
            found.graph.require_searchable(len(model.density.mean))
        return found

    def read_hclg(self) -> tuple[Graph, Symbols]:
        """Read the given HCLG and its symbol table. The labels remain transition-ids."""
        path, words = self._path, words_for(self._path, self.words)
        require(not (path and is_torch_file(path)), f"{path}: an imported model needs an HCLG.fst")
        content = read_fst(path, words or {}) if path else self.graph
        with self._named_in_errors():
            require(_is_openfst(content), "an imported model needs its HCLG")
            graph, own_words = self._converted(content, 0)
            words = own_words if own_words and self.words is None else words
            require(words, f"has no {WORDS_FILE} beside it; give --words")
        return graph, words or {}

    def _built(self, hmm: Hmm) -> WordGraph:
        grammar, weight = None, None
        if self.lm is not None:
            weight = LM_WEIGHT if self.lm_weight is None else self.lm_weight
            grammar = language_model(hmm, self.lm, weight)
        graph = decoding_graph(hmm, grammar)
        require(len(graph.label), f"{self.lm}: allows no sentence of the model's words")
        origin = Origin(hmm.pdfs, lm_weight=weight)
        return WordGraph(graph, dict(enumerate(hmm.words)), origin)

    @property
    def _path(self) -> Path | None:
        return Path(self.graph) if isinstance(self.graph, str | os.PathLike) else None

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path or 'graph'}: {error}") from None

    def _imported(self, hmm: Hmm) -> WordGraph:
        path, content = self._path, self.graph
        words = words_for(path, self.words) or dict(enumerate(hmm.words))
        pdf_map = None if self.pdf_map is None else _as_pdf_map(self.pdf_map)
        if path and is_torch_file(path):
            as_saved = self.labels is None and pdf_map is None
            content = (as_saved and read_original(path)) or read_torch(path)
        elif path:
            content = read_fst(path, words)
        with self._named_in_errors():
            graph, own_words = self._converted(content, hmm.pdfs)
            if pdf_map is not None:
                graph = _with_pdfs(graph, pdf_map, hmm.pdfs)
            words = own_words if own_words and self.words is None else words
            graph = replace(graph, word=spoken(graph.word, words))
        return WordGraph(graph, words, read_origin(path) if path else None)

    def _converted(self, content: Any, pdfs: int) -> tuple[Graph, Symbols | None]:
        """Convert an OpenFst or k2 graph to a `Graph`, and give its own symbol table, if any.

        If a k2 graph's labels are pdfs, they are shifted to pdf + 1.
        """
        if _is_openfst(content):
            require(self.labels != "pdf", "in an OpenFst graph, label 0 is epsilon and not a pdf")
            if isinstance(content, openfst.Fst):
                return openfst.from_arrays(content), content.words
            return openfst.from_openfst(content), _own_symbols(content)
        fsas = read_fsas(content)
        require(len(fsas) == 1, f"holds {len(fsas)} FSAs, and a graph is one")
        fsa = fsas[0]
        if fsa.word is None:
            raise InputError("has no aux_labels, so it holds no words")
        label, looping = fsa.label, fsa.label[fsa.source == fsa.target]
        # Are the labels pdf + 1? Pdf 0, the first of silence, has a self-loop; epsilon has none.
        shifted = 0 not in looping and (1 in looping or label.max(initial=0) == pdfs)
        if self.pdf_map is None and (self.labels == "pdf" or not (self.labels or shifted)):
            require(
                label.max(initial=0) < pdfs,
                f"the input label {label.max(initial=0)} doesn't fit the model, whose {pdfs} pdfs "
                f"have the labels 0 to {pdfs - 1}",
            )
            label = label + 1
        columns = fsa.source, fsa.target, np.maximum(label, 0), fsa.word, fsa.score
        return Graph.of(columns, fsa.final), fsa.words


def _is_openfst(content: Any) -> bool:
    return isinstance(content, openfst.Fst) or hasattr(content, "init_arc_iterator")


def _own_symbols(fst: Any) -> Symbols | None:
    return None if fst.output_symbols is None else as_symbols(fst.output_symbols)


def words_for(path: Path | None, given: Any) -> Symbols | None:
    """The symbol table that was given, else `words.txt` beside `path`, else None."""
    if given is not None:
        return as_symbols(given)
    if path and (beside := path.parent / WORDS_FILE).is_file():
        return read_symbols(beside)
    return None


def spoken(labels: Array, words: Symbols) -> Array:
    """Replace the labels of symbols that aren't words, such as `<s>` and `#0`, with 0."""
    used = np.unique(labels[labels != 0]).tolist()
    if unknown := [label for label in used if label not in words]:
        raise InputError(f"the word label {unknown[0]} is not among its words; give --words")
    marks = [label for label in used if not is_word(words[label])]
    return np.where(np.isin(labels, marks), 0, labels)


def _as_pdf_map(given: Any) -> Mapping[int, int]:
    if isinstance(given, str | os.PathLike):
        return read_pdf_map(given)
    return given if isinstance(given, Mapping) else dict(enumerate(map(int, given)))


def _with_pdfs(graph: Graph, pdf_map: Mapping[int, int], pdfs: int) -> Graph:
    """Relabel a graph's arcs from transition-ids to pdf + 1."""
    used, which = np.unique(np.append(0, graph.label), return_inverse=True)
    labels = [0]
    for transition in used[1:].tolist():
        require(transition in pdf_map, f"the transition-id {transition} is not in the pdf map")
        require(
            0 <= pdf_map[transition] < pdfs,
            f"the transition-id {transition} has the pdf {pdf_map[transition]}, which doesn't fit "
            f"the model, whose pdfs are 0 to {pdfs - 1}",
        )
        labels.append(pdf_map[transition] + 1)
    label = np.array(labels)[which[1:]]
    return Graph.of([graph.source, graph.target, label, graph.word, graph.score], graph.final)
