"""Tell RIRs from the noise, sweeps and speech that RIR databases keep in the same folders."""

import logging
from collections.abc import Iterable

import numpy as np

from k2remos.errors import require, some_of
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import progress
from k2remos.simulation.rirs import NotImpulsiveError, Rir, load_rir

logger = logging.getLogger(__name__)

_BLOCK_SECONDS = 0.01
_ATTACK_BLOCKS = 10  # An RIR is at its loudest within this many blocks of its direct sound.
_PEAKY = 12  # In those blocks, the largest squared tap is over this many times their mean.


def is_impulsive(rir: Rir) -> bool:
    """Whether a sound is like an RIR: it starts sharply, is soon at its loudest, and decays."""
    block = round(_BLOCK_SECONDS * rir.rate)
    energy = rir.taps[0, rir.onset :].astype(np.float64) ** 2
    blocks = np.add.reduceat(energy, np.arange(0, len(energy), block))
    if len(blocks) <= _ATTACK_BLOCKS or np.count_nonzero(energy > 1e-4 * energy.max()) < block:
        return True
    start, half = energy[: _ATTACK_BLOCKS * block], len(blocks) // 2
    return bool(
        start.max() > _PEAKY * start.mean()
        and _is_sudden(rir)
        and blocks[:_ATTACK_BLOCKS].max() > blocks[_ATTACK_BLOCKS:].max()
        and blocks[half:].mean() < 0.1 * blocks[:_ATTACK_BLOCKS].mean()
    )


def _is_sudden(rir: Rir) -> bool:
    """Whether the high frequencies are strong from the start.

    In a spoken word, they take longer to build up than a room's first reflections do.
    """
    step = round(2 * _BLOCK_SECONDS * rir.rate)
    sharp = np.diff(rir.taps[0, rir.onset - step // 10 :][: _ATTACK_BLOCKS * step]) ** 2
    first, *later = np.add.reduceat(sharp, np.arange(0, len(sharp), step))
    return bool(first > 0.3 * max(later))


def impulse_responses(sounds: Iterable[Utterance]) -> list[Utterance]:
    """Keep the sounds that are RIRs, sorted by id. A warning names each of the others."""
    kept, others = [], []
    for stored in progress(sounds, "Checking responses", None):
        try:
            impulsive = is_impulsive(load_rir(stored))
        except NotImpulsiveError as error:
            others.append(str(error))
            continue
        if impulsive:
            kept.append(stored)
        else:
            others.append(f"{stored.place}: {stored.id} is not an impulse response")
    require(kept, some_of(others))
    for other in others:
        logger.warning("%s, so it is left out", other)
    return sorted(kept, key=lambda stored: stored.id)
