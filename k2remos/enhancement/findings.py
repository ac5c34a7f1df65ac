"""What the front end found in a recording, and how much it took away."""

from dataclasses import dataclass, field

import numpy as np

from k2remos.enhancement.config import SNR_RANGE
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.ctf.measures import clarity, reverberation_time
from k2remos.enhancement.ctf.one_room import Estimate
from k2remos.enhancement.segmentation.faults import Fault
from k2remos.enhancement.stft import OVERLAP, Stft, power_of
from k2remos.runtime.arrays import Array

_LOWEST_BIN = 2  # A DC offset lies below this bin.
_DEPTH = 1e-4  # No frame counts as quieter than this share of its turn's mean power.
_STFT = Stft(16_000)  # The deconvolved bins are those of this rate, whatever the recording's.


@dataclass
class Findings:
    """Measures of the room and the noise, summed over the turns. One that is unknown is None.

    Attributes:
        main_channels: the first microphone in use, of each source and at any time.
        talkers: those of `main_channels` whose sources were summed.
        faults: why channels were left out, at any time.
        frames: the number of frames with sound, of which `dry_frames` were dry already.
        decay: the sum of the room's `energy_decay` over the `deconvolved_frames`.
        drop: the sum over the frames of how many dB each became quieter.
    """

    main_channels: set[int] = field(default_factory=set)
    talkers: set[int] = field(default_factory=set)
    faults: dict[int, Fault] = field(default_factory=dict)
    frames: int = 0
    dry_frames: int = 0
    deconvolved_frames: int = 0
    decay: Array = field(default_factory=lambda: np.zeros(TAPS))
    energy: float = 0.0
    noise_energy: float = 0.0
    drop: float = 0.0

    def add(self, recorded: Array, estimate: Estimate, scale: float) -> None:
        """Count a turn, given its main microphone's (frames, bins) divided by `scale`."""
        heard, noise = (
            power[:, _LOWEST_BIN:].sum(axis=1, dtype=float)
            for power in (power_of(recorded), estimate.noise_psd)
        )
        if not (frames := int(np.count_nonzero(heard))):
            return
        before, after = _power_as_audio(recorded), _power_as_audio(estimate.speech)
        floor = _DEPTH * before.sum() / frames + 1e-300
        self.frames += frames
        self.dry_frames += frames * estimate.was_dry
        self.energy += heard.sum() * scale**2
        self.noise_energy += noise.sum() * scale**2
        self.drop += 10 * np.log10((before + floor) / (after + floor)).sum()
        if estimate.acoustics is not None:
            self.deconvolved_frames += frames
            self.decay += frames * estimate.acoustics.decay

    def add_faults(self, faults: dict[int, Fault]) -> None:
        """Keep each channel's first fault, unless that was only silence."""
        known = {row: fault for row, fault in self.faults.items() if fault is not Fault.SILENT}
        self.faults |= faults | known

    @property
    def t60(self) -> float | None:
        """The reverberation time, in seconds."""
        return reverberation_time(self.decay) if self._shows_a_room else None

    @property
    def c50(self) -> float | None:
        """The clarity C50: the energy of the RIR's first 50 ms over that of the rest, in dB."""
        return clarity(self.decay) if self._shows_a_room else None

    @property
    def snr(self) -> float | None:
        """The ratio of the reverberant speech to the noise, in dB and within `SNR_RANGE`."""
        if not self.dry_frames + self.deconvolved_frames:
            return None
        ratio = max(self.energy / (self.noise_energy + 1e-300) - 1, 1e-9)
        return float(np.clip(10 * np.log10(ratio), *SNR_RANGE))

    @property
    def removed(self) -> float:
        """The number of dB by which the frames became quieter, on average."""
        return float(self.drop / max(self.frames, 1))

    @property
    def dry_share(self) -> float:
        """The share of the frames that passed unchanged because they were dry already."""
        return self.dry_frames / max(self.frames, 1)

    @property
    def _shows_a_room(self) -> bool:
        return bool(self.deconvolved_frames) and (self.snr or 0) >= 0


def _power_as_audio(spectra: Array) -> Array:
    """Each frame's power after overlap-add, in which a part of enhanced spectra cancels."""
    above_offset = spectra * (np.arange(spectra.shape[1]) >= _LOWEST_BIN)
    audio, _ = _STFT.overlap_add(above_offset, np.zeros((OVERLAP - 1, _STFT.hop), np.float32))
    hops = np.square(audio, dtype=float).reshape(len(spectra), -1).sum(axis=1)
    return np.convolve(hops, np.ones(OVERLAP))[: len(hops)]
