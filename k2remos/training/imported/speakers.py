"""Statistics for each speaker's cepstral mean and variance normalisation (CMVN)."""

from collections.abc import Callable, Iterable
from functools import partial

from k2remos.emissions.imported.plain import Imported
from k2remos.features.kaldi_mfcc import KaldiFeatures, Powers, cmvn_statistics
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import draw, in_order_of
from k2remos.runtime.workers import Workers, warn_once


def with_speakers(
    method: Imported, own: list[Utterance], whole: list[Utterance], workers: Workers
) -> Imported:
    """A copy of the method that has the CMVN statistics of this job's speakers.

    Args:
        own, whole: the utterances of this job, and of all jobs. The statistics come from `whole`.
    """
    chosen, features = for_cmvn(own, whole) if method.pools_speakers else [], method.kaldi.features
    return method.with_speakers(sums_by_speaker(features, features.powers, chosen, workers))


def for_cmvn(
    own: list[Utterance], whole: list[Utterance], most: int | None = None
) -> list[Utterance]:
    """Choose the utterances of `whole` that give the CMVN statistics of the speakers in `own`.

    Each speaker gives at most `most`. A speaker with only one utterance gives none.
    """
    said: dict[str | None, list[Utterance]] = {each.speaker: [] for each in own}
    if said.pop(None, None) is not None and len(whole) > 1:
        warn_once("speakers", "The data names no speakers, so CMVN goes by utterance.")
    for utterance in whole:
        said.get(utterance.speaker, []).append(utterance)
    several = (theirs for theirs in said.values() if len(theirs) > 1)
    return in_order_of(
        whole, (u for theirs in several for u in draw(theirs, most or len(theirs), 0))
    )


def sums_by_speaker(
    features: KaldiFeatures,
    powers: Callable[[Utterance], Powers],
    utterances: Iterable[Utterance],
    workers: Workers,
) -> dict[str, Array]:
    """Sum the `cmvn_statistics` of each speaker's utterances."""
    sums: dict[str, Array] = {}
    for speaker, part in workers.map(partial(_statistics, features, powers), utterances, "CMVN"):
        sums[speaker] = sums.get(speaker, 0) + part
    return sums


def _statistics(
    features: KaldiFeatures, powers: Callable[[Utterance], Powers], utterance: Utterance
) -> tuple[str, Array]:
    return str(utterance.speaker), cmvn_statistics(features.cepstra(powers(utterance)))
