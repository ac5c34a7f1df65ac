"""A lazy cut gives what it would if it were stored before `enhance_cuts` and after it."""

import itertools

import lhotse
import numpy as np
import pytest
import soundfile
import soxr

import k2remos
from tests.helpers import RATE, decaying_rir

STEPS = {
    "resample": lambda cut, _: cut.resample(8000),
    "speed": lambda cut, _: cut.perturb_speed(1.1),
    "volume": lambda cut, _: cut.perturb_volume(0.5),
    "pad": lambda cut, _: cut.pad(cut.duration + 0.5),
    "room": lambda cut, folder: cut.reverb_rir(
        stored(decaying_rir(0.4, rate=cut.sampling_rate), cut.sampling_rate, folder).recording
    ),
    "truncate": lambda cut, _: cut.truncate(offset=0.25, duration=cut.duration - 0.5),
    "mix": lambda cut, folder: cut.mix(stored(hiss(cut), cut.sampling_rate, folder), snr=15),
    "enhance": lambda cut, _: k2remos.enhance_cuts(lhotse.CutSet([cut]))[0],
}


def has_an_eager_twin(order):
    """Not so where lhotse loads only a part of what was enhanced, or drops a mix's transforms."""
    before, after = order[: order.index("enhance")], order[order.index("enhance") + 1 :]
    return "truncate" not in after and not ("mix" in before and {*after} - {"pad", "room"})


ORDERS = [
    order
    for length in (2, 3)
    for order in itertools.permutations(STEPS, length)
    if "enhance" in order and has_an_eager_twin(order)
]


def hiss(cut):
    return np.random.default_rng(0).normal(size=cut.num_samples)


def stored(samples, rate, folder):
    path = folder / f"{len(list(folder.iterdir()))}.wav"
    soundfile.write(path, np.ravel(samples), rate, "FLOAT")
    return lhotse.Recording.from_file(path).to_cut()


@pytest.fixture(scope="module")
def far(read_speech, in_room, tmp_path_factory):
    samples = soxr.resample(in_room(read_speech[0][: 2 * RATE])[0], RATE, 24_000)
    return stored(samples, 24_000, tmp_path_factory.mktemp("far"))


@pytest.mark.parametrize("order", ORDERS, ids="-".join)
def test_lazy_is_eager(order, far, tmp_path):
    lazy = eager = far
    for name in order:
        if name == "enhance":
            dry = k2remos.enhance_samples(eager.load_audio(), eager.sampling_rate)
            eager = stored(dry, eager.sampling_rate, tmp_path)
        else:
            eager = STEPS[name](eager, tmp_path)
        lazy = STEPS[name](lazy, tmp_path)
    lhotse.CutSet([lazy]).to_file(tmp_path / "cuts.jsonl")
    ours, expected = (
        lhotse.load_manifest(tmp_path / "cuts.jsonl")[0].load_audio(),
        eager.load_audio(),
    )
    assert ours.shape == expected.shape and (ours - expected).std() < 0.1 * expected.std()


def test_a_part_of_an_enhanced_cut_is_enhanced_by_itself(far):
    first, second = STEPS["enhance"], STEPS["truncate"]
    a, b = second(first(far, None), None), first(second(far, None), None)
    np.testing.assert_array_equal(a.load_audio(), b.load_audio())
    assert not np.allclose(a.load_audio(), second(far, None).load_audio(), atol=1e-4)
