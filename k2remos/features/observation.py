"""What the front end hands to every method."""

from dataclasses import dataclass

import numpy as np

from k2remos.arrays import Array, Frames
from k2remos.errors import require
from k2remos.features.config import MelConfig
from k2remos.features.filterbank import Filterbank
from k2remos.features.level import log_mel, speech_level, without_digital_silence
from k2remos.io.utterance import Utterance


@dataclass(frozen=True, eq=False)
class Observation:
    """One utterance at the main microphone.

    Attributes:
        power: mel power divided by `level`, (frames, channels).
        level: see `speech_level`.
    """

    utterance: Utterance
    config: MelConfig
    power: Frames
    level: Array

    @property
    def log_mel(self) -> Frames:
        return log_mel(self.power, self.config)

    def __len__(self) -> int:
        return len(self.power)


def observe(utterance: Utterance, config: MelConfig) -> Observation:
    with utterance.open() as stream:
        chunks = stream.at_rate(config.sample_rate).chunks
        power = Filterbank(config).read(chunk[0] for chunk in chunks)
        require(len(power), f"shorter than one frame of {config.frame_length * 1000:g} ms")
        require(np.isfinite(power).all(), "the samples are too large to be audio")
    return normalise(utterance, config, power)


def normalise(utterance: Utterance, config: MelConfig, power: Frames) -> Observation:
    level = speech_level(power, config)
    return Observation(utterance, config, without_digital_silence(power / level), level)
