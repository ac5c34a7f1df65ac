"""A window is the part of a recording that is in memory. It is enhanced turn by turn."""

from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np

from k2remos.enhancement.ceiling import Ceiling
from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.one_room import Backend, Estimate
from k2remos.enhancement.ctf.segments import Segment
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.segmentation.channels import choose_channels
from k2remos.enhancement.segmentation.faults import Fault
from k2remos.enhancement.segmentation.turns import Turn, find_turns
from k2remos.enhancement.smoothing import moving_average
from k2remos.enhancement.stft import BINS, OVERLAP, Stft, power_of
from k2remos.runtime.arrays import Array

TOP_BINS, TOP_FRAMES = 64, 3
_ABOVE_NOISE, _SYLLABLE = 3, 20  # Speech has so many times the power of noise, for so many frames.


def windows(spectra: Array, rate: int, start: int = 0) -> list["Window"]:
    """Make a `Window` for each source, such as each side of a call, that the channels hold.

    Args:
        spectra: (channels, frames, bins).
        start: the index of their first frame in the recording.
    """
    hop = Stft(rate).hop / rate
    times = (start + np.arange(spectra.shape[1]) + 1 - OVERLAP / 2) * hop
    peaks = np.array([np.abs(own.view(np.float32)).max() for own in spectra], float) + 1e-30
    low = spectra[..., :BINS] / np.float32(peaks.max())
    sources, faults = choose_channels(low)
    peak = np.float32(np.delete(peaks, list(faults)).max())
    if faults:  # A loud fault must not set the scale.
        np.divide(spectra[..., :BINS], peak, out=low)
    return [
        Window(own, faults, Segment(low[own], times), spectra[own[0], :, BINS:].copy(), peak)
        for own in sources
    ]


def dry_sum(sources: list["Window"], backend: Backend, stop: int, findings: Findings) -> Array:
    """Sum the dry speech of the sources with a talker, up to the frame `stop`: (frames, bins)."""
    estimated = [(window, list(window.estimates(backend, stop))) for window in sources]
    if len(sources) > 1:
        estimated = [pair for pair in estimated if pair[0].holds_talker(pair[1])] or estimated
    if len(estimated) > 1:
        findings.talkers.update(window.microphones[0] for window, _ in estimated)
    return reduce(np.add, (window.dry(own, backend.config, findings) for window, own in estimated))


class Window:
    """One source's spectra in a window, and its turns.

    Attributes:
        microphones: the channels that are used. The first is the main one.
        faults: why other channels of the recording are left out.
        low: their bins below 8 kHz, which are deconvolved, divided by `peak`.
    """

    def __init__(
        self,
        microphones: list[int],
        faults: dict[int, Fault],
        low: Segment,
        high: Array,
        peak: np.float32,
    ) -> None:
        self.faults = faults
        self.microphones, self.low, self._high, self._peak = microphones, low, high, peak
        self.turns = find_turns(low.spectra[0])

    def holds_talker(self, estimates: Iterable[tuple[Turn, Estimate]]) -> bool:
        """Whether the prior finds at least a syllable's length of speech in the window."""
        recorded = power_of(self.low.spectra[0]).sum(axis=1)
        clear = (
            recorded[turn.start : turn.stop] > _ABOVE_NOISE * estimate.noise_psd.sum(axis=1)
            for turn, estimate in estimates
        )
        return sum(map(np.count_nonzero, clear)) >= _SYLLABLE

    def estimates(self, backend: Backend, stop: int) -> Iterator[tuple[Turn, Estimate]]:
        """Dereverberate each turn before the frame `stop`. Turns from one position share a CTF."""
        turns = [Turn(t.start, min(t.stop, stop), t.path) for t in self.turns if t.start < stop]
        for path in {turn.path for turn in turns}:
            own = [turn for turn in turns if turn.path == path]
            segments = [self.low.between(turn.start, turn.stop) for turn in own]
            yield from zip(own, backend.dereverberate(segments), strict=True)

    def dry(
        self,
        estimates: Iterable[tuple[Turn, Estimate]],
        config: EnhancementConfig,
        findings: Findings,
    ) -> Array:
        """Join the turns' dry speech under the `Ceiling`, and add the bins above 8 kHz.

        Returns:
            Spectra as far as the estimates reach, (frames, bins).
        """
        recorded, stop = self.low.spectra[0], 0
        low, ceiling = np.empty_like(recorded), Ceiling(recorded.shape[1], config)
        findings.main_channels.add(self.microphones[0])
        findings.add_faults(self.faults)
        for (start, stop, _), estimate in sorted(estimates, key=lambda pair: pair[0]):
            limited = ceiling(recorded[start:stop], estimate.speech, estimate.noise_psd)
            if estimate.acoustics is not None:
                estimate = estimate._replace(speech=limited)
            low[start:stop] = estimate.speech
            findings.add(recorded[start:stop], estimate, float(self._peak))
        high = self._high[:stop] * _top_gain(recorded[:stop], low[:stop])
        return np.hstack([low[:stop] * self._peak, high])


def _top_gain(recorded: Array, dry: Array) -> Array:
    """The gain above 8 kHz, which follows that of the band from 6 to 8 kHz: (frames, 1)."""
    before, after = (
        moving_average(power_of(spectra[:, -TOP_BINS:]).sum(axis=1), TOP_FRAMES).clip(0)
        for spectra in (recorded, dry)
    )
    return np.sqrt(np.minimum(after / (before + np.float32(1e-20)), 1))[:, None]
