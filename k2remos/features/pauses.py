"""Find the pauses around an utterance, and the level of its speech without the noise."""

from dataclasses import replace

import numpy as np

from k2remos.features.level import speech_level
from k2remos.features.observation import Observation
from k2remos.runtime.arrays import Array, Frames, floats

_EDGE_SECONDS = 0.1  # This much at the start always counts as a pause.
_SMOOTHING_SECONDS = 0.05
_RISE = 0.35  # Speech begins at this fraction of the way from the background to the peaks, in dB.
_LEAST_SPEECH = 0.02  # Subtracting the noise leaves at least this share of a channel's power.


def pause_frames(observation: Observation) -> Frames:
    """The mel power of the pauses before and after the speech, less a margin next to the speech.

    A reverberation tail counts as speech for as long as it is louder than the leading pause.
    """
    config, power = observation.config, observation.power
    edge = max(2, config.frames_in(_EDGE_SECONDS))
    reach = max(1, config.frames_in(_SMOOTHING_SECONDS))
    if len(power) < 3 * edge:
        return power[:edge]
    padded = np.pad(observation.log_mel.mean(axis=1), reach, mode="edge")
    loudness = np.convolve(padded, np.ones(2 * reach + 1) / (2 * reach + 1), "valid")
    background, peaks = np.quantile(loudness, [0.1, 0.95])
    speech = np.flatnonzero(loudness >= background + _RISE * (peaks - background))
    lead = max(edge, speech[0] - reach)
    settled = loudness[speech[-1] :] <= loudness[:lead].mean() + loudness[:lead].std()
    end = speech[-1] + max(reach, int(np.append(settled, True).argmax()))
    return np.concatenate([power[:lead], power[max(end, lead) :]])


def at_speech_level(observation: Observation, noise_power: Array | None = None) -> Observation:
    """Normalise an observation by the level of its speech without noise, as clean models expect.

    Args:
        noise_power: the mean mel power of the noise; by default that of the pauses.
    """
    if noise_power is None:
        noise_power = pause_frames(observation).mean(axis=0)
    power = observation.power
    speech = floats(np.maximum(power - noise_power, _LEAST_SPEECH * power))
    level = np.clip(speech_level(speech, observation.config), 1e-3, 1e3)
    return replace(observation, power=power / level, level=observation.level * level)
