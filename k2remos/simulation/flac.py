"""Store simulated audio as 16-bit FLAC, scaled so that reverberation and noise don't clip."""

import io
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
import soundfile

from k2remos.errors import InputError, require
from k2remos.runtime.arrays import Array, Samples

_FULL_SCALE = 32768
# With its peak outside this range, audio in 16 bits would lose precision or clip.
_PEAK_RANGE = 0.03, 0.99
_MOST_CHANNELS = 8
_BLOCK_SAMPLES = 1 << 16


def fitting_gain(peak: float) -> float:
    """The gain that fits audio with this peak into 16 bits. It is 1 for audio that fits."""
    return float(np.clip(peak, *_PEAK_RANGE)) / peak if peak > 1e-10 else 1.0


def in_16_bits(samples: Samples, gain: float) -> Array:
    return np.rint(samples * np.float32(gain * _FULL_SCALE)).astype(np.int16)


def as_if_stored(samples: Samples) -> Samples:
    """Scale and round the samples exactly as writing and reading a FLAC file would."""
    gain = fitting_gain(float(np.abs(samples).max()))
    return in_16_bits(samples, gain) / np.float32(_FULL_SCALE)


def write_flac(
    file: BinaryIO, blocks: Iterable[Samples], rate: int, waiting: BinaryIO
) -> tuple[tuple[int, int], float]:
    """Write blocks of audio as FLAC, scaled by their `fitting_gain`.

    Args:
        waiting: an empty temporary file, which holds the samples until their peak is known.

    Returns:
        The shape of all of the audio, (channels, samples), and the gain.
    """
    channels, length, peak = 0, 0, 0.0
    for block in blocks:
        channels, length = len(block), length + block.shape[1]
        require(
            channels <= _MOST_CHANNELS,
            f"FLAC holds {_MOST_CHANNELS} channels, and this has {channels}; "
            "give --microphones, or write WAV",
        )
        peak = max(peak, float(np.abs(block).max()))
        waiting.write(block.T.astype(np.float32).tobytes())
    waiting.seek(0)
    # libsndfile doesn't report a full disk, so it writes into memory.
    gain, encoded = fitting_gain(peak), io.BytesIO()
    try:
        with soundfile.SoundFile(encoded, "w", rate, channels, "PCM_16", format="FLAC") as flac:
            while content := waiting.read(4 * channels * _BLOCK_SAMPLES):
                flac.write(
                    in_16_bits(np.frombuffer(content, np.float32).reshape(-1, channels), gain)
                )
    except soundfile.LibsndfileError as error:
        raise InputError(f"FLAC can't hold audio of {rate} Hz: {error.error_string}") from None
    file.write(encoded.getbuffer())
    return (channels, length), gain
