"""The kernels beside a twin that works on one bin with whole matrices, and beside exact algebra."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from k2remos.enhancement.ctf.em import BLOCK, TAPS, Bins, Scratch, iterate
from k2remos.kernels.fft import SIZE
from k2remos.kernels.lanes import WIDTH

FRAMES = TAPS + 2 * BLOCK


def convolution(signal, columns):
    """The matrix that convolves `signal` with a vector."""
    return toeplitz(np.pad(signal, (0, FRAMES - len(signal))), np.zeros(columns))


def problem(microphones, seed=0, from_one_place=0.0):
    """Bins that follow the model, with a gap in them, and the true x and h."""
    random = np.random.default_rng(seed)

    def noise(*shape):
        return (random.normal(size=(*shape, WIDTH, 2)) @ [1, 1j]) / np.sqrt(2)

    mask = np.ones(FRAMES)
    mask[:TAPS] = mask[200:220] = mask[-7:] = 0
    prior = np.exp(random.normal(-2, 2, (FRAMES, WIDTH)))
    x = noise(FRAMES) * np.sqrt(prior)
    h = noise(microphones, TAPS) * 0.3 * np.exp(-np.arange(TAPS) / 12)[:, None]
    h[0, 0] = 1
    y = np.array([[np.convolve(a, b)[:FRAMES] for a, b in zip(x.T, m.T, strict=True)] for m in h])
    y = y.swapaxes(1, 2) + 0.05 * noise(microphones, FRAMES)
    envelope = random.uniform(0.5, 2, prior.shape)
    y += from_one_place * noise(microphones, 1) * noise(FRAMES)
    first_ctf = np.zeros_like(h)
    first_ctf[0, 0] = 1
    fields = mask, np.zeros(TAPS), envelope, prior, random.uniform(0, 0.002, prior.shape)
    whitening = np.eye(microphones)[..., None] * np.ones(WIDTH, complex)
    state = 0 * x, first_ctf, y, whitening, np.full((1, WIDTH), 4.0), 0 * x
    return Bins(*fields, *state), x, h


def run(bins, rounds, learns_room=True):
    def packed(a):
        return np.ascontiguousarray(
            np.concatenate([a.real, a.imag], -1) if np.iscomplexobj(a) else a, "f4"
        )

    lanes, work = Bins(*map(packed, bins)), Scratch.make(len(bins.ctf), FRAMES)
    iterate(lanes, work, rounds, learns_room)
    return Bins(
        *(a[..., :WIDTH] + 1j * a[..., WIDTH:] if a.shape[-1] == 2 * WIDTH else a for a in lanes)
    )


def twin(bins, lane, rounds):
    """It holds the noise's covariance itself, and never whitens."""
    envelope, prior, noise, x, h, y, _, scale, _ = (a[..., lane].copy() for a in bins[2:])
    covariance = np.eye(len(h))
    for round_ in range(rounds + 1):
        weight = bins.frame_mask / (scale * envelope + noise)
        rooms = np.vstack([convolution(own, FRAMES) for own in h])
        weighted = rooms.conj().T @ np.kron(np.linalg.inv(covariance), np.diag(weight))
        normal, pull = weighted @ rooms, weighted @ y.ravel()
        evidence = normal.diagonal().real
        variance = 1 / (1 / prior + evidence)
        x = x + line_search(normal + np.diag(1 / prior), pull, x, np.diag(variance))
        if round_ == rounds:
            return (
                x,
                h,
                covariance,
                scale,
                bins.frame_mask * (pull - normal @ x) / (evidence + 1e-20),
            )
        speech, spread = convolution(x, TAPS), convolution(variance, TAPS)
        power = sum(abs(np.fft.fft(x[at : at + SIZE])) ** 2 for at in (0, BLOCK)) * BLOCK / SIZE
        uncertainty = weight @ spread + bins.ctf_precision
        normal = speech.conj().T * weight @ speech + np.diag(uncertainty)
        mean_weight = np.average(weight, weights=abs(x) ** 2)
        circulant = toeplitz(np.fft.ifft(1 / (mean_weight * power + uncertainty[32]))[:TAPS])
        root = np.linalg.cholesky(covariance)  # Along its columns, the line searches are separate.
        pairs = zip(np.linalg.solve(root, y), np.linalg.solve(root, h), strict=True)
        h += root @ [
            line_search(normal, speech.conj().T @ (weight * a), b, circulant) for a, b in pairs
        ]
        left = y - h @ speech.T
        covariance = left * weight @ left.conj().T + h * uncertainty @ h.conj().T
        covariance = (covariance / covariance[0, 0] + 1e-3 * np.eye(len(h))) / (1 + 1e-3)
        left, taps = (np.linalg.solve(np.linalg.cholesky(covariance), a) for a in (left, h))
        left = (abs(left) ** 2 + abs(taps) ** 2 @ spread.T).mean(axis=0)
        scale *= np.average(weight * left, weights=weight * envelope)
    raise AssertionError


