"""The front end's short-time Fourier transform (STFT): the same times and bins at every rate."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import scipy.fft

from k2remos.runtime.arrays import Array, Samples, floats

HOP_SECONDS = 0.008
OVERLAP = 4  # The number of windows that cover each sample.
BINS = 256  # The bins below 8 kHz are deconvolved. They lie 31 Hz apart.
SPEECH_BINS = slice(8, 128)  # From 250 Hz to 4 kHz, where speech shows the room best.
_FRAMES_AT_ONCE = 512


def frames_in(seconds: float) -> int:
    return round(seconds / HOP_SECONDS)


def power_of(spectra: Array) -> Array:
    return np.square(spectra.real) + np.square(spectra.imag)


class Stft:
    """The STFT with Hann windows of 32 ms. Frame `t` ends at sample `(t + 1) * hop`."""

    def __init__(self, rate: int) -> None:
        self.hop = max(1, round(HOP_SECONDS * rate))
        self.size = OVERLAP * self.hop
        self._window = floats(np.sin(np.pi * np.arange(self.size) / self.size) ** 2)
        self._inverse = floats(self._window * self.hop / np.square(self._window).sum())

    def analyse(self, chunks: Iterable[Samples]) -> Iterator[Array]:
        """Yield the complex spectra of the chunks, in pieces of (microphones, frames, bins)."""
        waiting, most = None, _FRAMES_AT_ONCE * self.hop
        parts = (
            chunk[:, at : at + most] for chunk in chunks for at in range(0, chunk.shape[1], most)
        )
        for chunk in chain(parts, [None]):
            if waiting is None:
                assert chunk is not None
                waiting = np.zeros((len(chunk), self.size - self.hop), np.float32)
            if chunk is None:
                chunk = np.zeros((len(waiting), self.size - 1), np.float32)
            waiting = np.hstack([waiting, chunk])
            if waiting.shape[1] >= self.size:
                spectra = self.frames(waiting)
                waiting = waiting[:, spectra.shape[1] * self.hop :]
                yield spectra

    def frames(self, samples: Samples) -> Array:
        """The spectra of the whole windows in `samples`."""
        count = samples.shape[1] // self.hop
        hops = samples[:, : count * self.hop].reshape(len(samples), count, self.hop)
        parts = [hops[:, shift : count - OVERLAP + 1 + shift] for shift in range(OVERLAP)]
        return scipy.fft.rfft(np.concatenate(parts, axis=2) * self._window)

    def of(self, samples: Samples) -> Array:
        return np.concatenate(list(self.analyse([samples])), axis=1)

    def synthesise(self, pieces: Iterable[Array]) -> Iterator[Array]:
        """Yield audio from pieces of (frames, bins), with no delay, in whole hops."""
        overlap, early = np.zeros((OVERLAP - 1, self.hop), np.float32), OVERLAP - 1
        for spectra in pieces:
            audio, overlap = self.overlap_add(spectra, overlap)
            yield audio[early * self.hop :]
            early = max(early - len(spectra), 0)

    def overlap_add(self, spectra: Array, overlap: Array) -> tuple[Array, Array]:
        """Return a hop of audio for each frame, and the next `overlap`, (OVERLAP - 1, hop)."""
        count = len(spectra)
        windows = scipy.fft.irfft(spectra, self.size) * self._inverse
        hops = windows.reshape(count, OVERLAP, self.hop)
        summed = np.concatenate([overlap, np.zeros((count, self.hop), np.float32)])
        for shift in reversed(range(OVERLAP)):  # Oldest first, so the pieces change no rounding.
            summed[shift : shift + count] += hops[:, shift]
        return summed[:count].ravel(), summed[count:]
