"""Choosing a stream's microphones, and the main one among them, from their latest sound."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from k2remos.enhancement.segmentation.channels import faults_of_array, sort_channels, spread_out
from k2remos.enhancement.segmentation.faults import Fault, warnings_of
from k2remos.enhancement.segmentation.levels import band_powers
from k2remos.enhancement.segmentation.loopback import SAMPLED_BINS
from k2remos.enhancement.stft import BINS, frames_in
from k2remos.runtime.arrays import Array

Warn: TypeAlias = Callable[[str, str], None]
"""Takes a topic and a message."""

# How often each check runs, and how far it looks back.
_FAULTS_EVERY, _FAULTS_FRAMES = frames_in(0.128), frames_in(2)
_SOURCES_EVERY, _SOURCES_FRAMES = frames_in(2), frames_in(8)
_BARRED_FRAMES = frames_in(60)  # A bad channel stays out so long, since each change loses the room.
_CONFIRMED_FRAMES = frames_in(0.75)  # How long a fault must last, unless it is one of the next.
_FALSE_TALKERS = Fault.CRACKLES, Fault.LOOPBACK


class Microphones:
    """Follows which of a stream's channels work.

    Attributes:
        rows: the channels to use. The main one comes first, and stays first until it fails.
    """

    def __init__(self, channels: int, warn: Warn) -> None:
        self.rows, self._warn = spread_out(list(range(channels))), warn
        self._waiting: list[Array] = []
        self._powers, self._samples = np.zeros((3, channels, 0)), list[Array]()
        self._false_talkers: dict[int, Fault] = {}
        self._named: dict[int, Fault] = {}
        self._first = 0  # The main channel, as far as the warnings have told.
        # All times are in frames with sound.
        self._suspected_for, self._barred_until = np.zeros((2, channels), int)
        self._now = self._faults_at = self._sources_at = self._call_until = 0

    def note(self, spectra: Array) -> bool:
        """Take the next (channels, frames, bins), and tell whether the filter must restart."""
        if len(spectra) == 1 or not spectra.any():
            return False
        self._waiting.append(spectra[..., :BINS])
        self._now += spectra.shape[1]
        if self._now < self._faults_at:
            return False
        self._faults_at = self._now + min(self._now, _FAULTS_EVERY)  # It is sooner at the start.
        latest, self._waiting = np.concatenate(self._waiting, axis=1), []
        self._powers = np.dstack([self._powers, band_powers(latest)])[..., -_SOURCES_FRAMES:]
        self._samples.append(latest[..., SAMPLED_BINS].copy())
        if self._now >= self._sources_at + _SOURCES_EVERY:
            self._sources_at = self._now
            self._check_sources()
        before, faults = self.rows, self._faults()
        self._choose(faults, self._confirmed(faults, latest.shape[1]))
        # The sides of a call take turns as the main channel, and keep their rooms meanwhile.
        is_call = self._now < self._call_until
        return set(self.rows) != set(before) if is_call else self.rows != before

    def _check_sources(self) -> None:
        """Find what only passes for a talker, and warn if the channels hold several real ones."""
        self._samples = [np.concatenate(self._samples, axis=1)[:, -_SOURCES_FRAMES:]]
        sources, faults = sort_channels(self._powers, self._samples[0])
        self._false_talkers = {row: own for row, own in faults.items() if own in _FALSE_TALKERS}
        firsts = [own[0] for own in sources if self._named.get(own[0]) not in _FALSE_TALKERS]
        if len(firsts) > 1 or Fault.LOOPBACK in faults.values():
            # These were compared with a channel that is no microphone of their room.
            cleared = [row for own in sources for row in own]
            cleared = [row for row in cleared if self._named.get(row) not in _FALSE_TALKERS]
            self._barred_until[cleared] = 0
        if self._false_talkers:
            self._call_until = 0
        if len(firsts) > 1:
            self._call_until = self._now + _BARRED_FRAMES
            self._warn(
                "sources",
                f"channels {' and '.join(map(str, firsts))} hold different talkers, and the live "
                "front end keeps one at a time; give each a stream of its own, as with --channel",
            )

    def _faults(self) -> dict[int, Fault]:
        rest = [row for row in range(self._powers.shape[1]) if row not in self._false_talkers]
        found = faults_of_array(self._powers[:, rest, -_FAULTS_FRAMES:])
        if self._now < self._call_until:  # Each side of a call is silent while the other talks.
            found = {row: Fault.SILENT for row in found if found[row] is not Fault.CRACKLES}
        return {rest[row]: fault for row, fault in found.items()} | self._false_talkers

    def _confirmed(self, faults: dict[int, Fault], frames: int) -> dict[int, Fault]:
        """The faults that are sure, or have lasted. `frames` have passed since the last check."""
        change = np.full(len(self._suspected_for), -frames)
        change[list(faults)] = frames
        self._suspected_for = np.clip(self._suspected_for + change, 0, _CONFIRMED_FRAMES)
        return {
            row: fault
            for row, fault in faults.items()
            if fault in _FALSE_TALKERS or self._suspected_for[row] == _CONFIRMED_FRAMES
        }

    def _choose(self, faults: dict[int, Fault], confirmed: dict[int, Fault]) -> None:
        """Replace the main channel at the first sign of a fault, and bar the confirmed ones."""
        channels, main = range(len(self._barred_until)), self.rows[0]
        # A quiet channel does no harm, and stays in if it may be the other side of a call.
        may_be_call = len(channels) == 2 or self._now < self._call_until
        quiet = (Fault.SILENT, Fault.DROPS_OUT) if may_be_call else ()
        barred = [row for row in confirmed if confirmed[row] not in quiet]
        self._barred_until[barred] = self._now + _BARRED_FRAMES
        working = [row for row in channels if row not in faults]
        if main in confirmed and (self._barred_until[working] > self._now).all():
            self._barred_until[working] = 0
        allowed = [row for row in channels if self._barred_until[row] <= self._now]
        if main in faults:
            main = next((row for row in working if row in allowed), main)
        self.rows = spread_out([main, *(row for row in allowed if row != main)])
        news = {
            row: fault
            for row, fault in confirmed.items()
            if (row in barred or row == self._first) and self._is_news(row, fault)
        }
        for topic, message in warnings_of(news, channels, self._first, main):
            self._warn(topic, message)
        self._named |= news
        if self._first in confirmed:
            self._first = main

    def _is_news(self, row: int, fault: Fault) -> bool:
        """A channel is named once, or again if it turns out to be worse than silent."""
        known = self._named.get(row)
        return known is None or (known not in _FALSE_TALKERS and fault in _FALSE_TALKERS)
