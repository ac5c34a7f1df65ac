"""A method turns an observation into blocks for the search."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from k2remos.arrays import Array
from k2remos.emissions.interface import Block
from k2remos.emissions.noise import NoiseSource
from k2remos.features.observation import Observation
from k2remos.io.tables import MatrixTable
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel

BLOCK_FRAMES = 1024  # Scored at a time, so that memory doesn't grow with frames times pdfs.
Blocks = Callable[[slice], Block]


class Tuning(NamedTuple):
    """A method's default settings, in nats of its own scores. docs/results.md has their origin."""

    word_penalty: float
    beam: float


def _no_search(blocks: Iterable[Block]) -> Array:
    raise TypeError("this method needs a first pass, and its setup has none")


@dataclass(frozen=True)
class Setup:
    """All that a method may be built from. `Scoring` describes the options.

    Attributes:
        first_pass: searches the recogniser's graph, and returns the best path's pdf per frame.
    """

    model: AcousticModel
    first_pass: Callable[[Iterable[Block]], Array] = _no_search
    room: RoomModel | None = None
    noise: NoiseSource | None = None
    table: MatrixTable | None = None
    solver: str | None = None
    segments: int = 6


class Method(Protocol):
    tuning: Tuning

    def prepare(self, observation: Observation) -> Blocks:
        """Returns a function that gives the block for a range of frames."""


def spans(frames: int) -> Iterator[slice]:
    for first in range(0, frames, BLOCK_FRAMES):
        yield slice(first, min(first + BLOCK_FRAMES, frames))
