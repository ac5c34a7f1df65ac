"""Telling microphones that hear one scene from channels that each hold a source of their own.

The evidence is each channel's power in steps of 32 ms. In one scene, the powers rise and fall
together. In a call, each channel is far above the other at some time, or they move apart.
"""

import numpy as np

from k2remos.runtime.arrays import Array

STEP_SECONDS = 0.032
_SYLLABLE = 7  # Steps.
_LEAST_STEPS = 10  # Of a source's own sound.
_ABOVE_FLOOR_DB, _BELOW_PEAK_DB = 6, 25  # Where a channel counts as sounding.
# A place in an array's room favours no microphone so much. Lapel microphones differ by more.
_LEAD_DB, _SUMMED_LEADS_DB = 10, 26
_ALIKE = 0.8  # The correlation of a microphone that drops out with the others, while it is on.
_LEAST_CORRELATION, _MOST_LAG, _STEPS_TO_CORRELATE = 0.35, 10, 90


def by_source(powers: Array) -> list[list[int]]:
    """The rows of (channels, steps), in groups that hear one scene. Steady ones join the first."""
    levels = [_Level(own, 1e-9 * powers.max(initial=0) + 1e-30) for own in powers]
    groups: list[list[int]] = []
    steady = [channel for channel, level in enumerate(levels) if not level.sounds]
    for channel, level in enumerate(levels):
        if level.sounds:
            same = [group for group in groups if not level.is_apart_from(levels[group[0]])]
            if not same:
                groups.append([])
            (same or groups[-1:])[0].append(channel)
    first, *others = groups or [[]]
    return [sorted(first + steady), *others]


class _Level:
    """In dB: `curve` in each step, and `syllables` as a moving mean."""

    def __init__(self, power: Array, silence: float) -> None:
        self._sounding, self._is_on = np.zeros(len(power), bool), power > silence
        if len(power) > 2 * _LEAST_STEPS:
            self._curve = 10 * np.log10(power + silence)
            wide = np.pad(self._curve, _SYLLABLE // 2, "symmetric")
            self._syllables = np.convolve(wide, np.ones(_SYLLABLE) / _SYLLABLE, "valid")
            floor, peak = np.quantile(self._syllables, 0.1), np.sort(self._syllables)[-_LEAST_STEPS]
            self._sounding = self._syllables > max(floor + _ABOVE_FLOOR_DB, peak - _BELOW_PEAK_DB)

    @property
    def sounds(self) -> bool:
        return bool(self._sounding.sum() >= _LEAST_STEPS)

    def is_apart_from(self, other: "_Level") -> bool:
        if self._only_drops_out(other):
            return False
        leads = self._lead(other), other._lead(self)
        if min(leads) > _LEAD_DB and sum(leads) > _SUMMED_LEADS_DB:
            return True
        is_long = len(self._curve) >= _STEPS_TO_CORRELATE
        return is_long and self._correlation(other) < _LEAST_CORRELATION

    def _only_drops_out(self, other: "_Level") -> bool:
        """Whether digital silence is all that sets the two apart."""
        both = self._is_on & other._is_on
        if (self._is_on == other._is_on).all() or both.sum() < 2 * _LEAST_STEPS:
            return False
        ours, theirs = self._curve[both], other._curve[both]
        is_alike = np.cov(ours, theirs, ddof=0)[0, 1] > _ALIKE * ours.std() * theirs.std()
        return bool(is_alike and np.abs(ours - theirs).mean() < _LEAD_DB / 2)

    def _lead(self, other: "_Level") -> float:
        """By how many dB it lies above the other, where it sounds and does so most."""
        return np.sort((self._syllables - other._syllables)[self._sounding])[-_LEAST_STEPS]

    def _correlation(self, other: "_Level") -> float:
        """At the best lag, since microphones on several devices may not be in step."""
        ours, theirs = (
            (each._curve - each._curve.mean()) / each._curve.std() for each in (self, other)
        )
        return np.correlate(np.pad(ours, _MOST_LAG), theirs).max() / len(ours)
