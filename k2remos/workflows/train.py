"""`train`: train an acoustic model on transcribed speech."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from k2remos.data import read_data
from k2remos.errors import InputError, OnError, ignore, require, stop
from k2remos.features.config import FeatureConfig, MelConfig
from k2remos.features.interference import NEAR_BESIDE_CEPSTRA, Condition
from k2remos.features.observation import default_mel
from k2remos.graphs.hclg import to_keep
from k2remos.graphs.source import GraphSource
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data
from k2remos.io.shard import unique
from k2remos.io.utterance import Utterance
from k2remos.io.words import Punctuation
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import RegressionMixtures
from k2remos.models.kaldi import KaldiModel, RetrainedDensities, component_counts, opened_model
from k2remos.runtime.workers import Workers
from k2remos.training.aligner import (
    ALIGNER_FEATURES,
    ALIGNER_MIXTURES,
    Pair,
    aligned_examples,
    train_aligner,
)
from k2remos.training.fit import Target, fit_model
from k2remos.training.imported.examples import kaldi_examples
from k2remos.training.stereo_mapping import fit_stereo_mapping
from k2remos.training.vocabulary import untrained_hmm
from k2remos.workflows.common.options import Model, interference_estimator


class _Default(int):
    """An int that marks a default value, so that `is` tells it from the caller's own number."""


_UNCHOSEN = _Default(1)


