"""Which of a stream's channels is the main microphone, by their latest levels."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from k2remos.enhancement.segmentation.channels import levels_of, live_rows
from k2remos.enhancement.segmentation.sources import STEP_SECONDS, by_source
from k2remos.enhancement.stft import frames_in
from k2remos.runtime.arrays import Array

Warn: TypeAlias = Callable[[str, str], None]
"""Takes a topic and a message."""

_FOR_LIFE, _FOR_SOURCES = frames_in(2), frames_in(8)


class MainChannel:
    """It is the first one until that is dead, and then stays with the next.

    Args:
        ids: the channels' numbers, for warnings.
    """

    def __init__(self, ids: list[int], warn: Warn) -> None:
        self._ids, self._warn, self._main, self._frames = ids, warn, 0, 0
        self._levels = np.zeros((len(ids), 0))

    def first(self, spectra: Array) -> Array:
        """The next (channels, frames, bins), with the main channel moved to the front."""
        if len(spectra) == 1 or not spectra.any():
            return spectra
        self._levels = np.hstack([self._levels, levels_of(spectra)])[:, -_FOR_SOURCES:]
        self._frames += spectra.shape[1]
        if self._main not in (live := live_rows(self._levels[:, -_FOR_LIFE:])):
            old, new, self._main = self._ids[self._main], self._ids[live[0]], live[0]
            self._warn("dead", f"channel {old} is silent or weak, and channel {new} stands for it")
        if self._frames >= _FOR_LIFE:
            self._frames = 0
            self._check_sources()
        spectra[[0, self._main]] = spectra[[self._main, 0]]
        return spectra

    def _check_sources(self) -> None:
        starts = np.arange(0, self._levels.shape[1], frames_in(STEP_SECONDS))
        if len(groups := by_source(np.add.reduceat(self._levels, starts, axis=1))) > 1:
            firsts = " and ".join(str(self._ids[group[0]]) for group in groups)
            self._warn(
                "sources",
                f"channels {firsts} hold different talkers, and the live front end keeps one at a "
                "time; give each a stream of its own, as with --channel",
            )
