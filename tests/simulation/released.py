"""Inputs and options of `simulate` whose released audio is in fixtures/v1/simulated/."""

import numpy as np

from tests.helpers import RATE, decaying_rir, tones

_HISS = np.random.default_rng(1).normal(0, 0.1, 3 * RATE).astype(np.float32)
_HISS[RATE : 2 * RATE] = 0
_RIRS = {
    f"r{n}": (np.stack([decaying_rir(0.2, n), decaying_rir(0.2, 9 + n)]), RATE) for n in range(3)
}
_NOISE = {"gap": (_HISS, RATE), "short": (_HISS[:3000], 8000)}
SPEECH = {"a": (tones(["low", "mid"]), RATE), "long": (np.tile(tones(["high"]), 120), RATE)}
OPTIONS = {
    "room": {"rirs": _RIRS, "late_gain": -3, "seed": 3},
    "car": {"noise": "car", "snr": 5},
    "recorded": {"rirs": _RIRS, "noise": _NOISE, "snr": 10, "seed": 2},
    "diffuse": {"rirs": _RIRS, "noise": _NOISE, "snr": 0, "noise_field": "diffuse"},
    "directional": {"rirs": _RIRS, "noise": "white", "snr": 0, "noise_field": "directional"},
    "sway": {"rirs": _RIRS, "movement": "sway", "microphones": 1},
}


def thinned(cuts):
    """About 200 samples of each microphone of each cut, in one row."""
    audio = (cut.load_audio() for cut in cuts)
    return np.concatenate([each[:, :: each.shape[1] // 200].ravel() for each in audio])
