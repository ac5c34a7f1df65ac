from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import k2remos
from k2remos.enhancement.prior.bands import CENTRES, Features
from k2remos.enhancement.prior.causal import STAGES, CausalNetwork, Steps
from k2remos.enhancement.prior.network import Network
from k2remos.enhancement.prior.weights import BANDS, SUMMARY
from k2remos.enhancement.stft import BINS
from k2remos.frontend.priors import SHIPPED, SHIPPED_LIVE
from k2remos.runtime.arrays import floats
from k2remos.torch_backend.dilated import DilatedNetwork
from tests.helpers import RATE, tones


@pytest.mark.parametrize("frames", [2, 90])
def test_the_network_gives_the_same_with_and_without_torch(frames):
    torch.manual_seed(0)
    trainable, random = DilatedNetwork().half().float(), np.random.default_rng(0)
    shapes = (frames, BANDS), (frames, BANDS), SUMMARY
    features = Features(*(random.standard_normal(shape, np.float32) for shape in shapes))
    expected = trainable(*(torch.from_numpy(np.atleast_2d(p))[None] for p in features))[
        :, 0
    ].detach()
    np.testing.assert_allclose(Network(trainable.stored())(features), expected, atol=1e-4)


def test_the_causal_network_gives_the_same_step_by_step():
    torch.manual_seed(0)
    trainable, random = DilatedNetwork(is_causal=True).half().float(), np.random.default_rng(0)
    for weight in (each.data for each in trainable.parameters() if each.ndim == 2):
        weight.copy_((weight * 2048).round().clamp(-127, 127) / 2048)  # Exact in 8 bits.
        weight[:, 0] = 127 / 2048
    level, removed = random.standard_normal((2, STAGES, 80, BANDS), np.float32)
    summary = random.standard_normal((STAGES, 40, SUMMARY), np.float32)
    expected = trainable(*map(torch.from_numpy, (level, removed, summary))).detach().numpy()
    steps = Steps(CausalNetwork(trainable.stored()))
    given = np.split(level, 40, axis=1), np.split(removed, 40, axis=1), summary.swapaxes(0, 1)
    features = (Features(*map(floats, step)) for step in zip(*given, strict=True))
    found = np.concatenate(list(map(steps, features)), axis=2)
    np.testing.assert_allclose(found.swapaxes(0, 1), expected, atol=1e-3)


def test_the_shipped_priors_are_small():
    assert SHIPPED.stat().st_size + SHIPPED_LIVE.stat().st_size <= 8_000_000


def test_the_bands_reach_from_the_first_bin_to_the_last():
    assert (len(CENTRES), CENTRES[0], CENTRES[-1]) == (BANDS, 0, pytest.approx(BINS - 1, abs=1e-8))


def test_a_wrong_file_and_a_wrong_shape_are_refused():
    with pytest.raises(k2remos.InputError, match=r"room\.npz: .*SpeechPrior"):
        k2remos.enhance_samples(
            tones([]), RATE, prior=Path(__file__).parents[1] / "fixtures/v1/room.npz"
        )
    prior = k2remos.SpeechPrior.load(SHIPPED)
    with pytest.raises(k2remos.InputError, match="the weight of last has shape"):
        replace(prior, last=prior.first)
