"""Conditional and combined-order training recover the densities that made the frames."""

import numpy as np
from scipy.stats import multivariate_normal as gaussian

from k2remos.emissions.regression import RegressionScorer
from k2remos.runtime.workers import Workers
from k2remos.training.fit import fit_combined_order
from k2remos.training.regression import fit_regression
from k2remos.training.spool import Spool
from k2remos.training.statistics import Alignment
from k2remos.training.stereo import Aligned


def spooled(pdfs, *streams, length=1000):
    return Spool(
        Aligned(tuple(np.float32(each[span]) for each in streams), Alignment.along(pdfs[span]))
        for span in (slice(at, at + length) for at in range(0, len(pdfs), length))
    )


def test_cepstral_conditioning_equals_that_of_the_true_joint_gaussian():
    """p(x | u) is p(x, u) / p(u). The regression has no such formula in it."""
    random, frames = np.random.default_rng(0), 200_000
    pdfs, joint, truths = random.integers(2, size=frames), np.empty((frames, 5)), []
    for pdf in range(2):
        mixing = np.eye(5) * random.uniform(0.7, 1.5, 5)  # x has three dimensions, and u two.
        mixing[:, 3:] += random.normal(0, 0.5, (5, 2))
        truths.append((random.normal(size=5), mixing @ mixing.T))
        joint[pdfs == pdf] = gaussian(*truths[-1]).rvs((pdfs == pdf).sum(), random)
    x, u = joint[:, :3], joint[:, 3:]
    density = fit_regression(spooled(pdfs, x, u, u, u + x[:, :2]), 2, 1, Workers())
    scores = RegressionScorer(density).cepstral(x[:200], u[:200])
    for pdf, (mean, covariance) in enumerate(truths):
        expected = gaussian.logpdf(joint[:200], mean, covariance)
        expected -= gaussian.logpdf(u[:200], mean[3:], covariance[3:, 3:])
        own = pdfs[:200] == pdf
        np.testing.assert_allclose(scores[own, pdf], expected[own], atol=0.15)


def test_combined_order_tells_first_frames_from_those_that_stay():
    """Each state lasts five frames. A tenth of each frame's weight goes to the other density."""
    pdfs, first = np.arange(20_000) // 5 % 2, np.arange(20_000) % 5 == 0
    x = np.random.default_rng(0).normal(pdfs + 3 * first, 1)[:, None]
    density = fit_combined_order(spooled(pdfs, x), 2, 1, Workers())
    for mixtures, weights in (
        (density.entry, np.where(first, 0.9, 0.1)),
        (density.speech, np.where(first, 0.1, 0.9)),
    ):
        for pdf in range(2):
            own = weights * (pdfs == pdf)
            np.testing.assert_allclose(mixtures.mean[pdf, 0], np.average(x, 0, own), atol=1e-3)
            variance = np.cov(x[:, 0], aweights=own, ddof=0)
            np.testing.assert_allclose(mixtures.variance[pdf, 0], variance, rtol=0.05)
    assert (density.entry.mean > density.speech.mean + 1.5).all()
