"""Room adaptation as published in the REMOS thesis, section 4.7.2.

It takes the means and variances of the direct gain h and the tail's error a along each utterance's
best path. The thesis's (4.177) and (4.178) print second moments; we take the variances about the
adapted means.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from k2remos.emissions.method import THESIS, MethodOptions
from k2remos.emissions.remos.follow import follow
from k2remos.emissions.remos.method import Remos
from k2remos.emissions.remos.thesis import DIRECT_GAIN, LATE_GAIN
from k2remos.features.observation import observe
from k2remos.graphs.build import training_graph, with_transitions
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import Moments, RoomModel
from k2remos.runtime.arrays import Array
from k2remos.runtime.workers import Workers
from k2remos.search.search import MAX_ACTIVE, Pruning, Search
from k2remos.training.baum_welch import require_frames

_LEAST_VARIANCE = 1e-3


def adapt_as_published(
    utterances: list[Utterance], model: AcousticModel, room: RoomModel, workers: Workers
) -> RoomModel:
    remos = Remos(model, MethodOptions(room=replace(room, adapted=None), preset=THESIS))
    gains = np.concatenate(list(workers.map_some(partial(_gains, remos), utterances, "Aligning")))
    mean = gains.mean(axis=0, dtype=np.float64) + np.array([room.direct_mean, room.late_mean])
    variance = np.maximum(gains.var(axis=0, dtype=np.float64), _LEAST_VARIANCE)
    return replace(room, adapted=Moments(mean[0], variance[0], mean[1], variance[1]))


def _gains(remos: Remos, utterance: Utterance) -> Array:
    """h and a along the utterance's best path, less the room's means, (frames, 2, channels)."""
    hmm, words = remos.model.hmm, utterance.transcript()
    prepared = remos.prepare(observe(utterance, remos.model.features.mel))
    with utterance.named_in_errors():
        require_frames(hmm, words, len(prepared.observation))
        graph = with_transitions(training_graph(hmm, words), hmm.self_loop)
    pdfs = Search(graph, Pruning(max_active=MAX_ACTIVE)).pdfs(prepared.all())
    parts = [part.estimates[:, [DIRECT_GAIN, LATE_GAIN]] for part in follow(prepared.all(), pdfs)]
    return prepared.layout.restore(np.concatenate(parts))
