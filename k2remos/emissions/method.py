"""A method is built from a model and options, and turns observations into decodables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from k2remos.emissions.decodable import Decodable, DecodableMatrix
from k2remos.emissions.noise.sources import NoiseSource
from k2remos.errors import require_known
from k2remos.features.interference import InterferenceEstimator
from k2remos.features.observation import Observation, observe
from k2remos.graphs.topology import LexiconTopology, Topology
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.runtime.arrays import Array, floats
from k2remos.runtime.workers import warn_once

Made = TypeVar("Made")
SPAN_FRAMES = 1024  # Scored at a time, so that memory doesn't grow with frames times pdfs.
_NOT_SPOKEN = -20.0  # Nats in a frame.
THESIS = "thesis"
PRESETS = (THESIS,)
FirstPass = Callable[[Iterable[Decodable]], Array]
"""Searches the graph in use, and gives the best path's pdf for each frame."""


class Tuning(NamedTuple):
    """A method's default settings, in nats of its own scores. docs/results.md has their origin."""

    word_penalty: float
    beam: float
    acoustic_scale: float = 1.0
    # Of the beam: the lattice's, that of a first pass, and the `margin` of `Pruning`.
    lattice_share: float = 1 / 3
    first_pass_share: float = 1.0
    margin_share: float = np.inf
    min_active: int = 0


class Rooms(NamedTuple):
    """Several rooms, and which of them an utterance was said in."""

    models: tuple[RoomModel, ...]
    of: Callable[[Observation], int]


@dataclass(frozen=True)
class MethodOptions:
    """The user's choices, with their files opened.

    Attributes:
        name: in `METHODS`.
        blind: `room` only holds the place of those that are still to be estimated from the speech.
        rooms: once they are.
        estimator: gives the interference estimate of a conditional model that needs one.
    """

    name: str = "remos"
    room: RoomModel | None = None
    blind: bool = False
    rooms: Rooms | None = None
    noise: NoiseSource | None = None
    estimator: InterferenceEstimator | None = None
    solver: str | None = None
    segments: int | None = None
    preset: str | None = None


class Method(ABC):
    """Attributes:
    topology: gives the graphs that its pdfs are searched in.
    why_no_stream: set by a method that needs whole utterances.
    """

    tuning: Tuning
    why_no_stream: str | None = None

    def __init__(self, model: AcousticModel, options: MethodOptions) -> None:
        self.model, self.options = model, options
        self.topology: Topology = LexiconTopology(model.hmm)

    @abstractmethod
    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        """One for each range of frames."""

    def score(self, utterance: Utterance, first_pass: FirstPass) -> Iterator[Decodable]:
        """The decodables of a whole utterance."""
        with utterance.named_in_errors():
            observation = observe(utterance, self.model.features.mel)
            if observation.has_speech:
                yield from self.decodables(observation, spans(len(observation)), first_pass)
            else:
                yield from only_silence(len(observation), self.model.hmm.silent_pdfs, utterance.id)


def only_silence(frames: int, silent: Array, name: str | None = None) -> Iterator[Decodable]:
    """For a recording without speech. A graph that demands words can still be searched.

    Args:
        silent: whether each pdf is one of silence.
        name: the utterance's, to warn of it.
    """
    if name is not None:
        warn_once("no speech", f"{name}: holds no speech that we can find. Others may be alike")
    scores = floats(np.where(silent, 0, _NOT_SPOKEN))
    for span in spans(frames):
        yield DecodableMatrix(np.tile(scores, (span.stop - span.start, 1)))


def spans(frames: int) -> Iterator[slice]:
    for first in range(0, frames, SPAN_FRAMES):
        yield slice(first, min(first + SPAN_FRAMES, frames))


class ByRoom(Generic[Made]):
    """Something made for each room of the options, and chosen for each utterance."""

    def __init__(self, make: Callable[[MethodOptions], Made], options: MethodOptions) -> None:
        self._rooms = rooms = options.rooms
        alone = (
            [replace(options, room=room, rooms=None) for room in rooms.models]
            if rooms
            else [options]
        )
        self.made = list(map(make, alone))

    def __call__(self, observation: Observation) -> Made:
        return self.made[self._rooms.of(observation) if self._rooms else 0]


def is_thesis(preset: str | None) -> bool:
    if preset is not None:
        require_known(preset, PRESETS, "preset")
    return preset == THESIS
