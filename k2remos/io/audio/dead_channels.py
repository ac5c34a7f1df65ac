"""Finding that the main channel is silent while another is not."""

from collections.abc import Sequence

import numpy as np

from k2remos.runtime.arrays import Array, Samples

SILENT = 10 ** (-50 / 20)  # A share of the largest amplitude. Dither stays below it.


class DeadChannelCheck:
    """Tracks each channel's peak-to-peak amplitude, to report a silent main channel."""

    def __init__(self) -> None:
        self._amplitudes: Array = np.zeros(1)

    def note(self, chunk: Samples) -> Samples:
        if len(chunk) > 1 and chunk.size:
            amplitudes = [float(row.max()) - float(row.min()) for row in chunk]
            same = len(amplitudes) == len(self._amplitudes)
            self._amplitudes = np.maximum(self._amplitudes if same else 0, amplitudes)
        return chunk

    def complaint(self, ids: Sequence[int] | None = None) -> str | None:
        """Describe a silent main channel, if there is one. `ids` names the channels."""
        ids, loudest = ids or range(len(self._amplitudes)), int(self._amplitudes.argmax())
        if self._amplitudes[0] < SILENT * self._amplitudes[loudest]:
            return f"channel {ids[0]} is silent, and channel {ids[loudest]} is not"
        return None
