"""Settings for the filter bank and the features. Each model stores those it was trained with."""

import functools
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

from k2remos.errors import require, require_known
from k2remos.io.audio.stream import MAX_RATE, MIN_RATE
from k2remos.kernels.lanes import WIDTH


class Kind(NamedTuple):
    """A feature set: a linear map of each log-mel frame (the statics), and then deltas.

    Attributes:
        basis: the map. "mel" is the identity, "pairs" is frequency filtering, "cosine" is the DCT.
        size: the number of statics. None keeps one per mel channel.
        deltas: 1 appends deltas, and 2 also accelerations.
        cmvn: whether to apply CMVN. As by Kaldi's default, it normalises only the mean.
    """

    basis: Literal["mel", "pairs", "cosine"]
    size: int | None = None
    deltas: int = 0
    cmvn: bool = False


KINDS = {
    "log24": Kind("mel"),
    "ff24": Kind("pairs"),
    "mfcc13": Kind("cosine", 13),
    "mfcc13-cms": Kind("cosine", 13, cmvn=True),
    "mfcc24": Kind("cosine"),
    "mfcc13-d": Kind("cosine", 13, deltas=1),
    "mfcc39": Kind("cosine", 13, deltas=2, cmvn=True),
}


@dataclass(frozen=True)
class MelConfig:
    """A mel filter bank as Kaldi defines it, and how the speech level is normalised.

    Attributes:
        sample_rate: in Hz. Audio at any other rate is resampled.
        channels: the number of mel filters.
        frame_length, frame_shift: in seconds.
        low_hz, high_hz: the edges of the filter bank. A `high_hz` of zero or less is an offset from
            the Nyquist frequency.
        preemphasis: the pre-emphasis coefficient, from 0 to 1.
        window: the window function, by Kaldi's name.
        floor_db: a floor that is added to each channel's power before the logarithm, in dB relative
            to the speech level per channel.
        level_window: the length of the sliding window, in seconds, over which the speech level and
            the cepstral mean are estimated.

    Example:
        >>> narrow = k2remos.train("data/train", mel=k2remos.MelConfig(sample_rate=8000))
    """

    sample_rate: int = 16_000
    channels: int = 24
    frame_length: float = 0.025
    frame_shift: float = 0.01
    low_hz: float = 64.0
    high_hz: float = 0.0
    preemphasis: float = 0.97
    window: Literal["hamming", "povey", "hanning", "rectangular"] = "hamming"
    floor_db: float = -50.0
    level_window: float = 6.0

    def __post_init__(self) -> None:
        require(
            MIN_RATE <= self.sample_rate <= MAX_RATE, f"{self.sample_rate} Hz is no sample rate"
        )
        require(2 <= self.channels <= 256, f"{self.channels} mel channels: 2 to 256 are possible")
        require(
            0.001 <= self.frame_shift <= self.frame_length <= 1,
            "frames must be 1 ms to 1 s, and at least as long as their shift",
        )
        require(self.window_samples > WIDTH, f"a frame must hold more than {WIDTH} samples")
        require(
            0 <= self.low_hz < self.top_hz <= self.sample_rate / 2,
            "the mel band is empty or too wide",
        )
        require(0 <= self.preemphasis <= 1, "the pre-emphasis must be between 0 and 1")
        require(-120 <= self.floor_db <= 0, "the floor must be between -120 and 0 dB")
        require(0.1 <= self.level_window <= 1e6, "the level window must be at least 0.1 s")

    @property
    def top_hz(self) -> float:
        """The filter bank's upper edge in Hz, with an offset in `high_hz` resolved."""
        return self.high_hz if self.high_hz > 0 else self.sample_rate / 2 + self.high_hz

    @property
    def window_samples(self) -> int:
        return int(self.frame_length * self.sample_rate + 1e-6)

    @property
    def shift_samples(self) -> int:
        return int(self.frame_shift * self.sample_rate + 1e-6)

    @property
    def fft_size(self) -> int:
        return 1 << (self.window_samples - 1).bit_length()

    @property
    def frame_seconds(self) -> float:
        """The frame shift in seconds, after it is cut to a whole number of samples."""
        return self.shift_samples / self.sample_rate

    def frames_in(self, seconds: float) -> int:
        return round(seconds / self.frame_shift)

    def require_same(self, other: "MelConfig", what: str) -> None:
        """Raise unless `other` is this filter bank. `what` names its owner in the message."""
        for field in fields(self):
            ours, theirs = getattr(self, field.name), getattr(other, field.name)
            require(
                ours == theirs,
                f"the {what} doesn't fit the acoustic model: its {field.name} is {theirs}, "
                f"and the acoustic model's is {ours}",
            )


@dataclass(frozen=True)
class FeatureConfig:
    """A feature set, by its name in `KINDS`, and the filter bank that it is computed from."""

    name: str
    mel: MelConfig

    def __post_init__(self) -> None:
        require_known(self.name, KINDS, "features")
        channels = self.mel.channels
        require(self.statics <= channels, f"{self.name} needs at least {self.statics} mel channels")
        require(
            self.kind.basis != "pairs" or channels % 4 == 0,
            "ff24 needs a number of mel channels that is a multiple of 4",
        )

    @property
    def kind(self) -> Kind:
        return KINDS[self.name]

    @property
    def statics(self) -> int:
        """The number of features per frame before deltas are appended."""
        return self.kind.size or self.mel.channels

    @property
    def dimensions(self) -> int:
        return self.statics * (1 + self.kind.deltas)


@functools.lru_cache(16)
def static_features(mel: MelConfig) -> FeatureConfig:
    """The best features for a one-pass REMOS search: `ff24` if the channels allow, or `log24`."""
    return FeatureConfig("log24" if mel.channels % 4 else "ff24", mel)
