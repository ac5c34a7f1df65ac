"""The folder that `decode --out` and `rescore --out` write."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

from k2remos.errors import require
from k2remos.evaluation.files import write_score
from k2remos.evaluation.wer import Score
from k2remos.graphs.k2_fsa import as_tensors, torch_bytes
from k2remos.io.atomic import replacing, write_lines
from k2remos.io.graph_files.symbols import WORDS_FILE, Symbols, write_symbols
from k2remos.io.kaldi.data_dir import is_kaldi_dir
from k2remos.io.output_dir import Kind, output_dir
from k2remos.io.text import read_rows
from k2remos.io.utterance import Utterance
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.lattice.kaldi_text import to_kaldi
from k2remos.search.lattice.lattice import Lattice
from k2remos.workflows.data.score import score

_SCORES = "recogs-test.txt", "errs-test.txt", "wer-summary-test.txt"
_NAMES = "text", "ctm", "nbest", "lat.txt", "lattices.pt", WORDS_FILE, *_SCORES


def _earlier_output(folder: Path) -> set[str]:
    """The files that decoding wrote, in a folder from a release that didn't list them.

    The folder counts as ours if its `ctm` has the same words as its `text`, and it is no data dir.
    """
    said = [(row.key, word) for row in read_rows(folder / "text") for word in row.fields]
    timed = [(row.key, *row.fields[3:4]) for row in read_rows(folder / "ctm")]
    is_data = is_kaldi_dir(folder) or (folder / "utt2spk").exists()
    return set(_NAMES) if said == timed and not is_data else set()


_KIND = Kind(
    "decode", ("text",), _earlier_output, (*_NAMES, "wav.scp", "feats.scp"), holds_paths=False
)


class DecodeDir(ExitStack):
    """Collects hypotheses, and writes them as a folder of results.

    The files appear in the folder only when the `with` block ends without an error.

    Args:
        nbest: the length of the N-best lists to take from the lattices.
        lattices: the formats to write lattices in: `kaldi`, `k2` or both.
        job: the job's number, if the data is one shard of a larger set.
    """

    def __init__(
        self,
        folder: Path,
        nbest: int | None = None,
        lattices: Iterable[str] = (),
        drop_punctuation: bool = False,
        job: int | None = None,
    ) -> None:
        super().__init__()
        self._out = self.enter_context(output_dir(folder, _KIND, job))
        self._folder, self._nbest, self._forms = self._out.staging, nbest, set(lattices)
        self._drop_punctuation = drop_punctuation
        self._references: dict[str, tuple[str, ...]] = {}
        self._found: dict[str, Hypothesis] = {}
        self._growing: dict[str, TextIO] = {}
        self._k2_lattices: dict[str, Any] = {}
        self._words: Symbols = {}

    def noting(self, utterances: Iterable[Utterance]) -> Iterator[Utterance]:
        """Yield the utterances unchanged, and keep their transcripts to score against."""
        for utterance in utterances:
            if utterance.words is not None:
                self._references[utterance.id] = utterance.words
            yield utterance

    def add(self, found: Hypothesis) -> None:
        """Write a hypothesis's N-best list and lattice, and keep the rest for `write`."""
        listed = (
            found.lattice.nbest(self._nbest) if found.lattice and self._nbest else found.rescored
        )
        for entry in listed or ():
            self._append("nbest", entry.line(found.id) + "\n")
        for rescored in found.rescored or ():
            self._append("nbest_scores", rescored.scores_line(found.id) + "\n")
        if found.lattice and self._forms:
            self._add_lattice(found.id, found.lattice)
        self._found[found.id] = replace(found, lattice=None, rescored=None)

    def _add_lattice(self, key: str, lattice: Lattice) -> None:
        self._words = lattice.words
        if "kaldi" in self._forms:
            self._append("lat.txt", to_kaldi(key, lattice))
        if "k2" in self._forms:
            self._k2_lattices[key] = as_tensors(lattice.k2_arrays())

    def _append(self, name: str, text: str) -> None:
        path = self._folder / name
        if name not in self._growing:
            temporary = self.enter_context(replacing(path))
            file = temporary.open("w", encoding="utf-8", newline="\n")
            self._growing[name] = self.enter_context(file)
        self._growing[name].write(text)

    def write(self) -> Score | None:
        """Write `text` and `ctm`. If there were transcripts, also write and return the score."""
        require(self._found, f"{self._out.final}: not written, since nothing could be decoded")
        if self._k2_lattices:
            with replacing(self._folder / "lattices.pt") as temporary:
                temporary.write_bytes(torch_bytes(self._k2_lattices))
        if self._words:
            write_symbols(self._folder / WORDS_FILE, self._words)
        write_lines(self._folder / "text", map(str, self._found.values()))
        write_lines(
            self._folder / "ctm", (row for found in self._found.values() for row in found.ctm())
        )
        if not any(self._references.values()):
            return None
        found = {key: each for key, each in self._found.items() if key in self._references}
        result = score(self._references, found, drop_punctuation=self._drop_punctuation)
        write_score(result, self._folder, "test")
        return result
