"""Words, the units that spell them, and the units' states. Each state has its own pdf."""

import functools
from dataclasses import dataclass

import numpy as np

from k2remos.arrays import Array, check
from k2remos.errors import InputError, require

SILENCE = "<sil>"
SILENCE_STATES = 3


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
    """Attributes:
    units: silence first. Their states are numbered in this order, and these are the pdfs.
    stay: each state's self-loop probability, (pdfs,).
    """

    units: tuple[Unit, ...]
    lexicon: tuple[Pronunciation, ...]
    stay: Array

    def __post_init__(self) -> None:
        names = {unit.name for unit in self.units}
        require(self.units and self.units[0].name == SILENCE, f"the first unit must be {SILENCE}")
        require(len(names) == len(self.units), "two units have the same name")
        require(all(unit.states > 0 for unit in self.units), "each unit needs at least one state")
        require(self.lexicon, "there are no words")
        for entry in self.lexicon:
            require(entry.units and set(entry.units) <= names, f"{entry.word!r} has unknown units")
        check("stay", self.stay, (sum(unit.states for unit in self.units),), positive=True)
        require((self.stay < 1).all(), "self-loop probabilities must be below 1")

    @property
    def pdfs(self) -> int:
        return len(self.stay)

    @functools.cached_property
    def words(self) -> tuple[str, ...]:
        """The symbol table: a word's label is its index, and 0 is epsilon."""
        return ("<eps>", *sorted({entry.word for entry in self.lexicon}))

    def label(self, word: str) -> int:
        """The label of a transcript's word, whatever its letter case."""
        label = self._labels.get(word) or self._labels.get(word.casefold())
        if not label:
            raise InputError(f"the word {word!r} is not in the model's vocabulary")
        return label

    @functools.cached_property
    def _labels(self) -> dict[str, int]:
        exact = {word: label for label, word in enumerate(self.words)}
        return {word.casefold(): label for word, label in exact.items()} | exact

    @functools.cached_property
    def unit_pdfs(self) -> dict[str, range]:
        ends = np.cumsum([unit.states for unit in self.units])
        return {u.name: range(end - u.states, end) for u, end in zip(self.units, ends, strict=True)}

    @property
    def silence_pdfs(self) -> int:
        """The pdfs below this number are silence."""
        return self.units[0].states


def new_hmm(lexicon: tuple[Pronunciation, ...], states: int) -> Hmm:
    names = sorted({name for entry in lexicon for name in entry.units} - {SILENCE})
    units = (Unit(SILENCE, SILENCE_STATES), *(Unit(name, states) for name in names))
    return Hmm(units, lexicon, np.full(sum(unit.states for unit in units), 0.6))
