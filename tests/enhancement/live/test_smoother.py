"""The kernel beside its slow twin: the posterior of all frames at once, by a matrix inverse."""

import numpy as np
import pytest
import scipy.linalg

from k2remos.enhancement.ctf.deconvolution import Room
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.live.smoother import Smoother
from tests.enhancement.ctf.test_covariance import gaussian

BINS, FRAMES, OPEN = 32, 40, 12


class Scene:
    """Its CTF is no longer than the open frames, so that the smoother is exact."""

    def __init__(self, microphones, taps=OPEN):
        random = np.random.default_rng(microphones)
        ctf = np.zeros((microphones, TAPS, BINS), np.complex64)
        ctf[:, :taps] = gaussian(microphones, taps, BINS) * 0.9 ** np.arange(taps)[:, None]
        whitening = Room.dry(microphones, BINS).whitening
        whitening[1:, 0] = 0.3 * gaussian(microphones - 1, BINS)
        self.room = Room(ctf, whitening, np.full(BINS, 0.1, np.float32))
        self.speech, self.noise, self.envelope = random.uniform(0.1, 2, (3, FRAMES, BINS)).astype(
            "f4"
        )
        self.recorded = np.exp(7j * random.random((microphones, FRAMES, BINS))).astype("c8")

    def smoother(self, open_frames=OPEN, room=None):
        smoother = Smoother(len(self.recorded), BINS, open_frames)
        smoother.use(room or self.room)
        for step in (slice(at, at + 2) for at in range(0, FRAMES, 2)):
            smoother.record(self.recorded[:, step].copy())
            smoother.observe(self.speech[step], self.noise[step], self.envelope[step])
        return smoother

    def posterior(self, flat_prior_weight=0):
        """Of the frames by their lag."""
        heard = np.einsum("mnk,ntk->mtk", self.room.whitening, self.recorded)
        weights = (self.recorded[0] != 0) / (0.1 * self.envelope + self.noise)
        found = np.zeros((FRAMES, BINS), complex)
        for k in range(BINS):
            matrices = [
                scipy.linalg.toeplitz(h[:FRAMES, k], np.zeros(FRAMES)) for h in self.room.ctf
            ]
            weighted, psd = (
                np.vstack(matrices).conj().T * np.tile(weights[:, k], len(heard)),
                self.speech[:, k],
            )
            evidence = weighted @ np.vstack(matrices)
            mean = np.linalg.solve(evidence + np.diag(1 / psd), weighted @ heard[..., k].ravel())
            found[:, k] = mean * (1 + flat_prior_weight / (psd * evidence.diagonal().real + 1e-12))
        return found[::-1] * np.minimum(10**0.5 / (abs(found[::-1]) + 1e-20), 1)


def assert_open_frames_agree(smoother, scene, weight=0):
    found = smoother.speech(np.arange(OPEN), weight)
    np.testing.assert_allclose(found, scene.posterior(weight)[:OPEN], atol=2e-3)


@pytest.mark.parametrize("weight", [0, 0.6])
@pytest.mark.parametrize("microphones", [1, 3])
def test_the_open_frames_have_the_exact_posterior(microphones, weight):
    scene = Scene(microphones)
    assert_open_frames_agree(scene.smoother(), scene, weight)


def test_a_revised_prior_counts_as_if_it_had_been_there_from_the_start():
    scene, lags = Scene(2), np.array([7, 2])
    smoother = scene.smoother()
    scene.speech[FRAMES - 1 - lags] *= np.float32([[30], [0.02]])
    smoother.revise(lags, scene.speech[FRAMES - 1 - lags])
    assert_open_frames_agree(smoother, scene)


def test_a_new_room_applies_to_the_latest_frames_too():
    scene = Scene(2)
    smoother = scene.smoother(room=Room.dry(2, BINS))
    for first in 16, 0:
        smoother.use(Room(*(part[..., first : first + 16] for part in scene.room)), first)
    assert_open_frames_agree(smoother, scene)


def test_digital_silence_is_no_observation():
    scene = Scene(1)
    scene.recorded[:, FRAMES - 16 : FRAMES - OPEN] = 0
    assert_open_frames_agree(scene.smoother(), scene)


def test_deciding_old_frames_comes_close_to_keeping_them_open():
    scene = Scene(2, taps=FRAMES)
    exact, found = scene.posterior()[:4], scene.smoother(24).speech(np.arange(4), 0)
    assert 1e-3 < np.linalg.norm(found - exact) / np.linalg.norm(exact) < 0.2
