"""Warn of audio whose bandwidth is too narrow to fill the model's upper mel channels."""

import numpy as np

from k2remos.features.config import MelConfig
from k2remos.features.filterbank import hertz, mel_edges
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import warn_once

# Upsampled audio has a cliff (a steep drop) at its anti-aliasing filter. The cliff shows in the
# mean power spectrum and in the mean log spectrum, where pauses count too. Wide-band AN4 has drops
# of up to 24 and 19 dB there; after a detour through 8 kHz, they are typically 43 and 34 dB.
_POWER_CLIFF, _LOG_CLIFF = 10 ** (27 / 10), 10 ** (21 / 10)
_ADVICE = "Others may be alike. Expect more errors than with a model trained at that bandwidth"


def check_bandwidth(key: str, rate: int, power: Frames | None, config: MelConfig) -> None:
    """Warn once if an utterance has less bandwidth than the filter bank.

    Args:
        key: the utterance's id, for the message.
        rate: its sample rate before resampling, in Hz.
        power: its mel power, to detect upsampling from a lower rate. None skips that check.
    """
    if rate / 2 < config.top_hz:
        cause = f"its sample rate of {rate} Hz holds nothing above {rate / 2:g} Hz"
    elif power is not None and (channel := _first_empty_channel(power)) is not None:
        hz = hertz(mel_edges(config))[channel]
        cause = f"it holds almost nothing above about {round(hz, -2):g} Hz, as if upsampled"
    else:
        return
    warn_once(
        "bandwidth",
        f"{key}: has less bandwidth than the model, which reaches {config.top_hz:g} Hz: "
        f"{cause}. {_ADVICE}",
    )


def _first_empty_channel(power: Frames) -> int | None:
    """The first mel channel above the spectrum's cliff, or None if there is no cliff."""
    if power.shape[1] < 16:  # Channels this wide blur a cliff into a slope.
        return None
    channel, drop = _cliff(np.einsum("tc->c", power))
    if drop < _POWER_CLIFF:
        return None
    typical = np.exp(np.log(power + np.float32(1e-30)).mean(axis=0))
    return channel if _cliff(typical)[1] >= _LOG_CLIFF else None


def _cliff(spectrum: Array) -> tuple[int, float]:
    """Find the steepest lasting drop in the upper part of a mel spectrum.

    Returns:
        The first channel after the drop, and the drop as a power ratio: the channel an eighth of
            the spectrum further down, over the strongest channel from here up.
    """
    width, first = len(spectrum) // 8, len(spectrum) * 2 // 5
    ceiling = np.maximum.accumulate(spectrum[::-1])[::-1]
    drops = spectrum[first : -width - 1] / (ceiling[first + width : -1] + 1e-20)
    best = int(drops.argmax())
    return first + best + width, float(drops[best])
