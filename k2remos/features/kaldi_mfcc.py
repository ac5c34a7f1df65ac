"""The features of an imported Kaldi system: MFCCs, CMVN, and then deltas or splicing with LDA."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft

from k2remos.errors import require
from k2remos.features.bandwidth import check_bandwidth
from k2remos.features.config import MelConfig
from k2remos.features.filterbank import hertz, mel_edges, mel_power, mel_weights, window_of
from k2remos.features.kaldi_silence import between_zeros, is_only_dither, sounding_frames
from k2remos.features.vad import holds_speech
from k2remos.io.kaldi.fbank_settings import MfccSettings
from k2remos.io.utterance import Utterance
from k2remos.kernels.products import Projection
from k2remos.runtime.arrays import Array, Frames, check, floats

_SCALE = 32768.0**2  # Kaldi's samples are 16-bit numbers.
_FLOOR = np.finfo(np.float32).eps


class Powers(NamedTuple):
    """The mel power and energy of an utterance's frames, for samples with full scale at 1.

    Attributes:
        mel: (frames, channels).
        energy: (frames,). It is zero if the features don't use it.
        sounding: for each frame of the input, whether `mel` and `energy` have a row for it. Frames
            of digital silence have none.
        has_speech: the VAD's decision for the whole utterance.
    """

    mel: Frames
    energy: Array
    sounding: Array
    has_speech: bool = True


@dataclass(frozen=True, eq=False)
class KaldiFeatures:
    """The feature pipeline of an imported Kaldi system.

    Attributes:
        cmvn: whether CMVN statistics are pooled per speaker or per utterance.
        norm_means, norm_vars: the options of Kaldi's `apply-cmvn`.
        context: the number of frames before and after each frame that are spliced to it.
        matrix: computes the deltas or the LDA, from the spliced MFCCs with a 1 appended.
    """

    mel: MelConfig
    mfcc: MfccSettings
    cmvn: Literal["speaker", "utterance"]
    norm_means: bool
    norm_vars: bool
    context: tuple[int, ...]
    matrix: Array

    def __post_init__(self) -> None:
        require(0 < self.mfcc.num_ceps <= self.mel.channels, "there are more MFCCs than channels")
        require(
            len(self.context) == 2 and min(self.context) >= 0,
            "the context must be two frame counts, before and after, neither negative",
        )
        inputs = (sum(self.context) + 1) * self.mfcc.num_ceps + 1
        check("the feature matrix", self.matrix, (len(self.matrix), inputs))

    def powers(self, utterance: Utterance, sounding: Array | None = None) -> Powers:
        """Read an utterance's first channel, and compute its mel power, energy and VAD decision.

        Args:
            sounding: the frames to keep. By default, they are all but those of digital silence.
        """
        require(utterance.fbank is None, "an imported model needs audio, not stored features")
        mel = self.mel
        with utterance.open() as stream:
            rate = stream.rate
            samples = np.concatenate([c[0] for c in stream.at_rate(mel.sample_rate).chunks])
            samples = samples if self.mfcc.snip_edges else _with_edges(samples, mel)
            is_long = len(samples) >= mel.window_samples
            require(is_long, f"shorter than one frame of {mel.frame_length * 1000:g} ms")
            power, energy = self.of_frames(samples)
            require(np.isfinite(power).all(), "the samples are too large to be audio")
        # Upsampling gets no warning, since the system may have been trained on such speech.
        check_bandwidth(utterance.id, rate, None, mel)
        own, inner = np.zeros(len(power), bool), between_zeros(samples, mel)
        own[inner] = sounding_frames(power[inner], mel)
        has_speech = holds_speech(power * own[:, None], mel, samples)
        if sounding is None:
            sounding = own if has_speech or not is_only_dither(samples) else np.zeros_like(own)
        return Powers(power[sounding], energy[sounding], sounding, has_speech)

    def of_frames(self, samples: Array) -> tuple[Frames, Array]:
        """The mel power and energy of the whole frames in `samples`. There must be at least one."""
        power = mel_power(samples, self.mel)
        return power, self._energy(samples, len(power))

    @property
    def leading_frames(self) -> int:
        """The number of frames that start before the audio does, with `--snip-edges=false`."""
        overhang = (self.mel.window_samples / self.mel.shift_samples - 1) / 2
        return 0 if self.mfcc.snip_edges else round(overhang)

    def turned_down(self, powers: Powers, gains: Frames) -> Powers:
        """Apply gains, (frames, channels), to the mel power, and scale the energy to match."""
        turn = 2 * np.pi * hertz(mel_edges(self.mel)[1:-1]) / self.mel.sample_rate
        emphasis = np.abs(1 - self.mel.preemphasis * np.exp(1j * turn)) ** 2
        shares = powers.mel / (emphasis if self.mfcc.raw_energy else 1) + 1e-30
        energy = powers.energy * np.average(gains, 1, shares)
        return powers._replace(mel=powers.mel * gains, energy=energy)

    def log_mel(self, powers: Powers) -> Frames:
        """Log-mel at Kaldi's 16-bit scale.

        Kaldi's dither is random. We add its expected power instead, so that results repeat.
        """
        return np.log(np.maximum(powers.mel * _SCALE + self._dither[0], _FLOOR))

    def cepstra(self, powers: Powers) -> Frames:
        """The MFCCs as `compute-mfcc-feats` gives them, before CMVN."""
        return Projection(self.basis)(self.log_mel(powers) + self.energy_shift(powers))

    def energy_shift(self, powers: Powers) -> Array:
        """Each frame's log-energy less its mean log-mel, (frames, 1). Zero without `--use-energy`.

        Adding this to all channels changes only the first cepstrum, so that the linear map `basis`
        gives the log-energy there.
        """
        if not self.mfcc.use_energy:
            return np.zeros((len(powers.mel), 1), np.float32)
        energy = powers.energy * _SCALE + self._dither[1]
        floored = np.maximum(energy, max(float(_FLOOR), self.mfcc.energy_floor))
        return floats(np.log(floored) - self.log_mel(powers).mean(axis=1))[:, None]

    def normalised(self, cepstra: Frames, statistics: Array) -> Frames:
        """Apply CMVN. `statistics` is a sum of `cmvn_statistics`."""
        mean = statistics[1] / statistics[0] * self.norm_means
        return floats((cepstra - mean) / self._deviations(statistics))

    def transformed(self, cepstra: Frames, span: slice) -> Frames:
        """Apply the deltas or the LDA to normalised cepstra, for the frames in `span`."""
        return self._projection(self._spliced(cepstra, span))

    def uncertainty(
        self, statistics: Array, by_frame: Frames, steady: float
    ) -> Callable[[slice], Frames]:
        """Propagate the variances of log-mel errors to the features, for uncertainty decoding.

        Args:
            statistics: a sum of `cmvn_statistics`.
            by_frame: the variances of errors that are independent in each frame and channel.
            steady: the variance of an error that is constant over time in each channel.

        Returns:
            A function from a range of frames to the variances of their features.
        """
        basis = self.basis / self._deviations(statistics)[:, None]
        taps = self.matrix[:, :-1].reshape(len(self.matrix), -1, len(basis)) @ basis
        constant = steady * np.square(taps.sum(axis=1)).sum(axis=1)
        project = Projection(np.column_stack([np.square(taps).reshape(len(taps), -1), constant]))
        return lambda span: project(self._spliced(by_frame, span))

    def _deviations(self, statistics: Array) -> Array:
        """The standard deviations that CMVN divides by. They are 1 without `norm_vars`."""
        _, mean, square = statistics / statistics[0]
        return (
            np.sqrt(np.maximum(square - mean**2, 1e-20)) if self.norm_vars else np.ones_like(mean)
        )

    def _spliced(self, frames: Frames, span: slice) -> Frames:
        """Splice each frame in `span` with its context and a 1. Edge frames repeat, as in Kaldi."""
        before, after = self.context
        rows = np.arange(len(frames))[span, None] + np.arange(-before, after + 1)
        joined = frames.take(rows, axis=0, mode="clip").reshape(len(rows), -1)
        return np.column_stack([joined, np.ones(len(rows), np.float32)])

    @functools.cached_property
    def basis(self) -> Array:
        """The liftered DCT from log-mel plus `energy_shift` to MFCCs, (cepstra, channels)."""
        count, lifter = self.mfcc.num_ceps, self.mfcc.cepstral_lifter
        rows = scipy.fft.dct(np.eye(self.mel.channels), norm="ortho", axis=0)[:count]
        if lifter:
            rows *= 1 + lifter / 2 * np.sin(np.pi * np.arange(count) / lifter)[:, None]
        rows[0] = (
            1 / self.mel.channels
            if self.mfcc.use_energy
            else rows[0] * 2 ** (self.mfcc.htk_compat / 2)
        )
        return floats(np.roll(rows, -self.mfcc.htk_compat, axis=0))

    @functools.cached_property
    def _projection(self) -> Projection:
        return Projection(self.matrix)

    def _shaped(self, frames: Array) -> Array:
        """Apply pre-emphasis and the window to frames of samples whose mean is already removed."""
        before = np.column_stack([frames[:, :1], frames[:, :-1]])
        return (frames - self.mel.preemphasis * before) * window_of(self.mel)

    @functools.cached_property
    def _dither(self) -> tuple[Array, float]:
        """The expected mel power and energy of Kaldi's dither."""
        size = self.mel.window_samples
        impulses = self.mfcc.dither * (np.eye(size) - 1 / size)
        spectra = scipy.fft.rfft(self._shaped(impulses), self.mel.fft_size)[:, :-1]
        energy = np.square(impulses if self.mfcc.raw_energy else self._shaped(impulses)).sum()
        return floats(mel_weights(self.mel) @ (np.abs(spectra) ** 2).sum(axis=0)), float(energy)

    def _energy(self, samples: Array, count: int) -> Array:
        if not self.mfcc.use_energy:
            return np.zeros(count)
        frames = np.lib.stride_tricks.sliding_window_view(samples, self.mel.window_samples)
        energies = []
        for block in np.array_split(frames[:: self.mel.shift_samples], 1 + count // 1000):
            centred = block - block.mean(axis=1, keepdims=True, dtype=np.float64)
            energies.append(
                np.square(centred if self.mfcc.raw_energy else self._shaped(centred)).sum(1)
            )
        return np.concatenate(energies)


def cmvn_statistics(cepstra: Frames) -> Array:
    """CMVN statistics: the sums of 1, x and x² over the frames, (3, cepstra)."""
    return np.array([np.power(cepstra, power, dtype=np.float64).sum(axis=0) for power in range(3)])


def delta_matrix(cepstra: int, order: int, window: int) -> Array:
    """The `KaldiFeatures.matrix` that does `add-deltas`. Its context is `order * window` a side."""
    slope = np.arange(-window, window + 1)
    filters = [np.ones(1)]
    for _ in range(order):
        filters.append(np.convolve(filters[-1], slope / (slope @ slope)))
    rows = [np.pad(taps, (len(filters[-1]) - len(taps)) // 2) for taps in filters]
    return np.pad(np.kron(rows, np.eye(cepstra)), ((0, 0), (0, 1)))


def _with_edges(samples: Array, mel: MelConfig) -> Array:
    """Mirror the samples at both ends, so that their whole frames match `--snip-edges=false`."""
    count = (len(samples) + mel.shift_samples // 2) // mel.shift_samples
    before = mel.window_samples // 2 - mel.shift_samples // 2
    length = (count - 1) * mel.shift_samples + mel.window_samples
    return np.pad(samples, (before, mel.window_samples), "symmetric")[:length]
