"""The live front end on samples. Whatever the chunks, all work is done in the same steps."""

import functools
from collections import deque

import numpy as np

from k2remos.enhancement.config import DEFAULT, EnhancementConfig
from k2remos.enhancement.ctf.passes import Psds
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.live.learner import Learner
from k2remos.enhancement.live.main_channel import Microphones, Warn
from k2remos.enhancement.live.positions import Positions
from k2remos.enhancement.live.smoother import Smoother
from k2remos.enhancement.live.steps import LiveFilter
from k2remos.enhancement.prior.causal import CausalNetwork
from k2remos.enhancement.prior.weights import STACKED
from k2remos.enhancement.segmentation.turns import CELL
from k2remos.enhancement.segmentation.window import TOP_BINS
from k2remos.enhancement.stft import BINS, OVERLAP, Stft, power_of
from k2remos.kernels.lanes import padded
from k2remos.runtime.arrays import Array, Samples

_LEAST_DELAY = OVERLAP + STACKED - 1  # In hops: a window, and the wait for a whole step.
_OFFSET_BINS = 2  # They pass as they are. An offset would outweigh the speech.
_LARGEST = 1e6  # Of a sample. Floats on the scale of 16 bits stay below it.


class LiveEnhancer:
    """Args:
    delay: of the output, in samples.
    findings: is filled in along the way.
    """

    def __init__(
        self,
        network: CausalNetwork,
        rate: int,
        channels: int,
        delay: int,
        config: EnhancementConfig,
        warn: Warn,
        findings: Findings | None = None,
    ) -> None:
        _compile(network)
        self._stft, self._channels, self.delay = Stft(rate), channels, delay
        self._look_ahead = delay // self._stft.hop - _LEAST_DELAY
        self._bins = min(self._stft.size // 2 + 1, BINS)
        self._microphones, self._warn = Microphones(channels, warn), warn
        self._settings = network, config, findings
        self._unsent: deque[Array] = deque(maxlen=self._look_ahead // STACKED + 1)
        self._start()
        self._start_filter()

    def _start_filter(self) -> None:
        """Start cold with the microphones now in use, from the frames that haven't left yet."""
        network, config, findings = self._settings
        shape = len(self._microphones.rows), padded(self._bins)
        self._filter = LiveFilter(network, *shape, self._look_ahead, config, findings)
        self._low = np.zeros((shape[0], STACKED, shape[1]), np.complex64)
        for spectra in self._unsent:
            self._dry(spectra)

    def _start(self) -> None:
        hop, size = self._stft.hop, self._stft.size
        self._waiting = np.zeros((self._channels, size - hop), np.float32)
        self._recorded = np.zeros((self._look_ahead + STACKED, size // 2 + 1), np.complex64)
        self._overlap = np.zeros((OVERLAP - 1, hop), np.float32)
        self._early = (OVERLAP - 1 + self._look_ahead) * hop  # Samples from before the start.
        self._ready = np.zeros(self.delay, np.float32)

    def accept(self, chunk: Samples) -> Array:
        """From (channels, samples) to as many (samples,)."""
        waiting = np.hstack([self._waiting, self._valid(chunk)])
        step, pieces = STACKED * self._stft.hop, [self._ready]
        span = self._stft.size - self._stft.hop + step
        while waiting.shape[1] >= span:
            audio, waiting = self._step(waiting[:, :span]), waiting[:, step:]
            pieces.append(audio[self._early :])
            self._early = max(self._early - step, 0)
        dry, count = np.concatenate(pieces), chunk.shape[1]
        self._waiting, self._ready = waiting.copy(), dry[count:].copy()
        return dry[:count]

    def finish(self) -> Array:
        """The last `delay` samples. What was learnt is kept."""
        rest = self.accept(np.zeros((self._channels, self.delay), np.float32))
        self._filter.interrupt()
        self._start()
        return rest

    def _valid(self, chunk: Samples) -> Samples:
        if (is_valid := np.abs(chunk) < _LARGEST).all():
            return chunk
        self._warn("samples", "holds NaN or huge samples, which count as zeros")
        return np.where(is_valid, chunk, np.float32(0))

    def _step(self, samples: Samples) -> Array:
        spectra = self._stft.frames(samples)
        if self._microphones.note(spectra):
            self._start_filter()
        self._unsent.append(spectra)
        audio, self._overlap = self._stft.overlap_add(self._dry(spectra), self._overlap)
        return audio

    def _dry(self, spectra: Array) -> Array:
        spectra, own = spectra[self._microphones.rows], slice(_OFFSET_BINS, self._bins)
        self._recorded = np.concatenate([self._recorded[STACKED:], spectra[0]])
        self._low[..., own] = spectra[..., own]
        low, dry = self._filter.step(self._low), self._recorded[:STACKED].copy()
        if dry.shape[1] > BINS:  # As offline, what lies above 8 kHz follows the band below.
            before, after = (power_of(each[:, BINS - TOP_BINS : BINS]).sum() for each in (dry, low))
            dry[:, BINS:] *= np.sqrt(min(after / (before + 1e-30), 1))
        dry[:, own] = low[:, own]
        return dry


@functools.lru_cache(1)
def _compile(network: CausalNetwork) -> None:
    """Run every kernel once, so that no later call waits for one."""
    sound = np.ones((2, CELL, BINS), np.complex64)
    LiveFilter(network, 2, BINS, 0, DEFAULT).step(sound[:, :STACKED].copy())
    positions, learner, smoother = (
        Positions(2, BINS),
        Learner(BINS, DEFAULT),
        Smoother(2, BINS, STACKED),
    )
    for _ in range(3):
        positions.add(sound, Psds(power_of(sound[0]) / 10, power_of(sound[0]) / 100))
    learner.notice(positions.current)
    for _ in range(5):
        if learnt := learner.work(CELL):
            smoother.use(*learnt)
