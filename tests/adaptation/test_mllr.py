import numpy as np
import pytest
from scipy.optimize import minimize

import k2remos
from k2remos.adaptation import mllr
from tests.helpers import random_mixtures, wer


def simulated(random, frames=20_000):
    clean, pdf = random_mixtures(random, 30, 1, 3), random.integers(30, size=frames)
    noise = random.normal(size=(frames, 3)) * np.sqrt(clean.variance[pdf, 0])
    return clean, pdf, noise, np.eye(3, 4) + random.normal(0, 0.2, (3, 4))


def test_mllr_recovers_a_known_map_of_the_means():
    clean, pdf, noise, truth = simulated(np.random.default_rng(0))
    heard = clean.mean[pdf, 0] @ truth[:, :3].T + truth[:, 3] + noise
    found = mllr.fit_means(
        mllr._Evidence(heard, pdf, np.ones((len(pdf), 1))), clean.mean, clean.variance, 0
    )
    np.testing.assert_allclose(found, truth, atol=0.04)


def test_cmllr_finds_what_a_general_optimiser_finds():
    clean, pdf, noise, truth = simulated(np.random.default_rng(1), 500)
    heard = (clean.mean[pdf, 0] + noise - truth[:, 3]) @ np.linalg.inv(truth[:, :3]).T

    def cost(flat):
        matrix, offset = flat.reshape(3, 4)[:, :3], flat.reshape(3, 4)[:, 3]
        off = heard @ matrix.T + offset - clean.mean[pdf, 0]
        return (off**2 / clean.variance[pdf, 0]).sum() / 2 - len(pdf) * np.linalg.slogdet(matrix)[1]

    found = mllr.fit_features(
        mllr._Evidence(heard, pdf, np.ones((500, 1))), clean.mean, clean.variance, 0
    )
    np.testing.assert_allclose(found.ravel(), minimize(cost, np.eye(3, 4).ravel()).x, atol=5e-3)


@pytest.mark.parametrize(("frames", "most", "classes"), [(10, 32, 1), (100, 32, 4), (1000, 8, 8)])
def test_more_speech_gets_more_classes(frames, most, classes):
    clean = random_mixtures(np.random.default_rng(0), 32, 2, 5)
    assert len(set(mllr.regression_classes(clean, np.full(32, frames), most))) == classes


@pytest.mark.parametrize("method", ["mllr", "cmllr"])
def test_adaptation_helps_in_a_real_room(method, mfcc39, lecture, tmp_path):
    k2remos.adapt(method, list(lecture["train"])[::5], mfcc39).save(tmp_path / "adapted")
    assert wer(lecture["test"], tmp_path / "adapted") < 0.85 * wer(lecture["test"], mfcc39)


def test_one_heavy_state_does_not_end_the_splitting():
    clean, frames = random_mixtures(np.random.default_rng(0), 32, 2, 5), np.full(32, 1000)
    frames[0] = 10**6
    assert len(set(mllr.regression_classes(clean, frames, 32))) == 32
