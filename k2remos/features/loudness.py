"""Split a recording into segments of one speech level each, such as a near and a far talker's.

The evidence is the loudness of the syllables' peaks. A single peak may lie far below its talker's
level, as a breath does, so a quiet segment needs several quiet peaks in a row. Talkers take turns
at pauses, so a change of level needs fewer peaks at a pause than within running speech.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from k2remos.features.config import MelConfig
from k2remos.runtime.arrays import Array

_DB = 10 / np.log(10)
# Window lengths in seconds: to smooth the loudness, to pick one peak per syllable, to find the
# background, and for the frames that count as near a peak.
_SMOOTH, _SYLLABLE, _BACKGROUND, _NEAR = 0.07, 0.25, 2.0, 1.0
# A syllable's peak rises at least this far above the background (or half the highest rise, if that
# is less), and lies at most this far below the loudest sound in a window of `_HEARD_SECONDS`.
_LEAST_RISE_DB, _DEEPEST_DB = 12, 32
# The spacing of the candidate levels, and the standard deviation of peaks about their level.
_LEVEL_STEP_DB, _SPREAD_DB = 1.0, 4.0
_MOST_COST_BELOW = 3.0  # The highest cost of a peak below its level, in nats.
# The cost of a change of level, within speech and at a full pause. Two changes cost more than any
# one quiet peak, so a lone breath gets no segment of its own.
_COST_OF_A_CHANGE, _COST_AT_A_PAUSE = 8.0, 2.0
# A full pause stays this far below the peaks on both sides, for this long.
_PAUSE_DB, _PAUSE_SECONDS = 8, 0.4
_HEARD_SECONDS = 20


class Stretches(NamedTuple):
    """A recording's segments of one speech level each.

    Attributes:
        spans: the frames of each segment. Together they cover the recording.
        spoken: whether each frame is near a syllable at its segment's level, (frames,).
    """

    spans: list[slice]
    spoken: Array


def stretches(loudness: Array, config: MelConfig) -> Stretches:
    """Split a recording where its speech level changes.

    Args:
        loudness: each frame's mean log-mel.
    """
    curve = _DB * uniform_filter1d(loudness, _odd(_SMOOTH, config))
    peaks = _syllables(curve, config)
    levels = _levels(curve[peaks], _change_costs(curve, peaks, config))
    own = curve[peaks] > levels - _SPREAD_DB * np.sqrt(2 * _MOST_COST_BELOW)
    peaks, levels = peaks[own], levels[own]
    cuts = [
        _pause_before(curve, peaks[at], peaks[at + 1], config)
        for at in np.flatnonzero(np.diff(levels))
    ]
    spoken = np.zeros(len(curve), bool)
    spoken[peaks] = True
    spans = [slice(*ends) for ends in pairwise([0, *cuts, len(curve)])]
    return Stretches(spans, near(spoken, config))


def near(marked: Array, config: MelConfig) -> Array:
    """Widen a mask of frames by half of `_NEAR` on each side. An empty mask selects all frames."""
    return maximum_filter1d(marked, _odd(_NEAR, config)) if marked.any() else ~marked


def _odd(seconds: float, config: MelConfig) -> int:
    return config.frames_in(seconds) | 1


def _syllables(curve: Array, config: MelConfig) -> Array:
    """The frame indices of the syllables' peaks in a loudness curve in dB."""
    tops = np.flatnonzero(curve == maximum_filter1d(curve, _odd(_SYLLABLE, config)))
    rise = curve[tops] - minimum_filter1d(curve, _odd(_BACKGROUND, config))[tops]
    depth = maximum_filter1d(curve, _odd(_HEARD_SECONDS, config))[tops] - curve[tops]
    clear = (rise > 0) & (rise >= min(_LEAST_RISE_DB, rise.max() / 2))
    return tops[clear & (depth < _DEEPEST_DB)]


def _change_costs(curve: Array, peaks: Array, config: MelConfig) -> Array:
    """The cost of a change of level between each peak and the next, (peaks - 1,)."""
    # A recording this short usually has one talker.
    if len(curve) <= config.frames_in(config.level_window):
        return np.full(len(peaks[1:]), _COST_OF_A_CHANGE)
    pauses = [
        np.count_nonzero(curve[peak:next_peak] < min(curve[peak], curve[next_peak]) - _PAUSE_DB)
        for peak, next_peak in pairwise(peaks)
    ]
    seconds = np.array(pauses) * config.frame_shift
    costs = np.interp(seconds, [0, _PAUSE_SECONDS], [_COST_OF_A_CHANGE, _COST_AT_A_PAUSE])
    # The first or last peak needs only one change to get a level of its own, so that one costs
    # more.
    for end in costs[:1], costs[-1:]:
        np.maximum(end, 2 * _COST_AT_A_PAUSE, out=end)
    return costs


def _levels(peaks: Array, changes: Array) -> Array:
    """The speech level at each peak, in dB, by a Viterbi search over a grid of levels.

    Args:
        peaks: the loudness of each peak, in dB.
        changes: the cost of a change of level between each peak and the next.
    """
    if not len(peaks) or np.ptp(peaks) < 2 * _SPREAD_DB:
        return np.full_like(peaks, peaks.max(initial=-np.inf))
    grid = np.arange(peaks.max(), max(peaks.min(), peaks.max() - 100), -_LEVEL_STEP_DB)
    above = (peaks[:, None] - grid) / _SPREAD_DB
    costs = np.where(above < 0, np.minimum(above**2 / 2, _MOST_COST_BELOW), above**2 / 2)
    for (before, now), change in zip(pairwise(costs), changes, strict=True):
        now += np.minimum(before, before.min() + change)
    path = [int(costs[-1].argmin())]
    for row, change in zip(costs[-2::-1], changes[::-1], strict=True):
        stays = row[path[-1]] <= row.min() + change
        path.append(path[-1] if stays else int(row.argmin()))
    return grid[path[::-1]]


def _pause_before(curve: Array, peak: int, next_peak: int, config: MelConfig) -> int:
    """The frame to cut at: the quietest shortly before `next_peak`, when the echo has decayed."""
    first = max(peak + 1, next_peak - config.frames_in(_NEAR))
    return first + int(curve[first : next_peak + 1].argmin())
