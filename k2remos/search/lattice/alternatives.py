"""Reading another recogniser's hypotheses as N-best lists, from any form that `rescore` takes."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.errors import InputError, require
from k2remos.graphs.compatibility import spells
from k2remos.graphs.k2_input import Fsa, is_fsa, read_fsas
from k2remos.graphs.source import spoken, words_for
from k2remos.io.graph_files.symbols import WORDS_FILE, Symbols
from k2remos.io.graph_files.torch_files import is_torch_file, read_torch
from k2remos.io.kaldi.lattices import holds_lattices, read_lattices
from k2remos.io.nbest import Alternative, read_kaldi_nbest, read_nbest
from k2remos.io.words import fields
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import Array
from k2remos.runtime.workers import warn_once
from k2remos.search.lattice.kaldi_text import from_kaldi
from k2remos.search.lattice.lattice import Lattice
from k2remos.search.lattice.lengths import Lengths

Lists = dict[str, list[Alternative]]


def read_alternatives(
    given: Any, ids: list[str], hmm: Hmm, words: Any, most: int, lm_weight: float
) -> tuple[Lists, Lengths]:
    """Read each utterance's `most` best hypotheses, best first, and its lattice's length.

    Args:
        given: N-best lists or lattices, on disk or in memory: `rescore`'s `hypotheses`.
        ids: the utterances' ids. The members of an `FsaVec` are taken to be in this order.
        words: the lattices' symbol table, if the user gave one.
        lm_weight: multiplies graph scores, where they are kept apart from acoustic ones.
    """
    require(most > 0, f"an N-best list needs at least one entry, not {most}")
    require(0 <= lm_weight <= 1000, f"the LM weight must be from 0 to 1000, not {lm_weight}")
    path = None
    if isinstance(given, str | os.PathLike):
        path = Path(re.sub(r"^ark(,\w+)*:", "", os.fspath(given)))
    reader = _Reader(ids, hmm, words_for(path, words), words is not None, most, lm_weight)
    lists = reader.from_path(path) if path else reader.from_memory(given)
    best = {key: sorted(row, key=lambda entry: -entry.score)[:most] for key, row in lists.items()}
    return best, reader.lengths


@dataclass(frozen=True)
class _Reader:
    ids: list[str]
    hmm: Hmm
    words: Symbols | None
    words_were_given: bool
    most: int
    lm_weight: float
    lengths: Lengths = field(default_factory=Lengths)

    def from_path(self, path: Path) -> Lists:
        if path.is_dir():
            return read_kaldi_nbest(path, set(self.ids), self.lm_weight)
        if is_torch_file(path):
            content = read_torch(path)
            try:
                return self.from_memory(content)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        try:
            of_lattices = holds_lattices(path)
        except InputError as error:
            raise InputError(f"{error}; lattice-copy to ark,t: makes Kaldi lattices text") from None
        if not of_lattices:
            return read_nbest(path, set(self.ids))
        lists: Lists = {}
        for entry in read_lattices(path):
            require(entry.id not in lists, f"{entry.place}: the id {entry.id!r} comes twice")
            lists[entry.id] = self._best_of(from_kaldi(entry, self._symbols))
        return lists

    def from_memory(self, given: Any) -> Lists:
        if is_fsa(given):
            fsas = read_fsas(given)
            require(
                len(fsas) == len(self.ids),
                f"there are {len(fsas)} lattices for {len(self.ids)} utterances; name them by id",
            )
            given = dict(zip(self.ids, fsas, strict=True))
            self.lengths.paired_by_order = True
        require(isinstance(given, Mapping), "expected an FsaVec, or N-best lists or lattices by id")
        lists = {}
        for key, value in given.items():
            try:
                lists[key] = self._listed(key, value)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        return lists

    def _listed(self, key: str, value: Any) -> list[Alternative]:
        if is_fsa(value):
            fsas = read_fsas(value)
            require(len(fsas) == 1, f"has {len(fsas)} lattices")
            value = fsas[0]
        if isinstance(value, Fsa):
            lattice = self._from_k2(value)
            self.lengths.note(key, value)
            value = lattice
        return self._best_of(value) if isinstance(value, Lattice) else list(_entries(value))

    def _from_k2(self, fsa: Fsa) -> Lattice:
        said = np.maximum(fsa.label, 0) if fsa.word is None else fsa.word
        own = None if self.words_were_given else fsa.words
        if fsa.word is None and not (own or self.words):  # An acceptor has no labels to check.
            warn_once(
                "words", "The lattices name no words, so the model's are taken: give --words."
            )
            own = dict(enumerate(self.hmm.words))
        words = own or self._symbols(fsa.label, said)
        word = spoken(said, words)
        acoustic = fsa.score - np.where(np.isfinite(fsa.lm_score), fsa.lm_score, 0)
        columns = [fsa.source, fsa.target, np.zeros_like(word), word, fsa.lm_score, acoustic]
        return Lattice.of(columns, fsa.final, words)

    def _symbols(self, labels: Array, words: Array) -> Symbols:
        """The symbol table for a lattice: the known one, or the model's if the labels fit it."""
        if self.words is not None:
            return self.words
        require(
            spells(self.hmm, labels, words),
            f"its words are numbers, and its labels don't show that they are this model's; give "
            f"--words, or put its {WORDS_FILE} beside it",
        )
        return dict(enumerate(self.hmm.words))

    def _best_of(self, lattice: Lattice) -> list[Alternative]:
        final = lattice.final.copy()
        final[np.isfinite(final)] *= self.lm_weight
        weighed = replace(lattice, graph_score=self.lm_weight * lattice.graph_score, final=final)
        return weighed.nbest(self.most)


def _entries(given: Iterable[Any]) -> Iterator[Alternative]:
    try:
        for words, score in given:
            said = fields(words) if isinstance(words, str) else map(str, words)
            if not np.isfinite(float(score)):
                raise ValueError(score)
            yield Alternative(tuple(said), float(score))
    except (TypeError, ValueError):
        raise InputError("expected a lattice, or pairs of words and a finite score") from None
