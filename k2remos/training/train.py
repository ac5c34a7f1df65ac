"""`train`: from transcribed speech to an acoustic model."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

from k2remos.arrays import Array
from k2remos.emissions import gmm
from k2remos.errors import InputError, OnError, ignore, require, stop
from k2remos.features.config import FeatureConfig, MelConfig, static_features
from k2remos.features.interference import NEAR_BESIDE_CEPSTRA, Condition
from k2remos.features.observation import default_mel, observe
from k2remos.features.streams import Streams
from k2remos.features.transforms import transform
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data, unique
from k2remos.io.tables import MatrixTable
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import marginal
from k2remos.models.hmm import Hmm
from k2remos.models.stored import opened
from k2remos.parallel import Workers
from k2remos.training.baum_welch import Example, Transcript, baum_welch, equal_alignment
from k2remos.training.combined_order import fit_combined_order
from k2remos.training.regression import fit_regression
from k2remos.training.spool import Spool
from k2remos.training.stereo import JOINT, PLAIN, Aligned, fit_aligned, only
from k2remos.training.vocabulary import untrained_hmm

# Static features align poorly by themselves, so this kind of model aligns for them.
ALIGNER_FEATURES, ALIGNER_MIXTURES = "mfcc39", 3
_MOST_STEREO_MISMATCH = 2  # Frames.


def train(
    data: Data,
    *,
    features: str = "mfcc39",
    mixtures: int = 1,
    states: int | None = None,
    lexicon: PathLike | None = None,
    clean: Data | None = None,
    condition: str | None = None,
    combined_order: bool = False,
    aligner: AcousticModel | PathLike | None = None,
    mel: MelConfig | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> AcousticModel:
    """Train a GMM-HMM on transcribed speech. Nothing in it is random.

    Args:
        data: DATA, or a list of them. With a list, ids may repeat from one to the next.
        features: `log24`, `ff24`, `mfcc13`, `mfcc13-cms`, `mfcc24`, `mfcc13-d` or `mfcc39`.
        mixtures: Gaussians per state.
        states: per unit; by default 10 for a word and 3 for a phone.
        lexicon: a pronunciation dictionary, to train phones and not whole words.
        clean: the same utterances without reverberation. Their alignments are used for `data`.
        condition: train conditional densities on an interference estimate: `past`, `wpe`, or
            the rspecifier of a table of log-mel estimates.
        combined_order: give each state a second density, for its first frame.
        aligner: a model to take the words, topology and alignments from, to save training one.
        mel: the filter bank. By default 24 channels, at the rate of the first utterance.
    """
    require(1 <= mixtures <= 256, f"mixtures must be from 1 to 256, not {mixtures}")
    require(states is None or 1 <= states <= 100, f"states must be from 1 to 100, not {states}")
    workers = Workers(nj, executor, on_error)
    pairs = list(_pairs(data, clean, on_error))
    require(pairs, "there is no transcribed utterance to train on")
    guide = None if aligner is None else opened(AcousticModel, aligner)
    mel = mel or (guide.features.mel if guide else default_mel(pair[0] for pair in pairs))
    if guide is not None:
        shifts = guide.features.mel.frame_seconds, mel.frame_seconds
        require(
            shifts[0] == shifts[1], "the aligner's frame_shift is {:g}, not {:g}".format(*shifts)
        )
    require(guide or mel.channels >= 13, "training aligns with mfcc39, which needs 13 mel channels")
    config = FeatureConfig(features, mel)
    target = _Target(config, *_condition(condition, config))
    require(not (combined_order and condition), "combined-order models take no condition")
    own = (
        guide is None
        and features == ALIGNER_FEATURES
        and not (clean or condition or combined_order)
    )
    if guide is None:
        sources = list({id(source): source for _, source in pairs}.values())
        hmm, aligning = (
            untrained_hmm(sources, lexicon, states),
            FeatureConfig(ALIGNER_FEATURES, mel),
        )
        # What fails here fails again below, and is reported there.
        quiet = replace(workers, on_error=ignore) if on_error is not stop else workers
        guide = _from_flat_start(
            hmm, sources, aligning, mixtures if own else ALIGNER_MIXTURES, quiet
        )
    align = partial(_aligned, guide, gmm.coefficients(marginal(guide.density)), target)
    examples, hmm = _spool(workers.map(align, pairs, "Aligning")), guide.hmm
    if target.condition:
        fit = (
            fit_regression
            if target.features.kind.basis == "cosine"
            else partial(fit_aligned, JOINT)
        )
        return AcousticModel(
            target.features, hmm, fit(examples, hmm.pdfs, mixtures, workers), target.condition
        )
    if combined_order:
        return AcousticModel(
            target.features,
            hmm,
            fit_combined_order(only(examples, slice(1)), hmm.pdfs, mixtures, workers),
        )
    density = (
        guide.density
        if own
        else fit_aligned(PLAIN, only(examples, slice(1)), hmm.pdfs, mixtures, workers)
    )
    needs_static = mixtures > 1 or target.features.kind.basis == "cosine"
    static = (
        fit_aligned(PLAIN, only(examples, slice(1, 2)), hmm.pdfs, 1, workers)
        if needs_static
        else None
    )
    return AcousticModel(target.features, hmm, density, static=static)


@dataclass(frozen=True)
class _Target:
    """What the new model will see of an utterance."""

    features: FeatureConfig
    condition: Condition | None
    table: MatrixTable | None


def _condition(
    name: str | None, features: FeatureConfig
) -> tuple[Condition | None, MatrixTable | None]:
    if name is None:
        return None, None
    if name == "past" and features.kind.basis == "cosine":
        return Condition("past", near=NEAR_BESIDE_CEPSTRA), None
    if name in ("past", "wpe"):
        return Condition("past" if name == "past" else "wpe"), None
    require(":" in name, f"unknown condition {name!r}; give past, wpe or an rspecifier (ark:FILE)")
    return Condition("table"), MatrixTable(name)


def _pairs(
    data: Data, clean: Data | None, on_error: OnError
) -> Iterator[tuple[Utterance, Utterance]]:
    """Each utterance, with the one to align in its place."""
    twins = None if clean is None else {twin.id: twin for twin in unique(read_data(clean))}
    for utterance in read_data(data):
        source = utterance if twins is None else twins.get(utterance.id)
        if source is None:
            on_error(InputError(f"{utterance.id}: the clean data has no utterance with this id"))
        elif source.words is None and utterance.words is None:
            on_error(InputError(f"{utterance.id}: has no transcript in {utterance.place}"))
        else:
            yield (
                utterance,
                source if source.words is not None else replace(source, words=utterance.words),
            )


def _spool(examples: Iterable) -> Spool:
    spool = Spool(examples)
    require(len(spool), "no utterance could be used for training")
    return spool


def _from_flat_start(
    hmm: Hmm, utterances: list[Utterance], features: FeatureConfig, mixtures: int, workers: Workers
) -> AcousticModel:
    examples = _spool(workers.map(partial(_example, hmm, features), utterances, "Reading speech"))
    return AcousticModel(features, *baum_welch(hmm, examples, mixtures, workers))


def _example(hmm: Hmm, features: FeatureConfig, utterance: Utterance) -> Example:
    log_mel, words = observe(utterance, features.mel).log_mel, utterance.transcript()
    transcript = Transcript.fitting(hmm, utterance, len(log_mel))
    return Example(transform(log_mel, features), transcript, equal_alignment(hmm, words, log_mel))


def _aligned(
    guide: AcousticModel, coefficients: Array, target: _Target, pair: tuple[Utterance, Utterance]
) -> Aligned:
    utterance, source = pair
    observation = observe(utterance, target.features.mel)
    same = source is utterance and guide.features.mel == target.features.mel
    guided = observation if same else observe(source, guide.features.mel)
    with utterance.named_in_errors():
        require(
            len(guided) - len(observation) <= _MOST_STEREO_MISMATCH,
            f"has {len(observation)} frames, and its clean version {len(guided)}",
        )
        transcript = Transcript.of(guide.hmm, source.transcript())
        terms = gmm.terms(transform(guided.log_mel[: len(observation)], guide.features))
        alignment = transcript.align(guide.hmm, transcript.scores(coefficients, terms))
    streams = Streams(observation, target.features, target.condition, target.table)[:]
    if target.condition is None:
        streams += Streams(observation, static_features(target.features.mel))[:]
    return Aligned(streams, alignment)
