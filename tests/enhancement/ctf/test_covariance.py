import numpy as np
import pytest

from k2remos.enhancement.ctf.bin_groups import in_bins, in_lanes
from k2remos.enhancement.ctf.covariance import covariance, solved


def gaussian(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]


@pytest.mark.parametrize("bins", [5, 32, 129])
@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_values_return_from_their_lanes(bins, part):
    values = part(gaussian(3, 7, bins))
    lanes = in_lanes(values, before=2, rows=12, outside=9)
    np.testing.assert_array_equal(in_bins(lanes, bins, slice(2, 9)), values)
    assert lanes[0, 1, 4, 3] == values[1, 2, 3].real and (lanes[:, :, [0, 1, 9, 11]] == 9).all()


@pytest.mark.parametrize(("frames", "lags"), [(3, [0]), (70, [0]), (45, [0, 3, 4])])
def test_the_covariance_is_the_weighted_sum_of_outer_products(frames, lags):
    spectra, weights = gaussian(3, frames, 21), abs(gaussian(frames, 21))
    stacked = np.vstack([np.pad(spectra, ((0, 0), (lag, 0), (0, 0)))[:, :frames] for lag in lags])
    expected = np.einsum("atk,btk,tk->abk", stacked, stacked.conj(), weights)
    np.testing.assert_allclose(covariance(spectra, weights, np.array(lags)), expected, atol=1e-3)


def test_equations_are_solved_as_lapack_solves_them():
    matrix = covariance(gaussian(6, 90, 4), np.ones((90, 4)), np.zeros(1, int))
    right = gaussian(6, 2, 4)
    expected = np.linalg.solve(matrix.transpose(2, 0, 1), right.transpose(2, 0, 1))
    np.testing.assert_allclose(solved(matrix, right).transpose(2, 0, 1), expected, rtol=2e-3)
