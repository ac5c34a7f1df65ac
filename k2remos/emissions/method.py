"""`Method`: the interface of all ways to score frames, such as `plain` and `remos`.

A method is built from a model and `MethodOptions`. It turns an utterance's observation into
decodables, which hold what the search needs to score a span of frames.
"""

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
SPAN_FRAMES = 1024  # The frames in one decodable, so memory doesn't grow with frames times pdfs.
_NOT_SPOKEN = -20.0  # In a recording without speech, a speech pdf's score per frame, in nats.
THESIS = "thesis"
PRESETS = (THESIS,)
FirstPass = Callable[[Iterable[Decodable]], Array]
"""A function that searches the decoding graph, and returns the best path's pdf in each frame."""


class Tuning(NamedTuple):
    """A method's default search settings. docs/results.md says how they were chosen.

    Attributes:
        word_penalty, beam: in nats of the method's own scores.
        lattice_share: the lattice beam, as a share of the beam.
        first_pass_share: the beam of a first pass, as a share of the beam.
        margin_share: the `margin` of `Pruning`, as a share of the beam.
        min_active: the beam widens to keep this many tokens.
    """

    word_penalty: float
    beam: float
    acoustic_scale: float = 1.0
    lattice_share: float = 1 / 3
    first_pass_share: float = 1.0
    margin_share: float = np.inf
    min_active: int = 0


class Margins(NamedTuple):
    """The numbers of frames before and after the speech that need no search."""

    before: int = 0
    after: int = 0


class Rooms(NamedTuple):
    """Several room models, and a function `of` that gives the index of an observation's room."""

    models: tuple[RoomModel, ...]
    of: Callable[[Observation], int]


@dataclass(frozen=True)
class MethodOptions:
    """The user's options for a method, with their files loaded.

    Attributes:
        name: the method's key in `METHODS`.
        blind: whether the rooms are still to be estimated from the speech. `room` is then only a
            placeholder.
        rooms: the result of that estimation.
        estimator: gives the interference estimate, for a conditional model that needs one.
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
    """A way to score an utterance's frames under a model's pdfs.

    Attributes:
        topology: builds and opens the graphs that are searched with this method's pdfs.
        why_no_stream: the error message of a method that needs whole utterances, and so can't do
            streaming recognition.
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
        """Yield one decodable for each span of frames."""

    def score(self, utterance: Utterance, first_pass: FirstPass) -> Iterator[Decodable]:
        """Yield the decodables of a whole utterance."""
        with utterance.named_in_errors():
            observation = observe(utterance, self.model.features.mel)
            if observation.has_speech:
                yield from self.decodables(observation, spans(len(observation)), first_pass)
            else:
                yield from only_silence(len(observation), self.model.hmm.silent_pdfs, utterance.id)

    def score_trimmed(
        self, utterance: Utterance, first_pass: FirstPass
    ) -> tuple[Iterator[Decodable], Margins]:
        """Like `score`, but a method may leave out frames at both ends, which count as silence."""
        return self.score(utterance, first_pass), Margins()


def only_silence(frames: int, silent: Array, name: str | None = None) -> Iterator[Decodable]:
    """Yield decodables that favour silence, for a recording without speech.

    Speech pdfs get a low but finite score, so that a graph that demands words can still be
    searched.

    Args:
        silent: for each pdf, whether it belongs to silence.
        name: the utterance's id. If it is given, a warning names it.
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
    """Holds one object for each room, such as a scorer, and picks an observation's when called.

    Args:
        make: builds the object from the options of a single room.
    """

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
