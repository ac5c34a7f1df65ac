"""The room as the front end knows it. A deconvolution gives one, and can start from one."""

from typing import NamedTuple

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
