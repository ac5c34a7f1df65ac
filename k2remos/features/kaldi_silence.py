"""Find the frames of digital silence, which an imported Kaldi system must not see.

Kaldi's features of zeros lie far below any that the system was trained on. They would shift the
CMVN statistics, and the deltas of the frames beside them. So those frames are left out.
"""

from scipy.ndimage import maximum_filter1d

from k2remos.features.config import MelConfig
from k2remos.runtime.arrays import Array, Frames

# A power relative to the loudest frame's. It is beyond the range of 16-bit audio, so only zeros lie
# below it, and the rounding errors that a resampler or a codec makes of zeros.
_DIGITAL_SILENCE = 1e-10
_MOST_DITHER = 4 / 32768  # A standard deviation of four steps of 16-bit audio.


def overlapping_frames(mel: MelConfig) -> int:
    """The number of frames on each side of a frame that share samples with it."""
    return (mel.window_samples - 1) // mel.shift_samples


def sounding_frames(power: Frames, mel: MelConfig, loudest: float = 0.0) -> Array:
    """Whether each frame is free of digital silence, (frames,).

    A frame that overlaps a silent one is partly zeros, and counts as silent too.

    Args:
        power: the mel power, (frames, channels).
        loudest: in a stream, the highest mean power of any earlier frame.
    """
    loudness = power.mean(axis=1)
    silent = loudness <= _DIGITAL_SILENCE * loudness.max(initial=loudest)
    return ~maximum_filter1d(silent, 2 * overlapping_frames(mel) + 1)


def between_zeros(samples: Array, mel: MelConfig) -> slice:
    """The frames that are left when the zeros at both ends of the audio are cut off.

    Less than a frame shift of zeros is not cut, since any recording may have a few.
    """
    is_sound, shift = samples != 0, mel.shift_samples
    before, after = int(is_sound.argmax()), int(is_sound[::-1].argmax())
    length = len(samples) - (after if after >= shift else 0)
    return slice(before // shift, max((length - mel.window_samples) // shift + 1, 0))


def is_only_dither(samples: Array) -> bool:
    """Whether audio is as faint as the dither that some programs add to a file of zeros."""
    return bool(samples.std() < _MOST_DITHER)
