"""Estimate a room model from reverberant speech, with or without transcripts.

We search a `RoomFamily` for its likeliest member. Each iteration aligns the speech, and then raises
the likelihood of that fixed path.

The method is our own. It replaces section 4.7.2 of the REMOS thesis, which updates only the four
means and variances of a room model, and so can't make a short tail longer.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from k2remos.emissions.method import MethodOptions, is_thesis
from k2remos.emissions.noise.sources import NoiseSource
from k2remos.emissions.remos.follow import path_scores
from k2remos.emissions.remos.method import Remos
from k2remos.emissions.remos.observation_model import ObservationModel, Observed, RemosDecodable
from k2remos.errors import InputError, require
from k2remos.features.observation import Observation, observe
from k2remos.graphs.build import state_loop, training_graph, with_transitions
from k2remos.graphs.graph import Graph
from k2remos.io.utterance import Utterance
from k2remos.kernels.lanes import pad
from k2remos.models.acoustic import AcousticModel
from k2remos.models.hmm import Hmm
from k2remos.models.room import RoomModel
from k2remos.rooms.coarse import coarse
from k2remos.rooms.family import COLOUR, LOG_LATE, LOG_T60, SPREAD, RoomFamily
from k2remos.rooms.scorer import ROOM_GRID, RoomScorer, excerpt, noise_in
from k2remos.rooms.thesis import adapt_as_published
from k2remos.runtime.arrays import Array
from k2remos.runtime.workers import Workers
from k2remos.search.search import Pruning, Search
from k2remos.training.baum_welch import TrainingGraph

_MOST_ITERATIONS, _UPDATES = 8, 2  # Each iteration aligns once, and then updates the parameters.
# The fit ends when an iteration moves no parameter by this many of the prior's standard deviations.
_SETTLED = 0.25
# The weight of a frame's log-likelihood against the prior. It is small because frames and channels
# are far from independent.
EVIDENCE = 0.01
BLIND_SECONDS = 20  # The total untranscribed speech that is used. More adds time, and no accuracy.
_INITIAL_SECONDS = 2  # The initial estimate uses this much of an utterance.
_BLIND_STATES = 160  # The size of the `coarse` model for untranscribed speech.
# The pruning with transcripts, and without.
_PRUNING = Pruning(beam=300, max_active=2000), Pruning(beam=60, margin=0)
# The likeliest room has too much late sound, which decays too fast, because the tail also predicts
# the speech's own decay well. These offsets bring the estimates into line with measured rooms.
_BIAS_CORRECTION = np.zeros(len(SPREAD))
_BIAS_CORRECTION[[LOG_T60.start, LOG_LATE.start, COLOUR.start]] = 0.15, -0.5, 0.3
# The step of the finite differences, and the change in a frame's score beyond which it is ignored.
# Such a jump is no slope: it comes from the decision to drop the tail at a cut in the recording.
_PROBE, _JUMP = 0.01, 10


def adapt_room(
    utterances: list[Utterance],
    model: AcousticModel,
    workers: Workers,
    *,
    room: RoomModel | None = None,
    noise: NoiseSource | None = None,
    transcripts: bool = True,
    preset: str | None = None,
) -> RoomModel:
    """Estimate the model of the room in which the utterances were recorded.

    Args:
        room: a model of this or another room. It supplies the variances, and one more candidate for
            the initial estimate.
        noise: where the noise estimate comes from; by default the pauses, if they are loud.
        transcripts: whether to use the transcripts. Without them, the speech may have words outside
            the vocabulary.
        preset: "thesis" adapts `room` as published; see rooms/thesis.py.
    """
    if is_thesis(preset):
        if room is None or noise or not transcripts:
            raise InputError("--preset thesis needs a --room and transcripts, and takes no --noise")
        return adapt_as_published(utterances, model, room, workers)
    if room is not None:
        model.features.mel.require_same(room.mel, "room model")
    observations = list(workers.map_some(partial(speech_of, model, transcripts), utterances))
    return RoomFitter(model, noise, transcripts, room)(observations)


def speech_of(model: AcousticModel, transcribed: bool, utterance: Utterance) -> Observation:
    """Read an utterance for `RoomFitter`. One without speech, or too short for its words, fails."""
    observation = observe(utterance, model.features.mel)
    require(observation.has_speech, f"{utterance.id}: is silent, or holds no speech")
    if transcribed:
        TrainingGraph.fitting(model.hmm, utterance, len(observation))
        return observation
    return excerpt(observation, BLIND_SECONDS)


class RoomFitter:
    """Fits a member of the `RoomFamily` to observations from one room.

    `start` is the `room` of `adapt_room`, which also describes the other arguments.
    """

    def __init__(
        self,
        model: AcousticModel,
        noise: NoiseSource | None,
        transcripts: bool = False,
        start: RoomModel | None = None,
    ) -> None:
        self._model = model if transcripts else coarse(model, _BLIND_STATES)
        self._loop = None if transcripts else state_loop(self._model.hmm)
        self._noise, self._family = noise, RoomFamily.generic(model.features.mel)
        candidates, driest = list(ROOM_GRID), ROOM_GRID[0]
        if start is not None:
            self._family = RoomFamily(start.mel, start.direct_variance, start.late_variance)
            candidates.append((max(start.t60, driest[0]), max(start.late_ratio, driest[1])))
        self._candidates = [self._family.member(*each) for each in candidates]

    def __call__(self, observations: list[Observation]) -> RoomModel:
        noise = self._noise or noise_in(observations)
        observations = _shortened(observations) if self._loop else observations
        prior = self._initial_point(observations, noise)
        remos = Remos(self._model, MethodOptions(room=self._family.room(prior, 1), noise=noise))

        def in_room(offset: Array) -> ObservationModel:
            point = prior + offset * SPREAD
            return remos.model_in(self._family.room(point, lags=1), self._family.tail(point))

        parts = [remos.prepare(each)(slice(None)) for each in observations]
        graphs = [self._loop or _forced(self._model.hmm, each.utterance) for each in observations]
        columns = zip(*(part.observed for part in parts), strict=True)
        joined = parts[0]._replace(observed=Observed(*(pad(np.vstack(each)) for each in columns)))
        starts = np.concatenate([np.arange(part.frames) == 0 for part in parts])
        offset, pruning = np.zeros(len(prior)), _PRUNING[self._loop is not None]
        for _ in range(_MOST_ITERATIONS):
            now = in_room(offset)
            pdfs = np.concatenate(
                [
                    Search(graph, pruning).pdfs([part._replace(model=now)])
                    for graph, part in zip(graphs, parts, strict=True)
                ]
            )
            score = partial(_frame_scores, joined, pdfs, starts, in_room)
            before = offset
            for _ in range(_UPDATES):
                offset = _climb(score, offset)
            # The updates zigzag along a ridge on which T60 and the late sound's power trade off, so
            # a line search follows their sum.
            offset = _along(offset - before, score, offset, score(offset))
            if np.abs(offset - before).max() < _SETTLED:
                break
        return self._family.room(prior + offset * SPREAD + _BIAS_CORRECTION)

    def _initial_point(self, observations: list[Observation], noise: NoiseSource | None) -> Array:
        """The candidate room under which the first few observations are likeliest."""
        scorer = RoomScorer(self._model, noise)
        prepared = [scorer.prepare(excerpt(each, _INITIAL_SECONDS)) for each in observations[:4]]
        scores = scorer.scores(prepared, [scorer.member(point) for point in self._candidates])
        return self._candidates[scores.sum(axis=0).argmax()]


def _frame_scores(
    joined: RemosDecodable,
    pdfs: Array,
    starts: Array,
    in_room: Callable[[Array], ObservationModel],
    offset: Array,
) -> Array:
    """Each frame's log-likelihood along the fixed path `pdfs`, in the room at `offset`.

    Args:
        joined: all utterances, one after the other.
        starts: whether each frame is the first of an utterance.
    """
    return path_scores(joined._replace(model=in_room(offset)), pdfs, starts).astype(np.float64)


def _climb(score: Callable[[Array], Array], offset: Array) -> Array:
    """Update the parameters by Fisher scoring, with the curvature from the frames' gradients.

    Args:
        score: gives each frame's log-likelihood at an offset.
        offset: the parameters less the initial estimate, in standard deviations of the prior.
    """
    here, identity = score(offset), np.eye(len(offset))
    changes = np.array([score(offset + _PROBE * axis) - here for axis in identity])
    slopes = np.where(np.abs(changes) < _JUMP, changes, 0) / _PROBE
    curvature = identity + EVIDENCE * np.einsum("it,jt->ij", slopes, slopes)
    direction = np.linalg.solve(curvature, EVIDENCE * slopes.sum(axis=1) - offset)
    return _along(direction, score, offset, here)


def _along(direction: Array, score: Callable[[Array], Array], offset: Array, here: Array) -> Array:
    """Line search: double the step along `direction` for as long as the log-posterior rises.

    Args:
        here: the frames' scores at `offset`.
    """

    def gain(point: Array, scores: Array) -> float:
        return float(EVIDENCE * scores.sum() - np.square(point).sum() / 2)

    best, most = offset, gain(offset, here)
    for length in 1, 2, 4, 8, 16:
        point = np.clip(offset + length * direction, -5, 5)
        if (reached := gain(point, score(point))) <= most:
            break
        best, most = point, reached
    return best


def _shortened(observations: list[Observation]) -> list[Observation]:
    """The first observations, up to about `BLIND_SECONDS` in all.

    Each is cut short, so that one long utterance doesn't crowd out the others.
    """
    mel, kept = observations[0].config, []
    left, each = mel.frames_in(BLIND_SECONDS), max(4, BLIND_SECONDS / len(observations))
    for observation in observations:
        kept.append(excerpt(observation, each))
        if (left := left - len(kept[-1])) <= 0:
            break
    return kept


def _forced(hmm: Hmm, utterance: Utterance) -> Graph:
    """The graph for a forced alignment of the utterance's transcript."""
    return with_transitions(training_graph(hmm, utterance.transcript()), hmm.self_loop)
