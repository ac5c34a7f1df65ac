"""The room as the front end knows it. A deconvolution gives one, and can start from one."""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.em import TAPS
from k2remos.runtime.arrays import Array


class Room(NamedTuple):
    """The path from one talker's place to the microphones. It doesn't depend on the level.

    Attributes:
        ctf: the convolutive transfer function after `whitening`; complex,
            (microphones, TAPS, bins).
        whitening: mixes the microphones so that their noises are uncorrelated and as strong as the
            main one's, which it leaves as it is; complex, (microphones, microphones, bins).
        residual_variance: the noise that it leaves unexplained, as a share of each bin's power.
    """

    ctf: Array
    whitening: Array
    residual_variance: Array

    @staticmethod
    def dry(microphones: int, bins: int) -> "Room":
        """The main microphone hears the talker without echoes, and the others hear nothing."""
        ctf = np.zeros((microphones, TAPS, bins), np.complex64)
        ctf[0, 0] = 1
        whitening = np.eye(microphones, dtype=np.complex64)[..., None].repeat(bins, axis=2)
        return Room(ctf, whitening, np.zeros(bins, np.float32))
