"""`WordGraph`, a decoding graph with its symbol table, and the files that it is saved as."""

import hashlib
import io
import json
import math
import zipfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from k2remos.errors import InputError, require
from k2remos.graphs import k2_fsa, openfst
from k2remos.graphs.graph import Graph
from k2remos.graphs.rewrite import without_epsilons
from k2remos.io.atomic import PathLike, replacing, write_lines
from k2remos.io.graph_files.fst import Fst, parse_binary, vector_bytes
from k2remos.io.graph_files.symbols import WORDS_FILE, Symbols, read_symbols, write_symbols
from k2remos.io.graph_files.torch_files import read_member
from k2remos.io.kaldi.transitions import Phones
from k2remos.io.text import read_text
from k2remos.runtime.arrays import Array

NOTE_VERSION = 1
_ORIGINAL = "k2remos.fst"


@dataclass(frozen=True)
class Origin:
    """The settings of a graph that k2remos built. A JSON note beside the graph's file keeps them.

    Attributes:
        pdfs: how many pdfs the model has.
        word_penalty: the penalty that the graph's scores already include for each word.
        penalty_was_given: whether the user chose it. If not, it is one method's default, and
            another method may replace it with its own.
        lm_weight: the language model's weight, or None for a word loop.
    """

    pdfs: int
    word_penalty: float = 0.0
    penalty_was_given: bool = False
    lm_weight: float | None = None


@dataclass(frozen=True, eq=False)
class WordGraph:
    """A decoding graph, and the words that its output labels stand for.

    Attributes:
        graph: the transducer, with pdf + 1 as labels. Its scores include all weights and penalties,
            so any decoder finds the same words in it.
        words: the symbol table.
        origin: how we built the graph, or None for another tool's. In our graphs, a word's label
            lies on the word's first frame.
        transitions: each arc's transition-id, in an imported model's graph.
        phones: the transition model and phone sets for those ids.
    """

    graph: Graph
    words: Symbols
    origin: Origin | None = None
    transitions: Array | None = None
    phones: Phones | None = None

    def with_penalty(self, penalty: float, given: bool) -> "WordGraph":
        """Apply a word penalty. It replaces the old one in our graphs, and is added in others.

        Args:
            given: whether the user chose the penalty.
        """
        require(abs(penalty) < 1e6, f"the word penalty must be a number of nats, not {penalty}")
        graph, origin = self.graph, self.origin
        if more := penalty - (origin.word_penalty if origin else 0):
            graph = graph.with_scores(graph.score - more * (graph.word > 0))
        origin = origin and replace(origin, word_penalty=penalty, penalty_was_given=given)
        return replace(self, graph=graph, origin=origin)

    def to_k2(self) -> Any:
        """A `k2.Fsa` for dense intersection: no epsilons, pdfs as labels, words as aux_labels."""
        return k2_fsa.as_fsa(self._k2_arrays())

    def save(self, path: PathLike) -> None:
        """Write a `.pt` for k2 or a `.fst` for Kaldi, and `words.txt` beside it."""
        path = Path(path)
        require(
            path.suffix.lower() in (".pt", ".fst"),
            f"{path}: a graph's name must end in .pt (for k2) or .fst (for OpenFst and Kaldi)",
        )
        _require_no_other_words(path, self.words)
        content = vector_bytes(openfst.to_arrays(self.graph))
        if path.suffix.lower() == ".pt":
            for_k2 = k2_fsa.torch_bytes(k2_fsa.as_tensors(self._k2_arrays()))
            content = _with_original(for_k2, content) if self.origin else for_k2
        with replacing(path) as temporary:
            temporary.write_bytes(content)
            write_symbols(path.with_name(WORDS_FILE), self.words)
            if self.origin:
                note = {"version": NOTE_VERSION, "sha256": _digest(content), **asdict(self.origin)}
                write_lines(_note_path(path), [json.dumps(note, indent=1)])

    def _k2_arrays(self) -> dict[str, Array]:
        graph = without_epsilons(self.graph)
        columns = graph.source, graph.target, graph.label - 1, graph.word, graph.score
        table, words, _ = k2_fsa.k2_arcs(columns, graph.final)
        return {"arcs": table, "aux_labels": words}


def _require_no_other_words(path: Path, words: Symbols) -> None:
    """Refuse to overwrite a different `words.txt`, which other graphs in the folder may need."""
    table = path.with_name(WORDS_FILE)
    if table.is_file() and read_symbols(table) != words:
        graphs = [each for each in path.parent.iterdir() if each.suffix.lower() in (".pt", ".fst")]
        require(
            graphs == [path] and _note_path(path).exists(),
            f"{table}: has other words than this graph, and would be replaced; choose a new folder",
        )


def _with_original(torch_file: bytes, fst: bytes) -> bytes:
    """Add the graph with its epsilons to a torch file, as a zip member that torch ignores.

    In the epsilon-free graph for k2, paths recombine in other states, so REMOS would keep other
    reverberation tails.
    """
    buffer = io.BytesIO(torch_file)
    with zipfile.ZipFile(buffer, "a") as archive:
        folder = archive.namelist()[0].split("/")[0]
        archive.writestr(zipfile.ZipInfo(f"{folder}/{_ORIGINAL}"), fst)
    return buffer.getvalue()


def read_original(path: Path) -> Fst | None:
    """Read the graph with its epsilons that `save` adds to a `.pt`. None if the file has none."""
    content = read_member(path, _ORIGINAL)
    return None if content is None else parse_binary(content, path)


def read_origin(path: Path) -> Origin | None:
    """Read the note that `save` left beside a graph. None without one, or if the graph changed."""
    note_path = _note_path(path)
    if not note_path.is_file():
        return None
    text = read_text(note_path)
    try:
        note = json.loads(text)
        require(
            note["version"] <= NOTE_VERSION,
            f"{note_path}: format version {note['version']} is newer than this k2remos reads",
        )
        if note["sha256"] != _digest(path.read_bytes()):
            return None
        penalty = float(note["word_penalty"])
        require(math.isfinite(penalty), f"{note_path}: the word penalty is {penalty}")
        return Origin(note["pdfs"], penalty, note["penalty_was_given"], note["lm_weight"])
    except InputError:
        raise
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{note_path}: is damaged; remove it, or write the graph again") from None


def _note_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.k2remos.json")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
