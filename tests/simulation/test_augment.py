"""`ReverbAndNoise` in lhotse's dataset and in a DataLoader's workers."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from lhotse import CutSet, Recording, SupervisionSegment
from lhotse.dataset import AudioSamples, CutConcatenate, K2SpeechRecognitionDataset
from torch.utils.data import DataLoader

import k2remos
from tests.helpers import RATE, decaying_rir, tone_corpus


@pytest.fixture
def cuts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "rirs", "noise":
        Path(name).mkdir()
    for n in range(3):
        soundfile.write(
            f"rirs/{n}.wav", np.stack([decaying_rir(0.2, n + m) for m in (0, 9)]).T, 48000
        )
    hiss = np.random.default_rng(0).normal(0, 0.1, (9 * RATE, 2))
    soundfile.write("noise/stereo.mp3", hiss, 44100)
    soundfile.write("noise/short.wav", hiss[:3000, 0], RATE)
    soundfile.write("noise/mostly-silent.wav", np.pad(hiss[:RATE, 0], (0, 20 * RATE)), RATE)
    found = []
    for key, (samples, _, text) in tone_corpus(8).items():
        soundfile.write(f"{key}.wav", samples, RATE)
        found.append(Recording.from_file(f"{key}.wav").to_cut())
        found[-1].supervisions = [SupervisionSegment(key, key, 0, found[-1].duration, text=text)]
    return CutSet(found)


def new(**options):
    return k2remos.ReverbAndNoise(**{"rirs": "rirs", "noise": "noise", "snr": (5, 20)} | options)


def loader(augment, batches, before=(), **options):
    transforms = [*before, augment]
    dataset = K2SpeechRecognitionDataset(True, transforms, input_strategy=AudioSamples())
    return DataLoader(dataset, batch_size=None, sampler=batches, **options)


def heard(batches):
    """Each supervision's samples, as bytes."""
    found = {}
    for batch in batches:
        said = batch["supervisions"]
        assert batch["inputs"].ndim == 2
        for cut, row in zip(said["cut"], said["sequence_idx"], strict=True):
            found[cut.supervisions[0].id] = (
                batch["inputs"][row, : cut.num_samples].numpy().tobytes()
            )
    return found


@pytest.mark.parametrize(
    "workers",
    [
        {"num_workers": 2},
        {"num_workers": 2, "persistent_workers": True},
        {"num_workers": 1, "persistent_workers": True, "multiprocessing_context": "spawn"},
    ],
    ids=str,
)
def test_each_epoch_draws_anew_and_repeats_whatever_the_batches_and_the_workers(cuts, workers):
    here, there = new(), copy.deepcopy(new())
    in_workers, epochs = loader(there, cuts.split(4), **workers), []
    for epoch in range(2):
        here.set_epoch(epoch)
        there.set_epoch(epoch)
        torch.manual_seed(epoch)
        epochs.append(heard(in_workers))
        assert epochs[-1] == heard(loader(here, [cuts]))
    assert len({audio for each in epochs for audio in each.values()}) == 2 * len(cuts)
    assert heard(loader(new(seed=1), [cuts])).items().isdisjoint(epochs[0].items())


def test_the_noise_has_the_recorded_ratio_even_from_a_mostly_silent_file(cuts):
    noisy = new(noise="noise/mostly-silent.wav")(cuts)
    for cut, quiet, clean in zip(noisy, new(noise=None, snr=None)(cuts), cuts, strict=True):
        speech = quiet.load_audio()
        assert speech.shape == (1, clean.num_samples) and cut.supervisions == clean.supervisions
        ratio = speech.std() / (cut.load_audio() - speech).std()
        assert 20 * np.log10(ratio) == pytest.approx(cut.snr, abs=1e-3)


def test_a_cut_gets_the_room_that_simulate_would_give_it(cuts):
    [expected] = k2remos.simulate(cuts[0], rirs="rirs/1.wav", microphones=1)
    cut = new(rirs="rirs/1.wav", noise=None, snr=None)(cuts)[0]
    np.testing.assert_array_equal(cut.load_audio(), expected.load_audio())


def test_joined_cuts_repeat_although_their_ids_are_random(cuts):
    first, second = (heard(loader(new(), [cuts], [CutConcatenate(0.1, 2)])) for _ in range(2))
    assert first == second and len(first) < len(cuts)
    assert first.items().isdisjoint(
        heard(loader(lambda c: c, [cuts], [CutConcatenate(0.1, 2)])).items()
    )


def test_a_stereo_cut_stays_stereo_and_a_clean_share_stays_as_it_is(cuts):
    stereo = CutSet([Recording.from_file("noise/stereo.mp3").to_cut()])
    assert new()(stereo)[0].load_audio().shape == (2, 9 * RATE)
    with pytest.raises(k2remos.InputError, match="has 2 channels"):
        new(rirs={"mono": ([1.0], RATE)})(stereo)
    assert [cut.recording for cut in new(rir_prob=0, noise_prob=0)(cuts)] == [
        c.recording for c in cuts
    ]


def test_sounds_in_memory_serve_and_the_transform_can_be_pickled(cuts):
    augment = new(rirs={"r": (decaying_rir(0.1), RATE)}, noise=cuts.pad(3))
    augment.set_epoch(4)
    assert heard(loader(pickle.loads(pickle.dumps(augment)), [cuts])) == heard(
        loader(augment, [cuts])
    )


def test_a_second_pass_without_set_epoch_is_warned_of(cuts, caplog):
    forgetful, careful = new(), new()
    careful.set_epoch(0)
    for batch in [*cuts.split(4), cuts]:
        assert not caplog.text
        careful(batch)
        forgetful(batch)
    assert caplog.text.count("call its set_epoch") == 1
