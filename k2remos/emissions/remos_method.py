"""REMOS as a method: it picks the variant and lays out its blocks."""

from dataclasses import replace

from k2remos.emissions.constraint import segment_table
from k2remos.emissions.logmap import LogMap
from k2remos.emissions.method import Blocks, Setup, Tuning
from k2remos.emissions.remos import make_scene
from k2remos.errors import InputError
from k2remos.features.observation import Observation
from k2remos.lanes import pad
from k2remos.models.densities import Mixtures

EXACT_LAGS = 6
# The room's variances are measured frame by frame, as if its errors were independent from one
# frame and channel to the next. They are not, and narrower densities recognise better.
DIRECT_VARIANCE_SCALE, LATE_VARIANCE_SCALE = 0.25, 0.5


class Remos:
    tuning = Tuning(word_penalty=20, beam=200)

    def __init__(self, setup: Setup) -> None:
        model, room = setup.model, setup.room
        if (
            room is None
            or not isinstance(model.density, Mixtures)
            or model.features.name != "log24"
        ):
            raise InputError("REMOS needs a room model and a plain log24 model")
        model.features.mel.require_same(room.mel, "room model")
        room = replace(
            room,
            direct_variance=room.direct_variance * DIRECT_VARIANCE_SCALE,
            late_variance=room.late_variance * LATE_VARIANCE_SCALE,
        )
        self._scene = make_scene(model.density.merged(), room, EXACT_LAGS)
        self._segments = segment_table(setup.segments)

    def prepare(self, observation: Observation) -> Blocks:
        observed = pad(observation.log_mel)
        return lambda span: LogMap(observed[span], self._scene, self._segments)
