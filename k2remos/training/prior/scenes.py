"""Random recordings to train the prior on, each with the true power of its speech and noise."""

import io
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import soundfile

from k2remos.enhancement.stft import BINS, Stft, power_of
from k2remos.runtime.arrays import Array, Samples, floats
from k2remos.simulation.movement import Movement, MovingRir
from k2remos.simulation.rirs import Rir
from k2remos.training.prior import noises
from k2remos.training.prior.rooms import (
    LEAD,
    LENGTH,
    RATE,
    any_room,
    decibels,
    log_uniform,
    simulated,
)
from k2remos.training.prior.talkers import talker

LEAST_SPEECH_SECONDS = 20
_SECONDS = 2, 3, 4, 5, 7, 7, 9, 11, 14
_STFT = Stft(RATE)
_DIRECTIONS = 6  # The directions in which a moving talker's sound leaves. More only cost time.


class Scene(NamedTuple):
    """One simulated recording, with the targets for training.

    Attributes:
        spectra: what was recorded, (microphones, frames, BINS).
        speech: the dry speech's power, with the room's long-term colour, (frames, BINS).
        noise: the noise's power at the first microphone, (frames, BINS).
    """

    spectra: Array
    speech: Array
    noise: Array


class Recording(NamedTuple):
    """A scene as audio.

    Attributes:
        audio: a row for each microphone, then the dry speech, then the first microphone's noise.
        colour: the room's long-term gain in power, which dereverberation leaves; (BINS,).
    """

    audio: Array
    colour: Array


@dataclass(frozen=True)
class Scenes:
    """The material from which random scenes are drawn.

    Attributes:
        speech: utterances at one level, joined, at `RATE`.
        rirs: measured responses, each with `LEAD` samples before its direct sound.
        noises: recordings to use beside the generated noises, at `RATE`.
    """

    speech: Array
    rirs: list[Array]
    noises: list[Array]

    def draw(self, random: np.random.Generator) -> Scene:
        audio, colour = self.recording(random, random.choice(_SECONDS))
        spectra = _STFT.of(audio)[..., :BINS]
        return Scene(spectra[:-2], power_of(spectra[-2]) * colour, power_of(spectra[-1]))

    def recording(self, random: np.random.Generator, seconds: int) -> Recording:
        """Draw a scene of about this length."""
        # Convolutions are circular. The first `LENGTH` samples take what wraps, and are dropped.
        blocks = (seconds * RATE + LENGTH) // (2 * BINS)
        size = 2 * BINS * scipy.fft.next_fast_len(int(blocks), real=True)
        taps = any_room(random, self.rirs)
        room = scipy.fft.rfft(taps, size)
        dry = talker(random, self.speech, size) * _colour(random, size, 3, 1.5)
        wet = _moving(random, dry, taps) if random.random() < 0.2 else dry * room
        noise, least_snr = self._noise(random, size, len(room))
        noise *= np.linalg.norm(wet[0]) / np.linalg.norm(noise[0])
        noise *= decibels(-max(_snr(random), least_snr))
        if random.random() < 0.02:  # Nobody speaks.
            dry, wet = np.zeros_like(dry), np.zeros_like(wet)
        signals = np.vstack([wet + noise, dry, noise[0]])
        if random.random() < 0.1:  # A lower sample rate.
            signals[:, round(random.choice([3400, 4000, 4000, 5500, 7000]) / RATE * size) :] = 0
        audio = scipy.fft.irfft(signals)
        audio[-2] = np.roll(audio[-2], LEAD)
        audio = audio[:, LENGTH:]
        if len(room) == 1 and random.random() < 0.05:
            audio[0] = _coded(random, audio[0])
        colour = np.roll(power_of(room[0, :-1]), size // BINS // 4).reshape(BINS, -1).mean(axis=1)
        colour = np.convolve(np.pad(colour, 1, "edge"), floats([0.25, 0.5, 0.25]), "valid")
        return Recording(audio, colour)

    def _noise(
        self, random: np.random.Generator, size: int, microphones: int
    ) -> tuple[Array, float]:
        """Draw one or two noises in a room. Returns their spectra and the lowest SNR to use."""
        total, least_snr = np.zeros((microphones, size // 2 + 1), np.complex64), -np.inf
        for loudness in [0, random.uniform(-20, 0)][: random.integers(1, 3)]:
            if is_voice := random.random() < 0.07:
                least_snr = random.uniform(7, 15)  # A louder voice could pass for the talker.
            sound, steady = self._source(random, size, is_voice)
            colour = _colour(random, size, 6, 3, -3) if steady else _colour(random, size, 4, 1.5)
            spectrum = scipy.fft.rfft(sound) * colour
            if microphones > 1 or is_voice or (not steady and random.random() < 0.6):
                spectrum = spectrum * scipy.fft.rfft(simulated(random, microphones), size)
            total += spectrum * (decibels(loudness) / np.linalg.norm(spectrum))
        return total, least_snr

    def _source(self, random: np.random.Generator, size: int, is_voice: bool) -> tuple[Array, bool]:
        """Draw a noise. Returns its samples, and whether it is stationary."""
        if is_voice:
            return noises.voices(random, size, self.speech, 1), False
        if self.noises and random.random() < 0.35:
            return noises.recorded(random, size, self.noises), False
        kind = random.random()
        if kind < 0.2:
            return (noises.hiss if kind < 0.16 else noises.hum)(random, size), True
        if kind < 0.6:
            talkers = round(log_uniform(random, 3, 30))
            return noises.voices(random, size, self.speech, talkers), False
        return (noises.clatter if kind < 0.87 else noises.music)(random, size), False


def _snr(random: np.random.Generator) -> float:
    """Draw an SNR in dB. Low ones are the most frequent, because they teach the network most."""
    return random.uniform(*[(-1, 12), (12, 30), (30, 60)][random.choice(3, p=[0.5, 0.33, 0.17])])


def _moving(random: np.random.Generator, dry: Array, taps: Samples) -> Array:
    """Reverberate the spectrum `dry` for a talker who moves, from a nod up to a walk."""
    length = log_uniform(random, 0.01, 1)
    speed = length**0.6 * random.uniform(0.2, 1)
    movement = Movement(length, length * random.random(), 2 * np.pi * length / speed)
    rir = MovingRir.of(Rir("", taps, LEAD, RATE), movement, random, _DIRECTIONS)
    return scipy.fft.rfft(np.roll(rir.apply(scipy.fft.irfft(dry)), LEAD, axis=1))


def _coded(random: np.random.Generator, audio: Array) -> Array:
    """Pass audio through the Opus codec, at about 12 to 32 kbit/s."""
    file, peak = io.BytesIO(), 2 * np.abs(audio).max()
    level = random.uniform(0.9, 0.975)
    soundfile.write(file, audio / peak, RATE, "OPUS", format="OGG", compression_level=level)
    file.seek(0)
    return soundfile.read(file, dtype="float32")[0] * peak


def _colour(
    random: np.random.Generator, size: int, bumps: float, tilts: float, tilt: float = 0
) -> Array:
    """Draw a smooth frequency response.

    Args:
        bumps: the standard deviation of its gains, in dB.
        tilts, tilt: the standard deviation and the mean of its slope, in dB per octave.
    """
    octaves = np.linspace(-5, 3, 10)
    gains = random.normal(0, bumps, len(octaves)) + random.normal(tilt, tilts) * octaves.clip(-4)
    hertz = np.arange(size // 2 + 1) * (RATE / size)
    return floats(np.interp(hertz, 1000 * 2**octaves, decibels(gains)))
