import numpy as np
import scipy.special
from scipy.stats import norm

from k2remos.emissions.normal import density_and_distribution, log_ndtr
from k2remos.jit import kernel
from k2remos.lanes import WIDTH, load, store


@kernel
def evaluate(z, out):
    for at in range(0, len(z), WIDTH):
        store(out, 0, at, log_ndtr(load(z, at)))
        shared, density, distribution = density_and_distribution(load(z, at))
        store(out, 1, at, shared)
        store(out, 2, at, density)
        store(out, 3, at, distribution)


def test_both_tails_agree_with_scipy():
    z = np.concatenate([-np.geomspace(1e4, 9, 399), [0], np.linspace(-9, 8.9, 4000)])
    z, out = z.astype(np.float32), np.empty((4, len(z)), np.float32)
    evaluate(z, out)
    z, (whole, shared, density, distribution) = z.astype(float), out.astype(float)
    np.testing.assert_allclose(whole, scipy.special.log_ndtr(z), rtol=5e-5)
    np.testing.assert_allclose(shared + np.log(density), norm.logpdf(z), rtol=1e-6, atol=2e-5)
    np.testing.assert_allclose(shared + np.log(distribution), whole, rtol=1e-6, atol=2e-5)
