"""Words, the units that spell them, and the units' states. Each state has its own pdf."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.records import STORED_AS
from k2remos.io.words import folded
from k2remos.runtime.arrays import Array, check

SILENCE = "<sil>"
# The unit for words that the dictionary lacks, unless the dictionary spells `UNKNOWN` itself.
SPOKEN_NOISE = "<spn>"
UNKNOWN = "<unk>"
SILENCE_STATES = 3
MAX_CONTEXT_PDFS = 50_000  # With left contexts, pdfs grow with the square of the number of units.


@dataclass(frozen=True)
class Unit:
    """A whole word or a phone: a left-to-right chain of states."""

    name: str
    states: int


@dataclass(frozen=True)
class Pronunciation:
    word: str
    units: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Hmm:
    """A model's lexicon and HMM topology, without its emission densities.

    Attributes:
        units: the units, with silence first. Their states are numbered in this order, and those
            numbers are the pdfs.
        self_loop: each state's self-loop probability, (pdfs,).
        reach: the length of the left context in states, or 0 for none. The first `reach` states of
            a unit get separate pdfs for each preceding unit other than silence. Silence gets
            `reach` additional states instead. A unit's context pdfs are numbered right after its
            own; see `context_pdfs`.
    """

    units: tuple[Unit, ...]
    lexicon: tuple[Pronunciation, ...]
    self_loop: Array = field(metadata={STORED_AS: "stay"})
    reach: int = 0

    def __post_init__(self) -> None:
        names = {unit.name for unit in self.units}
        require(self.units and self.units[0].name == SILENCE, f"the first unit must be {SILENCE}")
        require(len(names) == len(self.units), "two units have the same name")
        require(all(unit.states > 0 for unit in self.units), "each unit needs at least one state")
        require(self.lexicon, "there are no words")
        for entry in self.lexicon:
            require(entry.units and set(entry.units) <= names, f"{entry.word!r} has unknown units")
        require(self.reach >= 0, "the reach of a left context can't be negative")
        check(
            "self_loop", self.self_loop, (sum(_pdf_counts(self.units, self.reach)),), positive=True
        )
        require((self.self_loop < 1).all(), "self-loop probabilities must be below 1")

    @property
    def pdfs(self) -> int:
        return len(self.self_loop)

    @functools.cached_property
    def words(self) -> tuple[str, ...]:
        """The symbol table: a word's label is its index, and 0 is epsilon."""
        return ("<eps>", *sorted({entry.word for entry in self.lexicon}))

    def label(self, word: str) -> int:
        """The label of a transcript's word, whatever its letter case."""
        label = self._labels.get(word) or self._labels.get(folded(word))
        if not label:
            raise InputError(f"the word {word!r} is not in the model's vocabulary")
        return label

    def label_or_unknown(self, word: str) -> int:
        """Like `label`, but a missing word gets the label of `UNKNOWN`, if the model has that."""
        lacking = word not in self._labels and folded(word) not in self._labels
        return self.label(UNKNOWN if lacking and UNKNOWN in self._labels else word)

    def only(self, words: Iterable[str]) -> "Hmm":
        """A copy whose lexicon has only these words, so that a large dictionary costs no time.

        The states stay the same, and `UNKNOWN` is kept. If no word would be left, all are kept.
        """
        said = {*map(folded, words), UNKNOWN}
        lexicon = tuple(entry for entry in self.lexicon if folded(entry.word) in said)
        return replace(self, lexicon=lexicon or self.lexicon)

    @functools.cached_property
    def spellings(self) -> dict[int, list[tuple[str, ...]]]:
        """Each word's pronunciations, as tuples of units, by the word's label."""
        found: dict[int, list[tuple[str, ...]]] = {}
        for entry in self.lexicon:
            found.setdefault(self._labels[entry.word], []).append(entry.units)
        return found

    @functools.cached_property
    def spoken_labels(self) -> list[int]:
        """The labels of the words that can be recognised: all but those that are spoken noise."""
        return sorted(label for label, own in self.spellings.items() if own != [(SPOKEN_NOISE,)])

    def fewest_frames(self, labels: Iterable[int]) -> int:
        """The fewest frames that a sentence needs. An empty sentence needs those of silence."""
        lengths = (
            [sum(len(self.unit_pdfs[unit]) for unit in units) for units in self.spellings[label]]
            for label in labels
        )
        return sum(map(min, lengths)) or self.units[0].states

    @functools.cached_property
    def _labels(self) -> dict[str, int]:
        exact = {word: label for label, word in enumerate(self.words)}
        return {folded(word): label for word, label in exact.items()} | exact

    @functools.cached_property
    def unit_pdfs(self) -> dict[str, range]:
        """Each unit's pdfs. With left contexts, these are the ones that it has after silence."""
        starts = np.cumsum([0, *_pdf_counts(self.units, self.reach)])
        return {u.name: range(at, at + u.states) for u, at in zip(self.units, starts, strict=False)}

    @functools.cached_property
    def context_pdfs(self) -> dict[tuple[str, str], range]:
        """The pdfs of a unit's first states when it follows another unit, by (left unit, unit)."""
        found = {}
        for unit in self.units if self.reach else ():
            head, first = _head(unit, self.reach), self.unit_pdfs[unit.name].stop
            for rank, left in enumerate(self.units[1:]):
                found[left.name, unit.name] = range(first + rank * head, first + (rank + 1) * head)
        return found

    @property
    def steps(self) -> list[tuple[int, int]]:
        """The forward transitions within units, as pairs (pdf, next pdf)."""
        last = {pdfs[-1] for pdfs in self.unit_pdfs.values()}
        return [(pdf, pdf + 1) for pdf in range(self.pdfs) if pdf not in last]

    @property
    def silence_pdfs(self) -> int:
        """The number of silence pdfs. They are numbered first."""
        return _pdf_counts(self.units, self.reach)[0]

    @property
    def silent_pdfs(self) -> Array:
        """Whether each pdf is silence, (pdfs,)."""
        return np.arange(self.pdfs) < self.silence_pdfs

    def with_contexts(self, reach: int) -> tuple["Hmm", Array]:
        """Add left contexts of `reach` states.

        The new states of silence copy its first state, but get the median self-loop of speech.

        Returns:
            The new HMM, and for each of its pdfs the pdf of this HMM that it copies.
        """
        require(not self.reach, "the model has left contexts already")
        count = sum(_pdf_counts(self.units, reach))
        require(
            count <= MAX_CONTEXT_PDFS,
            f"left contexts would give {len(self.units)} units {count} states, and the limit is "
            f"{MAX_CONTEXT_PDFS}: shorten the context, or train phones with --lexicon",
        )
        lefts, origins = len(self.units) - 1, []
        for unit, pdfs in zip(self.units, self.unit_pdfs.values(), strict=True):
            origins += [
                *pdfs,
                *([0] * reach if unit.name == SILENCE else list(pdfs[:reach])) * lefts,
            ]
        self_loop, first = self.self_loop[origins], self.silence_pdfs
        self_loop[first : first + lefts * reach] = np.median(self.self_loop[first:])
        return replace(self, self_loop=self_loop, reach=reach), np.array(origins)


def _head(unit: Unit, reach: int) -> int:
    """The number of context pdfs that a unit has for each left unit."""
    return reach if unit.name == SILENCE else min(reach, unit.states)


def _pdf_counts(units: tuple[Unit, ...], reach: int) -> list[int]:
    return [unit.states + (len(units) - 1) * _head(unit, reach) for unit in units]


def new_hmm(lexicon: tuple[Pronunciation, ...], states: int) -> Hmm:
    """An untrained HMM for a lexicon, with `states` states in each unit other than silence."""
    names = sorted({name for entry in lexicon for name in entry.units} - {SILENCE})
    units = (Unit(SILENCE, SILENCE_STATES), *(Unit(name, states) for name in names))
    return Hmm(units, lexicon, np.full(sum(unit.states for unit in units), 0.6))
