"""Train the aligner, a model that aligns training speech, and align examples for other models."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from k2remos.emissions import gmm
from k2remos.emissions.method import spans
from k2remos.errors import require
from k2remos.features.config import FeatureConfig, MelConfig, static_features
from k2remos.features.observation import Observation, observe
from k2remos.features.streams import Streams
from k2remos.features.transforms import transform
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures, marginal
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers, warn_once
from k2remos.training.baum_welch import (
    Example,
    TrainingGraph,
    baum_welch,
    equal_alignment,
    require_frames,
)
from k2remos.training.fit import Target
from k2remos.training.long_recordings import MOST_FRAMES, Long, best_path, pieces
from k2remos.training.spool import Spool
from k2remos.training.statistics import Alignment
from k2remos.training.stereo import Aligned

# Models on static features align poorly, so a model of this kind aligns for them.
ALIGNER_FEATURES, ALIGNER_MIXTURES = "mfcc39", 3
_MOST_STEREO_MISMATCH = 2  # The clean version of an utterance may be this many frames longer.
# Long recordings are cut by a first model. If the short utterances have `_ENOUGH_FRAMES`, it is
# trained on the first of those. Otherwise it starts from guessed cuts, and several iterations of
# training and cutting follow.
_ENOUGH_FRAMES, _FIRST_UTTERANCES, _ITERATIONS_FROM_A_GUESS = 6000, 300, 4
Pair = tuple[Utterance, Utterance]
"""An utterance, and the one whose alignment it takes: its clean version, or itself."""


def train_aligner(
    hmm: Hmm, utterances: list[Utterance], mel: MelConfig, mixtures: int, workers: Workers
) -> AcousticModel:
    """Train an `ALIGNER_FEATURES` model from a flat start. Long recordings are cut up first."""
    features, whole = FeatureConfig(ALIGNER_FEATURES, mel), hmm
    hmm = whole.only(word for utterance in utterances for word in utterance.transcript())
    read = Spool(
        workers.map_some(partial(_example, hmm, features), utterances, "Reading speech"), 1
    )

    def short() -> Iterator[Example]:
        return (each for [each] in read if isinstance(each, Example))

    def cut(trained: Hmm, density: Mixtures | None) -> Iterator[Example]:
        long = (each for [each] in read if isinstance(each, Long))
        spread = workers.map if any(short()) else workers.map_some
        return chain.from_iterable(spread(partial(pieces, trained, density), long, "Cutting"))

    examples: Iterable[Example] = short()
    if any(isinstance(each, Long) for [each] in read):
        enough = sum(len(each.features) for each in short()) >= _ENOUGH_FRAMES
        examples = islice(short(), _FIRST_UTTERANCES) if enough else chain(short(), cut(hmm, None))
        for _ in range(1 if enough else _ITERATIONS_FROM_A_GUESS):
            examples = chain(short(), cut(*baum_welch(hmm, _spool(examples), 1, workers)))
    hmm, density = baum_welch(hmm, _spool(examples), mixtures, workers)
    return AcousticModel(features, replace(whole, self_loop=hmm.self_loop), density)


def _spool(examples: Iterable[Example]) -> Spool[Example]:
    spool = Spool(examples)
    require(len(spool), "the recordings are too short for their transcripts")
    return spool


def _example(hmm: Hmm, features: FeatureConfig, utterance: Utterance) -> Example | Long:
    log_mel, words = observe(utterance, features.mel).log_mel, utterance.transcript()
    if len(log_mel) > MOST_FRAMES:
        with utterance.named_in_errors():
            require_frames(hmm, words, len(log_mel))
        return Long(utterance.id, words, transform(log_mel, features), log_mel)
    training = TrainingGraph.fitting(hmm, utterance, len(log_mel))
    return Example(transform(log_mel, features), training, equal_alignment(hmm, words, log_mel))


def aligned_examples(
    guide: AcousticModel, target: Target, pairs: list[Pair], workers: Workers
) -> Spool[Aligned]:
    """Align each pair with the model `guide`, and compute the features that `target` needs."""
    said = (word for _, source in pairs for word in source.transcript())
    guide = replace(guide, hmm=guide.hmm.only(said))
    align = partial(_aligned, guide, gmm.coefficients(marginal(guide.density)), target)
    return Spool(chain.from_iterable(workers.map_some(align, pairs, "Aligning")))


def _aligned(
    guide: AcousticModel, coefficients: Array, target: Target, pair: Pair
) -> list[Aligned]:
    utterance, source = pair
    observation = observe(utterance, target.features.mel)
    same = source is utterance and guide.features.mel == target.features.mel
    guided = observation if same else observe(source, guide.features.mel)
    require_twins(observation, len(guided))
    with utterance.named_in_errors():
        frames = transform(guided.log_mel[: len(observation)], guide.features)
        parts = _alignments(guide, coefficients, source.transcript(), frames)
    return examples_of(observation, target, parts)


def require_twins(observation: Observation, clean_frames: int) -> None:
    """Refuse an utterance that is shorter than its clean version, beyond a small tolerance."""
    require(
        clean_frames - len(observation) <= _MOST_STEREO_MISMATCH,
        f"{observation.utterance.id}: has {len(observation)} frames, and its clean version "
        f"{clean_frames}",
    )


def examples_of(
    observation: Observation, target: Target, parts: list[tuple[slice, Alignment]]
) -> list[Aligned]:
    """Make an example of each aligned range of frames, with the streams that `target` needs.

    Without a condition, the `static_features` are added as a second stream, for REMOS.
    """
    _name_other_rate(observation)
    streams = [Streams(observation, target.features, target.condition, target.estimator)]
    if target.condition is None:
        streams.append(Streams(observation, static_features(target.features.mel)))
    return [
        Aligned(tuple(chain(*(each[span] for each in streams))), found) for span, found in parts
    ]


def _name_other_rate(observation: Observation) -> None:
    """Warn once for each sample rate that differs from the model's."""
    own, rate = observation.config.sample_rate, observation.recorded_rate
    if rate not in (None, own):
        warn_once(
            f"{rate} Hz",
            f"{observation.utterance.id}: is sampled at {rate} Hz, and the model at {own} Hz. "
            "Such speech is resampled; --mel sets the model's rate",
        )


def _alignments(
    guide: AcousticModel, coefficients: Array, words: tuple[str, ...], frames: Frames
) -> list[tuple[slice, Alignment]]:
    """Align by forward-backward. A long recording gets a Viterbi alignment, in several parts."""
    if len(frames) > MOST_FRAMES:
        pdfs = best_path(guide.hmm, marginal(guide.density), words, frames).pdfs
        return [(span, Alignment.along(pdfs[span])) for span in spans(len(pdfs))]
    training = TrainingGraph.of(guide.hmm, words)
    return [
        (slice(None), training.align(guide.hmm, training.scores(coefficients, gmm.terms(frames))))
    ]
