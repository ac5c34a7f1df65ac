"""Mel power from fbank features that Kaldi or lhotse computed."""

import functools
import math

import numpy as np

from k2remos.errors import BatchError, InputError, require
from k2remos.features.config import MelConfig
from k2remos.io.kaldi.fbank_settings import FbankSettings
from k2remos.io.utterance import StoredFbank, Utterance
from k2remos.runtime.arrays import Frames

# Just above the power at which Kaldi and lhotse floor their fbank.
_FLOOR = 1.1 * np.finfo(np.float32).eps
_LARGEST_LOG = 70


@functools.lru_cache(16)
def mel_config(settings: FbankSettings) -> MelConfig:
    try:
        require(math.isfinite(settings.sample_frequency), "the sample frequency is no number")
        return MelConfig(
            sample_rate=round(settings.sample_frequency),
            channels=settings.num_mel_bins,
            frame_length=round(settings.frame_length / 1000, 9),
            frame_shift=round(settings.frame_shift / 1000, 9),
            low_hz=settings.low_freq,
            high_hz=settings.high_freq,
            preemphasis=settings.preemphasis_coefficient,
            window=settings.window_type,
        )
    except InputError as error:
        raise InputError(f"{settings.origin}: {error}") from None


def stored_power(utterance: Utterance, stored: StoredFbank, config: MelConfig) -> Frames:
    """Convert stored fbank features to mel power as `Filterbank` gives it, (frames, channels)."""
    settings = stored.settings
    _require_fit(settings, config)
    with utterance.named_in_errors():
        values = stored.read()
        width = config.channels + settings.use_energy
        require(
            values.ndim == 2 and values.shape[1] == width,
            f"its features have the shape {values.shape}, but {settings.origin} gives {width} "
            "values per frame",
        )
        if settings.use_energy:
            values = values[:, :-1] if settings.htk_compat else values[:, 1:]
        if not settings.snip_edges:
            values = values[edge_frames(config) : len(values) - edge_frames(config)]
        require(len(values), "its features hold no whole frame")
        require(
            (values < _LARGEST_LOG if settings.use_log_fbank else values >= 0).all(),
            "its features are out of the range of fbank values",
        )
    power = np.exp(values) if settings.use_log_fbank else values
    sounding = power.max(axis=1, keepdims=True) > _FLOOR
    return power * sounding / np.float32(settings.full_scale**2)


def edge_frames(config: MelConfig) -> int:
    """The number of extra frames at each end with `snip_edges=False`, which is lhotse's default."""
    return round((config.window_samples / config.shift_samples - 1) / 2)


def kaldi_options(mel: MelConfig) -> dict[str, str]:
    """The options of `compute-fbank-feats` for this filter bank: the inverse of `mel_config`."""
    return {
        "sample-frequency": str(mel.sample_rate),
        "num-mel-bins": str(mel.channels),
        "frame-length": f"{mel.frame_length * 1000:g}",
        "frame-shift": f"{mel.frame_shift * 1000:g}",
        "low-freq": f"{mel.low_hz:g}",
        "high-freq": f"{mel.top_hz:g}",
        "preemphasis-coefficient": f"{mel.preemphasis:g}",
        "window-type": mel.window,
    }


@functools.lru_cache(16)
def _require_fit(settings: FbankSettings, config: MelConfig) -> None:
    stored = kaldi_options(mel_config(settings))
    misfits = [
        f"{option} is {stored[option]}, and the model has {value}"
        for option, value in kaldi_options(config).items()
        if stored[option] != value
    ]
    if misfits:
        raise BatchError(f"{settings.origin}: these features don't fit: {'; '.join(misfits)}")
