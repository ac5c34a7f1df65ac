"""REMOS as a front end: its clean-speech estimate, for speech in any vocabulary."""

from typing import Any, NamedTuple

import numpy as np

from k2remos.arrays import Frames
from k2remos.emissions.method import Setup, spans
from k2remos.emissions.remos_method import Estimates, Remos
from k2remos.features.observation import Observation, observe
from k2remos.features.transforms import smoothed
from k2remos.graphs.state_loop import state_loop
from k2remos.io.atomic import PathLike
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.models.stored import opened
from k2remos.search.methods import noise_source
from k2remos.search.search import Pruning, Search

# In nats of power. Deeper cuts leave holes that recognisers hear as sounds, and a little gain fills
# the dips that reflections make.
GAIN_RANGE = -3.0, 2.0
_PRUNING = Pruning(beam=60, max_active=1000)


class Enhanced(NamedTuple):
    """Attributes:
    gains: in log-mel, from what was heard to its direct sound, (frames, channels).
    """

    observation: Observation
    estimates: Estimates
    gains: Frames


class Enhancer:
    def __init__(
        self,
        model: AcousticModel | PathLike,
        room: RoomModel | PathLike,
        noise: Any = None,
        solver: str | None = None,
    ) -> None:
        self.model = opened(AcousticModel, model)
        source = None if noise is None else noise_source(noise, self.model)
        self._remos = Remos(
            Setup(self.model, room=opened(RoomModel, room), noise=source, solver=solver)
        )
        self._graph = state_loop(self.model.hmm)

    def __call__(self, utterance: Utterance) -> Enhanced:
        blocks = self._remos.prepare(observe(utterance, self.model.features.mel))
        heard = blocks.observation
        estimates = blocks.estimates(
            Search(self._graph, _PRUNING).run(map(blocks, spans(len(heard)))).pdfs
        )
        gains = smoothed(estimates.clean)
        gains += np.float32(self._remos.room.direct_mean) - heard.log_mel
        return Enhanced(heard, estimates, np.clip(gains, *GAIN_RANGE, out=gains))
