import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from k2remos.emissions.conditional import ConditionalScorer
from k2remos.emissions.gmm import GmmScorer
from k2remos.models.densities import JointMixtures
from tests.helpers import random_mixtures


@pytest.mark.parametrize(("pdfs", "components", "frames"), [(1, 1, 1), (13, 3, 7), (16, 2, 21)])
def test_mixtures_match_scipy(pdfs, components, frames):
    random = np.random.default_rng(0)
    mixtures, x = random_mixtures(random, pdfs, components, 11), random.normal(-2, 3, (frames, 11))
    each = norm.logpdf(x[:, None, None], mixtures.mean, np.sqrt(mixtures.variance)).sum(axis=3)
    expected = logsumexp(each, b=mixtures.weight, axis=2)
    np.testing.assert_allclose(GmmScorer(mixtures)(np.float32(x)), expected, atol=1e-3)


def test_conditional_densities_match_full_matrix_conditioning():
    random = np.random.default_rng(0)
    speech, other = (random_mixtures(random, 3, 2, 4) for _ in range(2))
    covariance = random.uniform(-0.9, 0.9, (3, 2, 4)) * np.sqrt(speech.variance * other.variance)
    x, u = random.normal(-2, 2, (2, 5, 4))
    expected = np.zeros((5, 3))
    for frame, pdf in np.ndindex(5, 3):
        weights, densities = [], []
        for at in (pdf, 0), (pdf, 1):
            xx, uu, xu = (
                np.diag(part[at]) for part in (speech.variance, other.variance, covariance)
            )
            gain = xu @ np.linalg.inv(uu)
            mean = speech.mean[at] + gain @ (u[frame] - other.mean[at])
            weights.append(
                speech.weight[at] * multivariate_normal.pdf(u[frame], other.mean[at], uu)
            )
            densities.append(multivariate_normal.pdf(x[frame], mean, xx - gain @ xu.T))
        expected[frame, pdf] = np.log(np.average(densities, weights=weights))
    scorer = ConditionalScorer(JointMixtures(speech, other.mean, other.variance, covariance))
    np.testing.assert_allclose(scorer(np.float32(x), np.float32(u)), expected, atol=1e-3)
