"""The causal prior's kernels beside their slow twin, which is made of the offline prior's parts."""

import numpy as np
import pytest

from k2remos.enhancement.prior import bands, running
from k2remos.enhancement.prior.causal import STAGES, Steps
from k2remos.enhancement.prior.weights import STACKED
from k2remos.enhancement.stft import power_of
from k2remos.frontend.priors import open_live_prior
from tests.enhancement.ctf.test_covariance import gaussian


def features_of(latest, recorded, stage):
    """Of each step, from one stage's powers: (steps, STACKED, bins)."""
    heard, power, mean, quiet = 0, 0, 0, 0
    for own in zip(latest, recorded, strict=True):
        heard = min(heard + own[1].any(), running.MEMORY)
        pace = own[1].any() / heard
        power += pace * (own[1].mean() - power)
        logs = [bands.log_bands(each, power) for each in own]
        now = logs[0].mean(axis=0) + np.log(power)
        mean += pace * (now - mean)
        quiet += min(running.QUIET_PACE * pace, 1) * (bands.QUIET - (now < quiet))
        quiet = now.copy() if pace == 1 else quiet.clip(mean - 8, mean)
        yield bands.described(*logs[::-1], *(np.array([mean, quiet]) - np.log(power)), stage)


@pytest.mark.parametrize("bins", [144, 256])
def test_each_step_has_the_features_and_gains_of_the_offline_prior(bins):
    steps, random = running.MEMORY + 20, np.random.default_rng(0)
    shape = steps, 2, STAGES, STACKED, bins
    spectra = np.complex64(gaussian(*shape) * np.exp(random.normal(size=(*shape[:-1], 1))))
    spectra[10:13] = 0
    powers, network = power_of(spectra), open_live_prior(None)
    estimator, twin = running.RunningEstimator(network, bins), Steps(network)
    stages = [features_of(*powers[:, :, s].swapaxes(0, 1), s / 2) for s in range(STAGES)]
    for at, expected in enumerate(zip(*stages, strict=True)):
        psds = estimator.estimate(*spectra[at].reshape(2, -1, bins))
        for found, own in zip(estimator.input.features, zip(*expected, strict=True), strict=True):
            np.testing.assert_allclose(found, own, atol=1e-3)
        gains = twin(estimator.input.features)
        for kind, stage in np.ndindex(2, STAGES) if at else ():
            around = np.vstack(powers[at - 1 : at + 1, kind, stage])[[1, 2, 3, 3]]
            own = bands.with_gains(around, gains[stage, kind, [0, 0, 1, 1]])[1:-1]
            np.testing.assert_allclose(psds[kind].reshape(STAGES, STACKED, -1)[stage], own, 1e-3)
