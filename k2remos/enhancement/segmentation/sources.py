"""Telling microphones that hear one scene from channels that each hold a source of their own.

The evidence is each channel's power in steps of 32 ms. In one scene, the powers rise and fall
together. In a call, each channel is far above the other at some time, or they move apart.
"""

import numpy as np

from k2remos.enhancement.stft import frames_in
from k2remos.runtime.arrays import Array

STEP_SECONDS = 0.032
_SYLLABLE = 7  # The length of a syllable, in steps.
_LEAST_STEPS = 10  # A source must sound for so many steps.
_ABOVE_FLOOR_DB, _BELOW_PEAK_DB = 6, 25  # A channel sounds where it is within both limits.
# No talker's position favours one microphone of an array so much. Lapel microphones differ by more.
_LEAD_DB, _SUMMED_LEADS_DB = 10, 26
_ALIKE = 0.8  # Between its gaps, a microphone that drops out correlates so well with the others.
_LEAST_CORRELATION, _MOST_LAG, _STEPS_TO_CORRELATE = 0.35, 10, 90


def in_steps(powers: Array) -> Array:
    """Sum the powers of (..., frames) into (..., steps)."""
    return np.add.reduceat(powers, np.arange(0, powers.shape[-1], frames_in(STEP_SECONDS)), axis=-1)


def by_source(powers: Array) -> list[list[int]]:
    """Group the rows of (channels, steps) by the scene that they hear.

    A channel whose level is steady joins the first group.
    """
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
    """One channel's level in dB, in each step and as a moving mean over a syllable."""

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
        """Whether digital silence is all that sets the two channels apart."""
        both = self._is_on & other._is_on
        if (self._is_on == other._is_on).all() or both.sum() < 2 * _LEAST_STEPS:
            return False
        ours, theirs = self._curve[both], other._curve[both]
        is_alike = np.cov(ours, theirs, ddof=0)[0, 1] > _ALIKE * ours.std() * theirs.std()
        return bool(is_alike and np.abs(ours - theirs).mean() < _LEAD_DB / 2)

    def _lead(self, other: "_Level") -> float:
        """The most dB by which this channel lies above the other, while this one sounds."""
        return np.sort((self._syllables - other._syllables)[self._sounding])[-_LEAST_STEPS]

    def _correlation(self, other: "_Level") -> float:
        """The levels' correlation at the best lag, since separate devices may be out of step."""
        ours, theirs = (
            (each._curve - each._curve.mean()) / each._curve.std() for each in (self, other)
        )
        return np.correlate(np.pad(ours, _MOST_LAG), theirs).max() / len(ours)
