"""Score recordings in candidate rooms, with a coarse speech model, to find the likeliest room."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from k2remos.emissions.method import MethodOptions
from k2remos.emissions.noise.sources import NoiseSource, leading
from k2remos.emissions.remos.method import Remos, RemosUtterance
from k2remos.emissions.remos.observation_model import ObservationModel
from k2remos.features.observation import Observation
from k2remos.features.pauses import pause_frames
from k2remos.graphs.build import state_loop
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.rooms.coarse import coarse
from k2remos.rooms.family import RoomFamily
from k2remos.runtime.arrays import Array
from k2remos.search.search import Pruning, Search

# Typical rooms from dry to very reverberant: T60 in seconds, and the late-to-direct power ratio.
ROOM_GRID = [
    (0.1, 1e-4),
    (0.25, 0.02),
    (0.35, 0.1),
    (0.55, 0.25),
    (0.7, 0.7),
    (1.1, 1.0),
    (1.8, 2.0),
]
_STATES = 10
_PRUNING = Pruning(beam=50, margin=0)
_NOISY = 10 ** (-22 / 10)  # Pauses above this power, relative to the speech level, count as noisy.


def noise_in(observations: Sequence[Observation]) -> NoiseSource | None:
    """The noise source `leading` if the observations' pauses are loud, or else None."""
    loud = np.median([pause_frames(each).mean() for each in observations]) > _NOISY
    return leading if loud else None


def excerpt(observation: Observation, seconds: float) -> Observation:
    """Cut an observation to `seconds`, from the pause just before its first loud frame."""
    power, frames = observation.power, observation.config.frames_in(seconds)
    if len(power) <= frames:
        return observation
    loud = int((power.mean(axis=1) > 1).argmax())
    first = min(max(0, loud - observation.config.frames_in(0.4)), len(power) - frames)
    level = np.broadcast_to(observation.level, (len(power), 1))[first : first + frames]
    return replace(observation, power=power[first : first + frames].copy(), level=level.copy())


class RoomScorer:
    """Scores untranscribed speech in any room, by a REMOS search through a loop of a few states."""

    def __init__(self, model: AcousticModel, noise: NoiseSource | None) -> None:
        small, self.family = coarse(model, _STATES), RoomFamily.generic(model.features.mel)
        dry = self.family.room(self.family.member(*ROOM_GRID[0]))
        self._remos = Remos(small, MethodOptions(room=dry, noise=noise))
        self._graph = state_loop(small.hmm)

    def room(self, room: RoomModel) -> ObservationModel:
        """Prepare a room model for `scores`."""
        return self._remos.model_in(room)

    def member(self, point: Array) -> ObservationModel:
        """Prepare the member of `family` at `point` for `scores`."""
        return self._remos.model_in(self.family.room(point, lags=1), self.family.tail(point))

    def prepare(self, observation: Observation) -> RemosUtterance:
        return self._remos.prepare(observation)

    def scores(
        self, prepared: Sequence[RemosUtterance], rooms: Sequence[ObservationModel]
    ) -> Array:
        """The score of the best path for each utterance in each room, (utterances, rooms)."""
        return np.array(
            [
                [
                    Search(self._graph, _PRUNING).score([whole._replace(model=room)])
                    for room in rooms
                ]
                for whole in (each(slice(None)) for each in prepared)
            ]
        )
