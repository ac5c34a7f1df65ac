"""Scenes that torch mixes, against plain convolutions in the time domain."""

import numpy as np
import pytest
import scipy.signal
import torch

from k2remos.simulation.movement import MovingRir
from k2remos.training.prior.mixing import Parts, mix
from k2remos.training.prior.rooms import LEAD, LENGTH, RATE
from k2remos.training.prior.scenes import Scenes
from tests.enhancement.measures import difference_db


@pytest.fixture(scope="module")
def scenes(read_speech):
    return Scenes(np.concatenate(read_speech), [], [])


@pytest.fixture(scope="module")
def drawn(scenes):
    """One scene of each kind."""
    parts = (scenes.parts(np.random.default_rng(seed), 1) for seed in range(1000))
    kinds = {
        "moving": lambda own: own.routes[0, 0] > 1,
        "one noise": lambda own: own.routes[0, 2] == 0,
        "two noises": lambda own: own.routes[0, 2] == 1,
        "array": lambda own: own.taps.shape[1] > 1,
        "narrow": lambda own: own.bandwidths[0] < RATE / 2,
        "coded": lambda own: own.distortion.any(),
    }
    return {name: next(filter(is_one, parts)) for name, is_one in kinds.items()}


def uncoloured(parts):
    return parts._replace(colours=parts.colours * 0 + 1, bandwidths=parts.bandwidths * 0 + RATE)


@pytest.mark.parametrize("kind", ["moving", "one noise", "two noises", "array", "coded"])
def test_the_recording_is_the_sum_of_convolved_sources_at_their_levels(drawn, kind, device):
    parts = uncoloured(drawn[kind])
    parts = parts._replace(sounds=parts.sounds - parts.sounds.mean(1, keepdim=True))
    sounds, taps, size = parts.sounds.numpy(), parts.taps.numpy(), parts.sounds.shape[1]
    routes = scipy.signal.fftconvolve(np.tile(sounds, 2)[:, None], taps, axes=2)[..., size:]
    each = np.split(routes[..., :size], parts.routes[0].cumsum(0)[:-1].tolist())
    talker, *noises = (own.sum(0) for own in each if len(own))
    noise = sum(
        own * level * np.linalg.norm(talker[0]) / np.linalg.norm(own[0])
        for own, level in zip(noises, parts.levels[0, 1:].numpy(), strict=False)
    )
    recorded, speech, found_noise, _ = (own[0].cpu() for own in mix(parts.to(device)))
    assert difference_db(recorded - parts.distortion, (talker + noise)[:, LENGTH:]) < -60
    assert difference_db(found_noise, noise[0, LENGTH:]) < -60
    assert difference_db(speech, sounds[0, LENGTH - LEAD : -LEAD]) < -60


def test_a_scene_is_the_same_alone_and_in_a_batch(drawn, device):
    batch = mix(Parts.at_first_microphone(list(drawn.values())).to(device))
    for index, parts in enumerate(drawn.values()):
        alone = mix(parts)
        alone = alone._replace(recorded=alone.recorded[:, :1])
        for found, expected in zip(batch, alone, strict=True):
            assert difference_db(found[index].cpu(), expected[0]) < -80


def test_speech_and_noise_get_their_colours_and_the_bandwidth(drawn):
    parts = drawn["narrow"]._replace(colours=torch.ones(1, 3, 10))
    parts.colours[0, 0, :6] = 0.1  # The talker is 20 dB down, up to 680 Hz.
    plain, found = mix(uncoloured(parts)), mix(parts)

    def gains_db(name):
        before, after = (scipy.signal.welch(getattr(own, name)[0], RATE) for own in (plain, found))
        return np.interp([300, 2500, 7800], before[0], 10 * np.log10(after[1] / before[1]))

    speech, noise = gains_db("speech"), gains_db("noise")
    assert speech[:2] == pytest.approx([-20, 0], abs=0.1)
    assert noise[0] == pytest.approx(noise[1], abs=0.1)
    assert max(speech[2], noise[2]) < -30


def test_a_moving_talker_sounds_as_in_simulate(scenes, monkeypatch):
    rirs, make = [], MovingRir.of
    monkeypatch.setattr(MovingRir, "of", lambda *given: rirs.append(make(*given)) or rirs[0])
    random = np.random.default_rng(0)
    while not rirs:
        parts = uncoloured(scenes.parts(random, 1))
    mixed = mix(parts._replace(levels=torch.tensor([[1.0, 0, 0]]), distortion=0 * parts.distortion))
    expected = rirs[0].apply(parts.sounds[0].numpy())[:, LENGTH - LEAD : -LEAD]
    assert difference_db(mixed.recorded[0], expected) < -60
