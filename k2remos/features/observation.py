"""Read an utterance into level-normalised mel power, which is every decoding method's input."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from k2remos.errors import InputError, require
from k2remos.features.bandwidth import check_bandwidth
from k2remos.features.config import MelConfig
from k2remos.features.filterbank import Filterbank
from k2remos.features.level import log_mel, speech_level, without_digital_silence
from k2remos.features.precomputed import mel_config, stored_power
from k2remos.features.vad import holds_speech
from k2remos.io.audio.stream import AudioStream
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.seeds import draw

_KEPT_SECONDS = 60  # The VAD gets the samples of an utterance up to this length.
_SAMPLED_FOR_RATE = 40  # How many utterances `default_mel` reads to choose a sample rate.


@dataclass(frozen=True, eq=False)
class Observation:
    """The mel power of one utterance at the main microphone.

    Attributes:
        power: mel power divided by `level`, (frames, channels).
        level: the speech level, (frames or 1, 1); see `speech_level`.
        means: when streaming, the running `cmvn_means`. If None, they are computed from the frames.
        recorded_rate: the sample rate before any resampling.
        has_speech: the VAD's decision for the whole utterance.
    """

    utterance: Utterance
    config: MelConfig
    power: Frames
    level: Array
    means: Array | None = None
    recorded_rate: int | None = None
    has_speech: bool = True

    @property
    def log_mel(self) -> Frames:
        return log_mel(self.power, self.config)

    def __len__(self) -> int:
        return len(self.power)


def observe(utterance: Utterance, config: MelConfig) -> Observation:
    """Make an utterance's `Observation`, from any stored features or else from its audio."""
    samples = None
    if utterance.fbank is not None:
        power, rate = stored_power(utterance, utterance.fbank, config), config.sample_rate
    else:
        with utterance.open() as stream:
            rate, (power, samples) = stream.rate, _read(stream, config)
            require(len(power), f"shorter than one frame of {config.frame_length * 1000:g} ms")
            require(np.isfinite(power).all(), "the samples are too large to be audio")
    if has_speech := holds_speech(power, config, samples):
        check_bandwidth(utterance.id, rate, power, config)
    return replace(normalise(utterance, config, power), recorded_rate=rate, has_speech=has_speech)


def _read(stream: AudioStream, config: MelConfig) -> tuple[Frames, Array | None]:
    """The main microphone's mel power, and its samples unless they exceed `_KEPT_SECONDS`."""
    main, filterbank = AudioStream(stream.rate, (c[:1] for c in stream.chunks)), Filterbank(config)
    parts, length = [], 0
    kept: list[Array] = []
    for chunk in main.at_rate(config.sample_rate).chunks:
        parts.append(filterbank.push(chunk[0]))
        length += chunk.size
        kept = [*kept, chunk[0]] if length <= _KEPT_SECONDS * config.sample_rate else []
    return np.concatenate(parts), np.concatenate(kept) if kept else None


def default_mel(utterances: Iterable[Utterance]) -> MelConfig:
    """Choose a new model's filter bank.

    Stored features bring their own. For audio, it is the default `MelConfig` at the sample rate
    that most of the speech has.
    """
    seconds: dict[int, float] = defaultdict(float)
    failure, ranked = None, draw(listed := list(utterances), len(listed), 0)
    for number, utterance in enumerate(ranked):
        if utterance.fbank is not None:
            return mel_config(utterance.fbank.settings)
        if seconds and number >= _SAMPLED_FOR_RATE:
            break
        try:
            with utterance.open() as stream:
                seconds[stream.rate] += sum(c.shape[1] for c in stream.chunks) / stream.rate
        except InputError as error:
            failure = failure or error
    if not seconds:
        raise InputError(f"no utterance can be read; the first: {failure}")
    return MelConfig(max(seconds, key=lambda rate: (seconds[rate], rate)))


def normalise(utterance: Utterance, config: MelConfig, power: Frames) -> Observation:
    """Divide mel power by its speech level, and fill in digital silence."""
    level = speech_level(power, config)
    return Observation(utterance, config, without_digital_silence(power / level), level)