def train(
    data: Data,
    *,
    features: str = "mfcc39",
    mixtures: int = _UNCHOSEN,
    states: int | None = None,
    lexicon: PathLike | None = None,
    clean: Data | None = None,
    condition: str | None = None,
    combined_order: bool = False,
    second_stream: bool | None = None,
    aligner: Model | None = None,
    graph: PathLike | None = None,
    mel: MelConfig | None = None,
    drop_punctuation: bool = False,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> Any:
    """Train a GMM-HMM on transcribed speech. Training is deterministic.

    Args:
        data: transcribed speech, in any form that `read_data` takes. If it is a list of data sets,
            the same id may occur in several of them.
        features: `log24`, `ff24`, `mfcc13`, `mfcc13-cms`, `mfcc24`, `mfcc13-d` or `mfcc39`.
        mixtures: Gaussians per state. If you leave it out with an imported `aligner`, it is that
            model's average.
        states: HMM states per unit; by default 10 for a word and 3 for a phone.
        lexicon: a pronunciation dictionary, to train phones and not whole words.
        clean: the same utterances without reverberation. Their alignments are used for `data`.
        condition: train conditional densities on an interference estimate: `past`, `wpe`, or the
            rspecifier of a table of log-mel estimates.
        combined_order: give each state a second density, for its first frame.
        second_stream: for cepstra, whether to average their score with that of `ff24` mixtures. By
            default this is done only with `condition`.
        aligner: a model to take the words, topology and alignments from, which saves training one
            first. If it is an imported model, the new model has that Kaldi system's pdfs and graph.
        graph: the `HCLG.fst` for an imported `aligner`, instead of the graph that it stores.
        mel: the filter bank. By default it is that of `aligner`, or else has 24 channels at the
            sample rate of most of the speech. An imported `aligner` gives only its rate, its
            framing and its upper frequency.
        drop_punctuation: remove sentence punctuation from the transcripts. Otherwise it counts as
            part of the words, and gets a warning.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use instead of processes; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        An `AcousticModel`, or a `KaldiModel` if `aligner` is an imported model.

    Example:
        >>> k2remos.train("data/train", features="log24").features.name
        'log24'
    """
    require(1 <= mixtures <= 256, f"mixtures must be from 1 to 256, not {mixtures}")
    require(states is None or 1 <= states <= 100, f"states must be from 1 to 100, not {states}")
    workers = Workers(nj, executor, on_error)
    pairs = list(_pairs(data, clean, Punctuation(drop_punctuation), on_error))
    require(pairs, "there is no transcribed utterance to train on")
    guide = None if aligner is None else opened_model(aligner)
    target = _target(FeatureConfig(features, _mel(mel, guide, pairs)), condition, combined_order)
    cepstral = target.features.kind.basis == "cosine" and not combined_order
    require(
        cepstral or second_stream is None,
        "a second stream is for cepstra, without --combined-order",
    )
    if second_stream and not condition:
        target = replace(target, condition=Condition("none"))
    if isinstance(guide, KaldiModel):
        require(lexicon is states is None, "--lexicon and --states aren't for an imported aligner")
        if clean is not None and condition == "past" and cepstral:
            target = _with_mapping(target, pairs, workers)
        size = round(component_counts(guide.density).mean()) if mixtures is _UNCHOSEN else mixtures
        hclg = GraphSource(graph).open_hclg(guide)
        examples = kaldi_examples(guide, hclg, target, pairs, workers)
        fitted = fit_model(target, guide.for_remos.hmm, examples, size, workers, None)
        density = _in_streams(fitted, second_stream).density
        retrained = RetrainedDensities(target.features, density, target.condition)
        return replace(guide, graph=to_keep(hclg), retrained=retrained)
    require(graph is None, "--graph is for an imported --aligner")
    # If the caller wants a plain model on the aligner's features, the aligner is that model.
    own = (
        guide is None
        and features == ALIGNER_FEATURES
        and not (clean or target.condition or combined_order)
    )
    if guide is None:
        sources = list({id(source): source for _, source in pairs}.values())
        hmm, size = untrained_hmm(sources, lexicon, states), mixtures if own else ALIGNER_MIXTURES
        # An utterance that fails here fails again below, and is reported there.
        quiet = replace(workers, on_error=ignore) if on_error is not stop else workers
        guide = train_aligner(hmm, sources, target.features.mel, size, quiet)
    examples = aligned_examples(guide, target, pairs, workers)
    model = fit_model(
        target, guide.hmm, examples, mixtures, workers, guide.density if own else None
    )
    return _in_streams(model, second_stream)


def _with_mapping(target: Target, pairs: list[Pair], workers: Workers) -> Target:
    """Fit a stereo mapping to the reverberant and clean pairs, and add it to the condition."""
    assert target.condition is not None
    quiet = replace(workers, on_error=ignore)  # A bad pair is reported when it is aligned.
    mapping = fit_stereo_mapping(pairs, target.features.mel, quiet)
    return replace(target, condition=replace(target.condition, mapping=mapping))


def _in_streams(model: AcousticModel, second_stream: bool | None) -> AcousticModel:
    """With `second_stream=False`, give the cepstra all of the weight."""
    if second_stream is False and isinstance(model.density, RegressionMixtures):
        return replace(model, density=replace(model.density, cepstral_weight=1.0))
    return model


def _mel(
    given: MelConfig | None, guide: AcousticModel | KaldiModel | None, pairs: list[Pair]
) -> MelConfig:
    """The filter bank to train with: the given one, the aligner's, or a default for the speech."""
    if guide is None:
        mel = given or default_mel(utterance for utterance, _ in pairs)
        require(mel.channels >= 13, "training aligns with mfcc39, which needs 13 mel channels")
        return mel
    mel = given or guide.features.mel
    if given is None and isinstance(guide, KaldiModel):  # Copy only its framing and its band.
        mel = MelConfig(
            mel.sample_rate,
            frame_length=mel.frame_length,
            frame_shift=mel.frame_shift,
            high_hz=mel.high_hz,
        )
    shifts = guide.features.mel.frame_seconds, mel.frame_seconds
    require(shifts[0] == shifts[1], "the aligner's frame_shift is {:g}, not {:g}".format(*shifts))
    return mel


def _target(features: FeatureConfig, name: str | None, combined_order: bool) -> Target:
    require(not (combined_order and name), "combined-order models take no condition")
    if name is None:
        return Target(features, combined_order=combined_order)
    if name == "past" and features.kind.basis == "cosine":
        return Target(features, Condition("past", near=NEAR_BESIDE_CEPSTRA))
    if name in ("past", "wpe"):
        condition = Condition("past" if name == "past" else "wpe")
        return Target(features, condition, interference_estimator(condition, None))
    require(":" in name, f"unknown condition {name!r}; give past, wpe or an rspecifier (ark:FILE)")
    return Target(features, Condition("table"), interference_estimator(Condition("table"), name))


def _pairs(
    data: Data, clean: Data | None, punctuation: Punctuation, on_error: OnError
) -> Iterator[Pair]:
    """Pair each utterance with the one to align: its clean version, or else itself."""

    def read(given: Data) -> Iterator[Utterance]:
        for each in read_data(given):
            yield replace(each, words=each.words and punctuation(each.words, each.place))

    twins = None if clean is None else {twin.id: twin for twin in unique(read(clean))}
    for utterance in read(data):
        source = utterance if twins is None else twins.get(utterance.id)
        if source is None:
            on_error(InputError(f"{utterance.id}: the clean data has no utterance with this id"))
        elif source.words is not None:
            yield utterance, source
        elif utterance.words is not None:
            yield utterance, replace(source, words=utterance.words)
        else:
            on_error(InputError(f"{utterance.id}: has no transcript in {utterance.place}"))
