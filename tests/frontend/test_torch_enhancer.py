"""`TorchEnhancer`, with the kernels as its oracle."""

import pickle

import lhotse
import numpy as np
import pytest
import soxr
import torch
from torch.nn.utils.rnn import pad_sequence

import k2remos
from k2remos import TorchEnhancer, enhance_samples
from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.enhancer import enhance_chunks
from k2remos.enhancement.findings import Findings
from k2remos.frontend import for_lhotse, torch_enhancer
from k2remos.frontend.priors import open_backend
from k2remos.torch_backend import enhancer
from tests.enhancement.measures import difference_db, distance
from tests.helpers import RATE


@pytest.fixture(scope="module")
def clips(read_speech, in_room):
    """Clips of odd lengths. They have noise, a hum, an offset, digital silence and movement."""
    room = in_room(read_speech[0][:40001], microphones=1)[0]
    hum = 0.3 * room.std() * np.sin(0.1 * np.arange(len(room)), dtype=np.float32)
    noisy = in_room(read_speech[1][:27003], "rooms/lab/train", noise="white", snr=10)[0]
    noisy[9000:13000] = 0
    walking = in_room(read_speech[2][:33000], movement="walk", microphones=1)[0]
    return [room + hum + room.std(), 1e-6 * noisy, walking, room[:11000]]


def enhanced(clips, device="cpu", **options):
    """Each clip's row, from one batch whose padding is loud."""
    audio = pad_sequence([torch.tensor(clip) for clip in clips], True, padding_value=1).to(device)
    module = TorchEnhancer(**{"batch_seconds": 100} | options).to(device)
    dry = module(audio, torch.tensor([len(clip) for clip in clips]))
    assert dry.device == audio.device and dry.shape == audio.shape
    assert not any(row[len(clip) :].any() for row, clip in zip(dry, clips, strict=True))
    return [row[: len(clip)].cpu().numpy() for row, clip in zip(dry, clips, strict=True)]


def test_a_padded_batch_gives_what_the_kernels_give_each_clip(clips, device):
    for clip, dry in zip(clips, enhanced(clips, device), strict=True):
        assert difference_db(dry, enhance_samples(clip, RATE)) < -60
        assert difference_db(dry, clip) > -15


def test_the_large_prior_ignores_padding_and_neighbours(clips, read_speech, device):
    own = [clips[1], clips[3]]
    together = enhanced(own, device, prior="large")
    assert difference_db(together[1], enhance_samples(own[1], RATE, prior="large")) < -45
    clean = read_speech[1][: len(own[0])] * (own[0] != 0)
    assert distance(1e6 * together[0], clean) < 0.6 * distance(1e6 * own[0], clean)


@pytest.mark.parametrize("prior", [None, "large"])
def test_dry_short_silent_and_empty_clips_pass_through(read_speech, clips, prior, device):
    speech = read_speech[3][: 3 * RATE] - read_speech[3][: 3 * RATE].mean()
    given = [speech, clips[2][:5000], np.zeros(9000, np.float32), speech[:0], clips[2][:12000]]
    *passed, changed = enhanced(given, device, prior=prior)
    for dry, clip in zip(passed, given, strict=False):
        np.testing.assert_allclose(dry, clip, atol=1e-5)
    assert difference_db(changed, given[-1]) > -20


@pytest.mark.parametrize("rate", [8000, 44100])
def test_other_rates_agree_with_the_kernels(clips, rate, device):
    clip = soxr.resample(clips[2][:20000], RATE, rate)
    [dry] = enhanced([clip], device, sampling_rate=rate)
    assert difference_db(dry, enhance_samples(clip, rate)) < -60


def test_long_clips_and_large_batches_go_in_bounded_pieces(read_speech, in_room, monkeypatch):
    far, short_windows = in_room(read_speech[0])[0], EnhancementConfig(window_seconds=4.8)
    sizes, dereverberate = [], enhancer.dereverberate

    def noting(segments, *others):
        sizes.append(segments.spectra[:, 0].numel())
        return dereverberate(segments, *others)

    monkeypatch.setattr(enhancer, "dereverberate", noting)
    monkeypatch.setattr(torch_enhancer, "DEFAULT", short_windows)
    dry, _ = enhanced([far, far[:30000]], batch_seconds=6)
    backend = open_backend(None, torch_enhancer.DEFAULT)
    expected = np.hstack(list(enhance_chunks([far[None]], RATE, backend, Findings())))
    assert difference_db(dry, expected[0]) < -60
    assert len(sizes) == 2 and max(sizes) <= 6 * 125


def test_it_sits_in_a_mixed_precision_model_without_changing_it(clips, device):
    audio = torch.tensor(clips[3][None], device=device, requires_grad=True)
    model = torch.nn.Sequential(TorchEnhancer()).to(device)
    expected, state = model(audio), torch.get_rng_state()
    with torch.autocast(device, torch.bfloat16):
        dry = pickle.loads(pickle.dumps(model)).half()(audio)
    assert torch.equal(dry, expected) and not dry.requires_grad
    assert not model.state_dict() and torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(
    ("audio", "lengths", "message"),
    [
        (torch.ones(900), None, r"must be \(batch, samples\)"),
        (np.ones((1, 900)), None, "must be a tensor"),
        (torch.ones(1, 900, dtype=torch.int16), None, "must be floats"),
        (torch.ones(2, 900), [900], "expected 2 lengths"),
        (torch.ones(2, 900), [1.0, 0.5], "whole numbers of samples"),
        (torch.ones(2, 900), [900, 901], "between 0 and 900"),
        (torch.tensor([[1.0, 1], [1, torch.nan]]), None, "clip 1: holds NaN"),
        (torch.ones(1, 900, device="meta"), None, "the audio is on meta"),
    ],
)
def test_bad_input_is_refused(audio, lengths, message):
    with pytest.raises(k2remos.InputError, match=message):
        TorchEnhancer()(audio, lengths)


@pytest.mark.parametrize("as_list", [False, True])
def test_the_extractor_enhances_a_batch_at_once_on_a_gpu(clips, device, as_list, monkeypatch):
    """A list goes to an extractor on the GPU, and a padded batch is on the GPU itself.

    lhotse's own `Fbank` on a GPU takes neither `lengths` nor a list of arrays alone.
    """
    own = [clips[2][:14000], torch.tensor(clips[3])]
    batch = [x[None] for x in own] if as_list else pad_sequence([*map(torch.as_tensor, own)], True)
    lengths = None if as_list else torch.tensor([len(each) for each in own])
    expected = k2remos.EnhancingExtractor(lhotse.Fbank()).extract_batch(batch, RATE, lengths)
    monkeypatch.delattr(for_lhotse, "enhance_samples")
    if device == "cpu":
        monkeypatch.setattr(for_lhotse, "_gpu_among", lambda devices: torch.device("cpu"))
    config = lhotse.FbankConfig(device=device if as_list else "cpu")
    extractor = k2remos.EnhancingExtractor(lhotse.Fbank(config))
    batch = batch if as_list else batch.to(device)
    for found, features in zip(
        extractor.extract_batch(batch, RATE, lengths), expected, strict=True
    ):
        assert type(found) is type(features)
        assert (torch.as_tensor(found).cpu() - torch.as_tensor(features)).abs().mean() < 0.01
