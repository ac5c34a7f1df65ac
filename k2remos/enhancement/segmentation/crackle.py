"""Finding channels that crackle: they have clicks which another channel, a witness, lacks.

A plosive or a dropped spoon reaches every microphone, and rings on. A talker whom only one channel
hears has clicks too, but has many more sustained sounds.
"""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.segmentation.levels import CLICK_FRAMES, Levels
from k2remos.enhancement.smoothing import moving_maximum
from k2remos.enhancement.stft import OVERLAP
from k2remos.runtime.arrays import Array

_HISSY_SHARE = 0.3  # Of a frame's power, above 2 kHz. A vowel has less.
_CLICK_DB, _SOUND_DB = 12, 6  # How far each must exceed what is expected.
_ABRUPT_DB = 10  # A fall from one frame to the next, which no room allows.
_LEAST_CLICKS, _LEAST_CLICK_SHARE, _LEAST_ENDS = 6, 0.004, 2  # In frames.
# Frames of clicks, for each frame that speaks against crackle. To lose a talker is the worst error.
_OUTNUMBERS, _OUTNUMBERS_TALK = 3, 10
_MOST_WITNESSES = 4


def crackling(powers: Array) -> list[int]:
    """The channels that crackle, from their `band_powers`. They are never all of them."""
    is_hissy = powers[1] > _HISSY_SHARE * powers[0]
    whole, high = bands = [_Events(band, is_hissy) for band in powers[:2]]
    clicks, sounds = np.sum([whole.is_click | high.is_click, whole.is_sound], axis=2)
    least = max(_LEAST_CLICK_SHARE * powers.shape[2], _LEAST_CLICKS)
    if not any(band.may_crackle(least) for band in bands):
        return []
    has_talker = _OUTNUMBERS * sounds > clicks
    crackles, witnesses = np.zeros(len(clicks), bool), np.flatnonzero(sounds)
    for witness in witnesses[np.argsort(clicks[witnesses], kind="stable")][:_MOST_WITNESSES]:
        ours, theirs = zip(*(band.unshared_with(witness) for band in bands), strict=True)
        # A witness with sounds of its own is no better, unless the other has nothing but clicks.
        doubt = np.maximum(*(own.clicks + own.sounds for own in theirs)) * has_talker
        needed = least + _OUTNUMBERS_TALK * ours[0].sounds + _OUTNUMBERS * doubt
        for own in ours:
            crackles |= (own.clicks >= needed) & (own.ends >= _LEAST_ENDS)
    return [] if crackles.all() else np.flatnonzero(crackles).tolist()


class _Counts(NamedTuple):
    """For each channel, the frames of clicks, of their abrupt ends, and of sustained sounds."""

    clicks: Array
    ends: Array
    sounds: Array


class _Events(Levels):
    """Marks the frames of one band that hold a click or a sustained sound.

    Args:
        is_hissy: the frames with a noise's spectrum. A burst of those is a click, however long.
    """

    def __init__(self, powers: Array, is_hissy: Array) -> None:
        super().__init__(powers)
        background = self.background[:, None]
        around = np.where(is_hissy, background, np.maximum(self.sustained, background))
        self.is_click = self.frames > around + _CLICK_DB
        edge = CLICK_FRAMES // 2  # A sound's length is unknown there.
        self.is_click[:, :edge] = self.is_click[:, -edge:] = False
        self.is_sound = (self.sustained > background + _SOUND_DB) & ~is_hissy
        self._is_end = self.is_click.copy()
        self._is_end[:, :-1] &= self.frames[:, 1:] < self.frames[:, :-1] - _ABRUPT_DB

    def may_crackle(self, least: float) -> bool:
        """Whether any channel has enough clicks, even before they are compared."""
        clicks, ends = self.is_click.sum(axis=1), self._is_end.sum(axis=1)
        return bool(np.any((clicks >= least) & (ends >= _LEAST_ENDS)))

    def unshared_with(self, witness: int) -> tuple[_Counts, _Counts]:
        """Count each channel's events that the witness lacks, and the witness's that each lacks."""
        gains = self.gains_over(witness)[:, None]
        widened = moving_maximum(self.frames.T, OVERLAP + 1).T  # Channels are not quite in step.
        ours = self._count(slice(None), widened[witness] + gains)
        return ours, self._count(slice(witness, witness + 1), widened - gains)

    def _count(self, rows: slice, expected: Array) -> _Counts:
        clicks = self.is_click[rows] & (self.frames[rows] > expected + _CLICK_DB)
        sounds = self.is_sound[rows] & (self.sustained[rows] > expected + _SOUND_DB)
        return _Counts(*np.sum([clicks, clicks & self._is_end[rows], sounds], axis=2))
