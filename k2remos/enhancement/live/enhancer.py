"""The streaming front end on samples. It works in fixed steps, whatever the chunks' sizes."""

import functools
from collections import deque
from typing import Any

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
from k2remos.enhancement.stft import BINS, OVERLAP, Stft, frames_in, power_of
from k2remos.kernels.lanes import padded
from k2remos.runtime.arrays import Array, Samples

_LEAST_DELAY = OVERLAP + STACKED - 1  # In hops: a window, and the wait for a whole step.
_REPLAYED_STEPS = frames_in(1.5) // STACKED  # More than it takes to find a bad microphone.
_OFFSET_BINS = 2  # The lowest bins pass unchanged, since a DC offset would outweigh the speech.
_STEPS_AT_ONCE = 64  # So many steps of a long chunk share their calls of the FFT.
_LARGEST = 1e6  # The largest valid sample. Floats on the scale of 16 bits stay below it.


class LiveEnhancer:
    """Dereverberates chunks of samples as they arrive.

    Args:
        delay: by how many samples the output lags.
        findings: collects what is measured while the chunks pass.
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
        self._network, self._config, self._findings = network, config, findings
        self._stft, self._channels, self.delay = Stft(rate), channels, delay
        self._look_ahead = delay // self._stft.hop - _LEAST_DELAY
        self._bins = min(self._stft.size // 2 + 1, BINS)
        self._microphones, self._warn = Microphones(channels, warn), warn
        self._start()
        self._start_filter()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Compile when unpickled, so that no later call waits for a kernel."""
        self.__dict__.update(state)
        _compile(self._network)

    def _start_filter(self) -> None:
        """Make a filter for the microphones now in use, and let it catch up on the latest steps."""
        count, bins = len(self._microphones.rows), padded(self._bins)
        self._filter = LiveFilter(
            self._network, count, bins, self._look_ahead, self._config, self._findings
        )
        self._low = np.zeros((count, STACKED, bins), np.complex64)
        for spectra in self._latest:
            self._filtered(spectra)

    def _start(self) -> None:
        hop, size = self._stft.hop, self._stft.size
        self._waiting = np.zeros((self._channels, size - hop), np.float32)
        self._recorded = np.zeros((self._look_ahead, size // 2 + 1), np.complex64)
        self._latest: deque[Array] = deque(maxlen=_REPLAYED_STEPS)
        self._overlap = np.zeros((OVERLAP - 1, hop), np.float32)
        self._early = (OVERLAP - 1 + self._look_ahead) * hop  # Samples from before the start.
        self._ready = np.zeros(self.delay, np.float32)

    def accept(self, chunk: Samples) -> Array:
        """Take (channels, samples), and return as many dry (samples,), `delay` samples late."""
        waiting = np.hstack([self._waiting, self._valid(chunk)])
        step, pieces = STACKED * self._stft.hop, [self._ready]
        kept = self._stft.size - self._stft.hop
        while used := min((waiting.shape[1] - kept) // step, _STEPS_AT_ONCE) * step:
            audio, waiting = self._steps(waiting[:, : kept + used]), waiting[:, used:]
            pieces.append(audio[self._early :])
            self._early = max(self._early - used, 0)
        dry, count = np.concatenate(pieces), chunk.shape[1]
        self._waiting, self._ready = waiting.copy(), dry[count:].copy()
        return dry[:count]

    def finish(self) -> Array:
        """Return the last `delay` samples, and keep what was learnt of the room."""
        rest = self.accept(np.zeros((self._channels, self.delay), np.float32))
        self._filter.interrupt()
        self._start()
        return rest

    def _valid(self, chunk: Samples) -> Samples:
        if (is_valid := np.abs(chunk) < _LARGEST).all():
            return chunk
        self._warn("samples", "holds NaN or huge samples, which count as zeros")
        return np.where(is_valid, chunk, np.float32(0))

    def _steps(self, samples: Samples) -> Array:
        """Enhance the frames of one or more whole steps, and return a hop of audio for each."""
        spectra, own = self._stft.frames(samples), slice(_OFFSET_BINS, self._bins)
        frames = spectra.shape[1]
        low = np.empty((frames, self._low.shape[2]), np.complex64)
        main = np.empty_like(spectra[0])
        for step in (slice(at, at + STACKED) for at in range(0, frames, STACKED)):
            if self._microphones.note(spectra[:, step]):
                self._start_filter()
            self._latest.append(spectra[:, step])
            low[step] = self._filtered(spectra[:, step])
            main[step] = spectra[self._microphones.rows[0], step]
        recorded = np.concatenate([self._recorded, main])
        dry, self._recorded = recorded[:frames], recorded[frames:].copy()
        if dry.shape[1] > BINS:
            dry[:, BINS:] *= _top_gain(dry, low)
        dry[:, own] = low[:, own]
        audio, self._overlap = self._stft.overlap_add(dry, self._overlap)
        return audio

    def _filtered(self, spectra: Array) -> Array:
        """Pass one step of all channels' spectra through the filter, which takes those in use."""
        own = slice(_OFFSET_BINS, self._bins)
        self._low[..., own] = spectra[self._microphones.rows, :, own]
        return self._filter.step(self._low)


def _top_gain(recorded: Array, dry: Array) -> Array:
    """The gain above 8 kHz, which follows that from 6 to 8 kHz in each step: (frames, 1)."""
    before, after = (
        power_of(spectra[:, BINS - TOP_BINS : BINS]).reshape(-1, STACKED * TOP_BINS).sum(axis=1)
        for spectra in (recorded, dry)
    )
    return np.sqrt(np.minimum(after / (before + np.float32(1e-30)), 1)).repeat(STACKED)[:, None]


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
