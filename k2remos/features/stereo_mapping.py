"""A feature mapping that removes late reverberation from log-mel frames.

It is learnt from stereo data: pairs of reverberant and clean versions of the same speech.

A regression on past frames is linear in log-mel, but sounds add in power: a reverberation tail
hides a weak frame, and leaves a strong one as it is. So this mapping adds a log gain that is a
nonlinear function of how far other frames lie above the present one. The gain is the same for all
HMM states, so their densities stay comparable. The method is our own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from k2remos.features.level import log_mel
from k2remos.features.observation import Observation
from k2remos.features.past import Past
from k2remos.kernels.products import Projection
from k2remos.runtime.arrays import Array, Frames, check, floats

_PASTS = Past(0.01, 0), Past(0.02, 0.3), Past(0.04, 0.5), Past(0.07, 0.7), Past(0.12, 0.9)
_AHEAD = 1, 2, 4  # The future frames among the inputs. Accelerations look just as far ahead.
INPUTS = len(_PASTS) + len(_AHEAD) + 7
_BLOCK = 256  # The frames whose inputs are in memory at one time.


@dataclass(frozen=True, eq=False)
class StereoMapping:
    """A perceptron with one hidden layer of rectified linear units, shared by all mel channels.

    Attributes:
        hidden: the hidden layer's weights, (units, `INPUTS`).
        output: the output's weights, (units,).
    """

    hidden: Array
    output: Array

    def __post_init__(self) -> None:
        check("output", self.output, (self.output.size,))
        check("hidden", self.hidden, (self.output.size, INPUTS))

    def __call__(self, observation: Observation) -> Frames:
        """The observation's log-mel with the predicted log gains added, (frames, channels)."""
        hidden, output = Projection(self.hidden), Projection(self.output[None])
        gains = [output(np.maximum(hidden(rows), 0)) for rows in inputs_of(observation)]
        return observation.log_mel + np.concatenate(gains).reshape(observation.power.shape)


def inputs_of(observation: Observation) -> Iterator[Array]:
    """Yield the perceptron's inputs in blocks of frames, each (frames * channels, INPUTS)."""
    now = observation.log_mel
    pasts = [log_mel(past.of(observation), observation.config) for past in _PASTS]
    for first in range(0, len(now), _BLOCK):
        frames = np.arange(first, min(first + _BLOCK, len(now)))
        here = now[frames]
        above = [past[frames] - here for past in pasts]
        inputs = [
            *above,
            *(now.take(frames + lag, axis=0, mode="clip") - here for lag in _AHEAD),
            _beside(above[2]),
            _beside(above[3]),
            _beside(here) - here,
            above[2].mean(axis=1, keepdims=True),
            here / 3,
            np.linspace(-1, 1, here.shape[1], dtype=np.float32),
            np.float32(1),
        ]
        yield floats(np.stack(np.broadcast_arrays(*inputs), axis=2).reshape(-1, INPUTS))


def _beside(values: Frames) -> Frames:
    """The mean of each channel's two neighbours."""
    edged = np.pad(values, ((0, 0), (1, 1)), "edge")
    return (edged[:, :-2] + edged[:, 2:]) / 2
