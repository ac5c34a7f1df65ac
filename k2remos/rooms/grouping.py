"""Group recordings by room. Each new room is fitted to those that earlier rooms explain worst."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from k2remos.emissions.method import Rooms
from k2remos.emissions.noise.sources import NoiseSource
from k2remos.emissions.remos.observation_model import ObservationModel
from k2remos.errors import InputError
from k2remos.features.observation import Observation, observe
from k2remos.io.neighbours import Neighbours
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.rooms.from_speech import RoomFitter
from k2remos.rooms.scorer import ROOM_GRID, RoomScorer, excerpt, noise_in
from k2remos.runtime.arrays import Array

_GRID_POINTS = [ROOM_GRID[step] for step in (0, 2, 3, 4, 6)]
# The most speech of an utterance that is scored, and the least that can identify a room.
_SCORED_SECONDS, _ENOUGH_SECONDS = 3.0, 1.2
_MOST_ROOMS, _SEEDS = 12, 3  # A new room is fitted to at most `_SEEDS` recordings.
# The gain in log-likelihood, in nats per frame, that justifies a new room. Positions in one room
# differ by less than this, and rooms by about twice as much.
_LEAST_GAIN = 3.0


def needs_neighbours(observation: Observation) -> bool:
    """Whether an utterance is too short to identify its room by itself."""
    return len(observation) < observation.config.frames_in(_ENOUGH_SECONDS)


def with_neighbours(observation: Observation, neighbours: Iterable[Utterance]) -> list[Observation]:
    """The observation, followed by neighbours until there is enough speech to identify a room.

    Neighbours are other utterances of the same speaker or recording. Parts without speech are left
    out, unless none has any.
    """
    parts, mel = [observation], observation.config
    for other in neighbours:
        if sum(map(len, parts)) >= mel.frames_in(_ENOUGH_SECONDS):
            break
        try:
            parts.append(excerpt(observe(other, mel), _SCORED_SECONDS))
        except InputError:  # The neighbour is reported when it is decoded itself.
            continue
    return [part for part in parts if part.has_speech] or parts[:1]


@dataclass(frozen=True)
class _Likeliest:
    """Gives the index of the room in which an observation is likeliest."""

    scorer: RoomScorer
    rooms: list[ObservationModel]
    neighbours: Neighbours

    def __call__(self, observation: Observation) -> int:
        if len(self.rooms) == 1:
            return 0
        parts = with_neighbours(observation, self.neighbours.get(observation.utterance.id, ()))
        return int(_Sample(self.scorer, [parts]).scores(self.rooms).argmax())


class _Sample:
    """Excerpts of some recordings, prepared once so that many rooms can score them."""

    def __init__(self, scorer: RoomScorer, recordings: Sequence[list[Observation]]) -> None:
        self._scorer = scorer
        self._prepared = [
            [scorer.prepare(excerpt(p, _SCORED_SECONDS)) for p in own] for own in recordings
        ]

    def scores(self, rooms: Sequence[ObservationModel]) -> Array:
        """The log-likelihood per frame of each recording in each room, (recordings, rooms)."""
        return np.array(
            [
                self._scorer.scores(parts, rooms).sum(axis=0)
                / sum(len(p.observation) for p in parts)
                for parts in self._prepared
            ]
        )


def find_rooms(
    recordings: list[list[Observation]],
    is_all: bool,
    model: AcousticModel,
    noise: NoiseSource | None,
    neighbours: Neighbours | None = None,
) -> tuple[Rooms, Array]:
    """Find the rooms that the recordings were made in, and how many recordings each one has.

    Args:
        recordings: for each, the observations that `with_neighbours` returns.
        is_all: whether these are all of the data. If they are only a sample, a dry and a
            reverberant room from `ROOM_GRID` are added where the sample has none like them. Those
            have no count.
        neighbours: used later, to choose the room of an utterance that is too short by itself.
    """
    scorer, fitter = (
        RoomScorer(model, noise or noise_in([own[0] for own in recordings])),
        RoomFitter(model, noise),
    )
    points = [scorer.family.member(*point) for point in _GRID_POINTS]
    sample, grid = _Sample(scorer, recordings), list(map(scorer.member, points))
    on_grid = sample.scores(grid)
    nearest = on_grid.argmax(axis=1)

    def fit(members: Array) -> RoomModel:
        return fitter(list(chain(*(recordings[member] for member in members))))

    rooms = [fit(np.flatnonzero(nearest == np.bincount(nearest).argmax()))]
    scores = sample.scores([scorer.room(rooms[0])])
    while len(rooms) < min(_MOST_ROOMS, len(recordings)):
        best = scores.max(axis=1)
        # Subtracting the best score on the grid removes the effect of the words and the voice.
        lead = best - on_grid.max(axis=1)
        if np.quantile(lead, 0.9) - lead.min() < _LEAST_GAIN:
            break
        worst = np.argsort(lead, kind="stable")[: 2 * _SEEDS]
        room = fit(worst[nearest[worst] == nearest[worst[0]]][:_SEEDS])
        gains = sample.scores([scorer.room(room)])[:, 0] - best
        if gains.max() < _LEAST_GAIN:
            break
        rooms, scores = [*rooms, room], np.column_stack([scores, best + gains])
    choices = scores.argmax(axis=1)
    if len(rooms) > 1:
        rooms = [fit(np.flatnonzero(choices == number)) for number in np.unique(choices)]
    counts, models = np.unique(choices, return_counts=True)[1], list(map(scorer.room, rooms))
    for at in () if is_all else (0, 3):
        if np.abs(nearest - at).min() > 1:
            rooms, models = [*rooms, scorer.family.room(points[at])], [*models, grid[at]]
    choice = _Likeliest(scorer, models, neighbours if neighbours and len(rooms) > 1 else {})
    return Rooms(tuple(rooms), choice), counts
