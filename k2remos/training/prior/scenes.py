"""Draw random scenes to train a prior on: a talker, a room and noises, which `mix` then mixes."""

import io
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import soundfile
import torch

from k2remos.enhancement.stft import BINS, Stft, power_of
from k2remos.runtime.arrays import Array, Samples, floats
from k2remos.simulation.movement import Movement, MovingRir
from k2remos.simulation.rirs import Rir
from k2remos.training.prior import noises
from k2remos.training.prior.mixing import OCTAVES, SOURCES, Parts, mix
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


class _Source(NamedTuple):
    """One source's share of `Parts`: the sounds and RIRs of its routes, and its colour."""

    sounds: Array
    taps: Array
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
        """Draw a scene of any length, and mix it on the CPU."""
        mixed = mix(self.parts(random, random.choice(_SECONDS)))
        audio = torch.cat([mixed.recorded[0], mixed.speech, mixed.noise]).numpy()
        spectra, colour = _STFT.of(audio)[..., :BINS], mixed.room_colours[0].numpy()
        return Scene(spectra[:-2], power_of(spectra[-2]) * colour, power_of(spectra[-1]))

    def parts(self, random: np.random.Generator, seconds: int) -> Parts:
        """Draw the parts of one scene of about this length."""
        blocks = (seconds * RATE + LENGTH) // (2 * BINS)
        size = 2 * BINS * scipy.fft.next_fast_len(int(blocks), real=True)
        room = any_room(random, self.rirs)
        sources = [self._talker(random, size, room)]
        levels, least_snr = np.zeros(SOURCES), -np.inf
        for loudness in [0, random.uniform(-20, 0)][: random.integers(1, SOURCES)]:
            if is_voice := random.random() < 0.07:
                least_snr = random.uniform(7, 15)  # A louder voice could pass for the talker.
            levels[len(sources)] = decibels(loudness)
            sources.append(self._noise(random, size, len(room), is_voice))
        levels *= decibels(-max(_snr(random), least_snr)) / np.linalg.norm(levels)
        levels[0] = random.random() >= 0.02  # In a few scenes, nobody speaks.
        is_narrow = random.random() < 0.1  # The recording has a lower sample rate.
        bandwidth = random.choice([3400, 4000, 4000, 5500, 7000]) if is_narrow else RATE
        parts = _as_parts(sources, levels, bandwidth)
        if len(room) == 1 and random.random() < 0.05:
            recorded = mix(parts).recorded[0, 0].numpy()
            parts.distortion[0] = torch.from_numpy(_coded(random, recorded) - recorded)
        return parts

    def _talker(self, random: np.random.Generator, size: int, room: Samples) -> _Source:
        dry, colour = talker(random, self.speech, size), _colour(random, 3, 1.5)
        if random.random() >= 0.2:
            return _Source(dry[None], room[None], colour)
        # The dry speech comes first, as the target, but only its moving copies are heard.
        sounds, taps = zip((dry, np.zeros_like(room)), *_moving(random, dry, room), strict=True)
        return _Source(np.stack(sounds), np.stack(taps), colour)

    def _noise(
        self, random: np.random.Generator, size: int, microphones: int, is_voice: bool
    ) -> _Source:
        sound, steady = self._sound(random, size, is_voice)
        colour = _colour(random, 6, 3, -3) if steady else _colour(random, 4, 1.5)
        in_room = microphones > 1 or is_voice or (not steady and random.random() < 0.6)
        taps = simulated(random, microphones) if in_room else np.eye(1, LENGTH, dtype=np.float32)
        return _Source(sound[None], taps[None], colour)

    def _sound(self, random: np.random.Generator, size: int, is_voice: bool) -> tuple[Array, bool]:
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


def _as_parts(sources: list[_Source], levels: Array, bandwidth: float) -> Parts:
    sounds, taps, colours = zip(*sources, strict=True)
    missing = SOURCES - len(sources)
    return Parts(
        sounds=torch.from_numpy(np.concatenate(sounds, dtype=np.float32)),
        taps=torch.from_numpy(np.concatenate(taps, dtype=np.float32)),
        routes=torch.tensor([[*map(len, sounds), *[0] * missing]]),
        colours=torch.from_numpy(np.pad(colours, ((0, missing), (0, 0))))[None],
        levels=torch.from_numpy(floats(levels))[None],
        bandwidths=torch.tensor([float(bandwidth)]),
        distortion=torch.zeros(1, sounds[0].shape[1] - LENGTH),
    )


def _snr(random: np.random.Generator) -> float:
    """Draw an SNR in dB. Low ones are the most frequent, because they teach the network most."""
    return random.uniform(*[(-1, 12), (12, 30), (30, 60)][random.choice(3, p=[0.5, 0.33, 0.17])])


def _moving(random: np.random.Generator, dry: Array, taps: Samples) -> list[tuple[Array, Samples]]:
    """Draw a movement, from a nod up to a walk, and return each direction's sound and RIR."""
    length = log_uniform(random, 0.01, 1)
    speed = length**0.6 * random.uniform(0.2, 1)
    movement = Movement(length, length * random.random(), 2 * np.pi * length / speed)
    rir = MovingRir.of(Rir("", taps, LEAD, RATE), movement, random, _DIRECTIONS)
    return [(sound[rir.slack : -rir.slack], own) for sound, own in rir.routes(dry, 0)]


def _coded(random: np.random.Generator, audio: Array) -> Array:
    """Pass audio through the Opus codec, at about 12 to 32 kbit/s."""
    file, peak = io.BytesIO(), 2 * np.abs(audio).max()
    level = random.uniform(0.9, 0.975)
    soundfile.write(file, audio / peak, RATE, "OPUS", format="OGG", compression_level=level)
    file.seek(0)
    return soundfile.read(file, dtype="float32")[0] * peak


def _colour(random: np.random.Generator, bumps: float, tilts: float, tilt: float = 0) -> Array:
    """Draw a smooth frequency response, as its gains at `OCTAVES`.

    Args:
        bumps: the standard deviation of its gains, in dB.
        tilts, tilt: the standard deviation and the mean of its slope, in dB per octave.
    """
    gains = random.normal(0, bumps, len(OCTAVES)) + random.normal(tilt, tilts) * OCTAVES.clip(-4)
    return decibels(gains)
