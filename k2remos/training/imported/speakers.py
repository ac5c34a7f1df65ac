"""Statistics for each speaker's cepstral mean and variance normalisation (CMVN)."""

from collections.abc import Callable
from functools import partial

from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import draw, in_order_of
from k2remos.runtime.workers import Workers, warn_once


def sums_by_speaker(
    statistics: Callable[[Utterance], Array],
    own: list[Utterance],
    whole: list[Utterance],
    most: int | None,
    workers: Workers,
) -> dict[str, Array]:
    """For the speakers of `own` who have several utterances in `whole`, that of all jobs."""
    said: dict[str | None, list[Utterance]] = {each.speaker: [] for each in own}
    if said.pop(None, None) is not None and len(whole) > 1:
        warn_once("speakers", "The data names no speakers, so CMVN goes by utterance.")
    for utterance in whole:
        said.get(utterance.speaker, []).append(utterance)
    several = (theirs for theirs in said.values() if len(theirs) > 1)
    drawn = (each for theirs in several for each in draw(theirs, most or len(theirs), 0))
    chosen = in_order_of(whole, drawn)
    sums: dict[str, Array] = {}
    for speaker, part in workers.map(partial(_with_speaker, statistics), chosen, "CMVN"):
        sums[speaker] = sums.get(speaker, 0) + part
    return sums


def _with_speaker(
    statistics: Callable[[Utterance], Array], utterance: Utterance
) -> tuple[str, Array]:
    return str(utterance.speaker), statistics(utterance)
