"""The kinds of bad channel, their warnings, and the tests that compare levels within one scene.

Microphones in one room rise and fall together, whatever their gains. A bad one lacks the sound that
another has, or adds a noise that another lacks. Loudness alone says little, because a fault can be
much louder than the speech.
"""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum

import numpy as np

from k2remos.enhancement.segmentation.levels import Levels, decibels
from k2remos.enhancement.segmentation.sources import in_steps
from k2remos.enhancement.stft import OVERLAP
from k2remos.runtime.arrays import Array

_LEAST_SWING_DB, _STEADY_SHARE = 6, 0.25  # A swing is the rise from a channel's floor to its peak.
_RIPPLE_DB, _ALIKE = 1, 0.7  # A hum swings less. The second is a correlation of levels.
_SILENT_DB, _FAINT_DB = 22, 45  # Below a working channel. The first only names a fault.
_GAP_DB, _MOST_GAP_SHARE = 70, 0.05  # A gap is a frame that lies so far below another channel's.
_STEADY_DB, _NOISIER_DB = 2, 18  # How little a noise varies, and how far it exceeds another's.
_MOST_OWN_SHARE = 0.01  # Of the frames.
_CLEAN_DB, _INAUDIBLE_DB = 22, 30  # How far a noise lies below its channel's peak.


class Fault(Enum):
    """Why a channel is left out. The values say so of one channel, and of several."""

    SILENT = "is silent or weak", "are silent or weak"
    DROPS_OUT = "drops out", "drop out"
    CRACKLES = "crackles", "crackle"
    STEADY_NOISE = "hums or hisses", "hum or hiss"
    LOOPBACK = "is a loudspeaker's loopback", "are a loudspeaker's loopback"


def warnings_of(
    faults: Mapping[int, Fault], ids: Sequence[int], replaced: int, main: int
) -> Iterator[tuple[str, str]]:
    """Yield a topic and a message for each kind of fault.

    Args:
        ids: what the recording calls the channels.
        replaced, main: the channel that was to be the main one, and the one that is.
    """
    for fault in Fault:
        if channels := sorted(channel for channel in faults if faults[channel] is fault):
            *others, last = (str(ids[channel]) for channel in channels)
            subject = f"channels {', '.join(others)} and {last}" if others else f"channel {last}"
            if is_replaced := replaced in channels and replaced != main:
                result = f"channel {ids[main]} stands for {'them' if others else 'it'}"
            else:
                result = f"{'are' if others else 'is'} left out"
            message = f"{subject} {fault.value[bool(others)]}, and {result}"
            yield "dead" if is_replaced and fault is Fault.SILENT else message, message


def faults_in_scene(powers: Array) -> dict[int, Fault]:
    """The faults among channels that hear one scene and don't crackle. One channel always works.

    Args:
        powers: the channels' `band_powers`.
    """
    levels, works = Levels(powers[0]), np.ones(powers.shape[1], bool)
    faults: dict[int, Fault] = {}

    def leave_out(is_bad: Array, fault: Fault) -> None:
        if is_bad.any() and (works & ~is_bad).any():
            faults.update(dict.fromkeys(np.flatnonzero(works & is_bad).tolist(), fault))
            works[is_bad] = False

    leave_out(~powers[0].any(axis=1), Fault.SILENT)
    leave_out(_hears_nothing(levels), Fault.STEADY_NOISE)
    # A loud hum or hiss must not make the other channels seem faint.
    low, high = np.sort(levels.frames)[:, [powers.shape[2] // 10, -1 - powers.shape[2] // 30]].T
    if not (has_sound := works & (high > low + _LEAST_SWING_DB)).any():
        return faults
    leave_out(levels.peak < levels.peak[has_sound].max() - _FAINT_DB, Fault.SILENT)
    gaps = np.mean(levels.frames < levels.sustained[has_sound].max(axis=0) - _GAP_DB, axis=1)
    leave_out(gaps > gaps[works].min() + _MOST_GAP_SHARE, Fault.DROPS_OUT)
    leave_out(_is_noisier(powers, levels, works), Fault.STEADY_NOISE)
    return faults


def _hears_nothing(levels: Levels) -> Array:
    """For each channel, whether its level hardly moves, and not along with another channel's."""
    swings = levels.peak - levels.floor
    is_steady = swings < _STEADY_SHARE * min(swings.max(), 2 * _LEAST_SWING_DB)
    if swings.max() < _LEAST_SWING_DB or not is_steady.any():
        return np.zeros(len(swings), bool)
    is_alike = levels.likeness() * (swings > _RIPPLE_DB) * ~np.eye(len(swings), dtype=bool) > _ALIKE
    return is_steady & ~is_alike.any(axis=1)


def _is_noisier(powers: Array, levels: Levels, works: Array) -> Array:
    """For each channel, whether a steady noise fills its pauses in a band where another is clean.

    The noise must be louder both as recorded and after the gains are matched, since microphones
    with different gains may have the same noise, or the same SNR.
    """
    steps = np.sort(in_steps(powers)) / OVERLAP
    floors, pauses = (decibels(steps[..., steps.shape[2] // part]) for part in (30, 5))
    is_noise = (pauses < floors + _STEADY_DB) & (floors > levels.peak - _INAUDIBLE_DB)
    snrs, is_noisier = np.where(works, levels.peak - floors, -np.inf), np.zeros(len(works), bool)
    for band in np.flatnonzero((is_noise & works).any(axis=1) & (snrs.max(axis=1) > _CLEAN_DB)):
        cleanest = int(snrs[band].argmax())
        gains = levels.gains_over(cleanest)
        is_louder = floors[band] > floors[band, cleanest] + np.maximum(gains, 0) + _NOISIER_DB
        # A channel with a sound of its own is no worse microphone of the same scene.
        explained = np.maximum(levels.frames[cleanest] + gains[:, None], levels.floor[:, None])
        own = np.mean(levels.sustained > explained + _LEAST_SWING_DB, axis=1)
        is_noisier |= is_noise[band] & is_louder & (own < _MOST_OWN_SHARE)
    return is_noisier


def named_by_level(faults: dict[int, Fault], powers: Array) -> dict[int, Fault]:
    """Call a bad channel silent if it stays far below the working ones, whatever else it does.

    Args:
        powers: in the whole band, (channels, frames).
    """
    if not faults:
        return faults
    count = powers.shape[1]
    peaks, tops = decibels(np.sort(powers)[:, [-1 - count // 30, -1 - count // 200]]).T
    is_weak = tops < np.delete(peaks, list(faults)).max() - _SILENT_DB
    return {
        channel: Fault.SILENT if is_weak[channel] and fault is not Fault.LOOPBACK else fault
        for channel, fault in faults.items()
    }
