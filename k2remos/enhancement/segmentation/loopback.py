"""Finding a loopback: a channel that holds the signal which a loudspeaker plays into the room.

Three things mark it. A microphone hears it with reverberation, unlike the echo on a telephone line.
That microphone also hears a talker, so the channel is no close microphone of the only talker. And
the channel has no trace of that talker, unlike a lapel microphone in the same room.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from k2remos.enhancement.segmentation.levels import Levels
from k2remos.enhancement.stft import HOP_SECONDS, frames_in, power_of
from k2remos.runtime.arrays import Array

SAMPLED_BINS = slice(8, 128, 5)  # From 250 Hz to 4 kHz.
_LEAST_FRAMES, _LEAST_TALKER_FRAMES = frames_in(2), frames_in(0.4)
_MOST_LATENCY = frames_in(0.3)  # From the loopback to the microphones.
_TAPS, _EARLY_TAPS = 26, 2  # Of the CTF that predicts a microphone. The early ones lead its peak.
_TAIL = np.arange(4, 16)  # Lags behind the direct sound, in frames. Nearer ones share its samples.
_SURELY_ALIKE, _ALIKE = 0.95, 0.85  # Correlations of two microphones' levels.
_STEREO = 0.5  # The least correlation of a stereo signal's levels.
_SLOWEST_DECAY = 60 * HOP_SECONDS / 2  # In dB per frame, for a T60 of 2 s.
_REVERBERANT, _ABOVE_CHANCE, _TRACE = 1.3, 5, 2.2  # Ratios of coherences.
_LEAST_MISSED_DB = -16  # The share of the echo that its prediction is taken to miss, at the least.
_TALKER_DB, _INAUDIBLE_DB = 8, 35  # A talker's lead over the missed echo, and its lowest level.
_WEAKEST_DB, _WEAKEST_AT_ARRAY_DB = 7, 18  # How far the echo may lie below a microphone's peak.


def loopbacks(powers: Array, spectra: Array) -> list[int]:
    """The channels that hold a loudspeaker's signal.

    Args:
        powers: in the whole band, (channels, frames).
        spectra: (channels, frames, `SAMPLED_BINS`).
    """
    if powers.shape[1] < _LEAST_FRAMES or len(powers) < 2:
        return []
    levels = Levels(powers)
    likeness, swings = levels.likeness(), levels.peak - levels.floor
    # The most typical channel is a microphone, unless the loopbacks are as many.
    typical = int(likeness.sum(axis=1).argmax())
    unlike = int(np.where(swings > 0, likeness[typical], 2).argmin())
    for microphone in typical, unlike:
        found = [
            channel
            for channel in np.flatnonzero(likeness[microphone] < _SURELY_ALIKE).tolist()
            if _is_played(spectra[channel], spectra[microphone])
        ]
        # A channel that is neither played nor part of the array is another talker's microphone.
        if np.delete((likeness[microphone] < _ALIKE) & (swings > swings[microphone]), found).any():
            continue
        # A weak echo is more likely that of a call's other side, above all at a single microphone.
        is_array = np.delete(likeness[microphone] > _ALIKE, found).sum() > 1
        least = levels.peak[microphone] - (_WEAKEST_AT_ARRAY_DB if is_array else _WEAKEST_DB)
        found = [own for own in found if np.median(levels.while_loud(own)[microphone]) > least]
        if found:  # Two unlike sources are talkers, and not a loudspeaker's left and right.
            return found if likeness[found[0], found].min() > _STEREO else []
    return []


def _is_played(source: Array, microphone: Array) -> bool:
    """Whether `source` has the three marks of a loopback. Both are (frames, bins)."""
    coherence = _coherence(source, microphone)
    direct = int(np.argmax(coherence[:_MOST_LATENCY]))
    before, after = coherence[direct - _TAIL].mean(), coherence[direct + _TAIL].mean()
    if after <= _REVERBERANT * before or coherence[direct] < _ABOVE_CHANCE * len(source):
        return False
    source, microphone = source[: len(source) - direct], microphone[direct:]
    echo = _predicted(source, microphone)
    rest = microphone - echo
    is_talker = _talker_frames(echo, rest)
    if is_talker.sum() < _LEAST_TALKER_FRAMES:
        return False
    # The talker would reach a lapel microphone at about the same time as this one.
    trace = _coherence(rest * is_talker[:, None], source)[direct + np.arange(-_TAIL[-1], _TAIL[-1])]
    return bool(trace.max() < _TRACE * max(np.median(trace), is_talker.sum()))


def _coherence(first: Array, second: Array) -> Array:
    """How well two channels' phases agree, by the second's lag. Negative lags come last."""
    size = scipy.fft.next_fast_len(len(first) + 2 * _MOST_LATENCY)
    early, late = (
        scipy.fft.fft(own / (np.abs(own) + np.float32(1e-20)), size, axis=0)
        for own in (first, second)
    )
    return power_of(scipy.fft.ifft(late * early.conj(), axis=0)).mean(axis=1)


def _predicted(source: Array, target: Array) -> Array:
    """The least-squares prediction of `target` from the recent frames of `source`, in each bin."""
    padded = np.pad(source.T, ((0, 0), (_TAPS - 1 - _EARLY_TAPS, _EARLY_TAPS)))
    predicted = np.empty_like(target)
    for at, own in enumerate(padded):
        past = sliding_window_view(own / (np.abs(own).max() + np.float32(1e-20)), _TAPS).copy()
        adjoint = past.conj().T
        covariance = adjoint @ past
        covariance += (1e-3 * covariance[0, 0].real + 1e-9) * np.eye(_TAPS)
        predicted[:, at] = past @ np.linalg.solve(covariance, adjoint @ target[:, at])
    return predicted


def _talker_frames(echo: Array, rest: Array) -> Array:
    """Where `rest` has a sustained sound that is neither noise nor what the prediction missed."""
    levels = Levels(np.array([power_of(each).sum(axis=1, dtype=float) for each in (echo, rest)]))
    decay = _SLOWEST_DECAY * np.arange(len(echo))
    tail = np.maximum.accumulate(levels.frames[0] + decay) - decay
    missed = np.quantile((levels.sustained[1] - tail)[tail >= np.quantile(tail, 0.8)], 0.25)
    floor = max(levels.floor[1], levels.peak[0] - _INAUDIBLE_DB, levels.background[1])
    return (
        levels.sustained[1] > np.maximum(tail + max(missed, _LEAST_MISSED_DB), floor) + _TALKER_DB
    )