def line_search(matrix, target, point, preconditioner):
    gradient = target - matrix @ point
    along = preconditioner @ gradient
    return along * np.vdot(along, gradient).real / np.vdot(along, matrix @ along).real


@pytest.mark.parametrize("microphones", [1, 3])
def test_the_kernels_agree_with_their_twin(microphones):
    bins, _, _ = problem(microphones, from_one_place=0.5)
    bins = bins._replace(ctf_precision=np.linspace(0, 20, TAPS))
    found = run(bins, rounds=3)
    for lane in 0, 11:
        x, h, whitening, scale, offset = (
            a[..., lane]
            for a in (
                found.speech,
                found.ctf,
                found.whitening,
                found.residual_variance,
                found.flat_prior_offset,
            )
        )
        root = np.linalg.inv(whitening)
        ours = x, root @ h, root @ root.conj().T, scale, offset
        for value, expected in zip(ours, twin(bins, lane, 3), strict=True):
            np.testing.assert_allclose(value, expected, atol=2e-3, rtol=2e-3)


def test_in_a_known_room_the_speech_reaches_the_exact_posterior_mean():
    bins, _, h = problem(2)
    bins = bins._replace(ctf=h, residual_variance=np.full((1, WIDTH), 0.3))
    mask, rooms = (
        np.tile(bins.frame_mask, 2) > 0,
        np.vstack([convolution(m[:, 0], FRAMES) for m in h]),
    )
    rooms, prior = rooms[mask], bins.speech_psd[:, 0]
    noise = np.tile((0.3 * bins.envelope + bins.noise_psd)[:, 0], 2)[mask]
    covariance = rooms * prior @ rooms.conj().T + np.diag(noise)
    exact = prior * (
        rooms.conj().T @ np.linalg.solve(covariance, bins.residual[..., 0].ravel()[mask])
    )
    found = run(bins, 400, learns_room=False)
    np.testing.assert_allclose(found.speech[:, 0], exact, atol=5e-3)
    np.testing.assert_allclose(found.ctf, h, atol=1e-6)


def likeness(a, b):
    return np.median(
        abs((a * b.conj()).sum(0)) / np.linalg.norm(a, axis=0) / np.linalg.norm(b, axis=0)
    )


def test_loud_noise_from_one_place_is_cancelled():
    bins, x, _ = problem(3, from_one_place=2)
    found, inside = run(bins, rounds=40), slice(TAPS, 200)
    assert likeness(bins.residual[0, inside], x[inside]) < 0.6
    assert likeness(found.speech[inside], x[inside]) > 0.95


def test_blind_it_finds_the_room_and_the_speech():
    bins, x, h = problem(1)
    found = run(bins, rounds=40)
    inside = slice(TAPS, 200)
    assert likeness(bins.residual[0, inside], x[inside]) < 0.85
    assert likeness(found.speech[inside], x[inside]) > 0.95
    assert likeness(found.ctf[0], h[0]) > 0.95
