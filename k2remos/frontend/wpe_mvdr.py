"""The usual baseline for a microphone array: WPE, and then a mask-based MVDR beamformer.

The beamformer is Souden's form of the minimum variance distortionless response (MVDR). Its masks
come from our shipped prior, so a comparison with `enhance` tests the methods and not their
networks.
"""

from dataclasses import dataclass

import numpy as np

from k2remos.enhancement.stft import BINS, Stft
from k2remos.frontend.base import Filter
from k2remos.frontend.priors import shipped_prior
from k2remos.runtime.arrays import Array, Samples

_TAPS, _DELAY, _LOADING = 10, 3, 1e-4


@dataclass(frozen=True)
class WpeMvdr(Filter):
    def filter(self, samples: Samples, rate: int) -> Array:
        from nara_wpe.wpe import wpe_v8

        stft = Stft(rate)
        by_bin = stft.of(samples)[..., :BINS].transpose(2, 0, 1).astype(complex)
        by_bin = wpe_v8(by_bin, taps=_TAPS, delay=_DELAY)
        main = by_bin[:, 0].T.astype(np.complex64)
        speech, noise = shipped_prior(main, np.zeros(len(main))).estimate()
        share = (speech / (speech + noise + 1e-20)).T
        ratio = np.linalg.solve(_covariance(by_bin, 1 - share), _covariance(by_bin, share))
        weights = ratio[:, :, 0] / np.trace(ratio, axis1=1, axis2=2)[:, None]
        beam = np.einsum("bm,bmt->tb", weights.conj(), by_bin).astype(np.complex64)
        return next(stft.synthesise([beam]))[: samples.shape[1]]


def _covariance(by_bin: Array, mask: Array) -> Array:
    """Each bin's spatial covariance, weighted by the squared mask, with diagonal loading."""
    summed = (by_bin * (mask[:, None] ** 2 + 1e-6)) @ by_bin.conj().swapaxes(1, 2)
    mean_power = np.einsum("bmm->b", summed).real / summed.shape[1]
    return summed + _LOADING * mean_power[:, None, None] * np.eye(summed.shape[1])
