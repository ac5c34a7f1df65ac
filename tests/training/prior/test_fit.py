import numpy as np
import pytest
import torch

import k2remos
from k2remos.enhancement.ctf.one_room import Kernels
from k2remos.enhancement.ctf.segments import Segment
from k2remos.enhancement.prior.bands import log_bands
from k2remos.enhancement.prior.estimator import NetworkEstimator
from k2remos.enhancement.prior.network import Network
from k2remos.enhancement.stft import BINS, Stft, power_of
from k2remos.frontend.priors import SHIPPED, open_live_prior
from k2remos.torch_backend.dilated import DilatedNetwork
from k2remos.training.prior import epochs, examples, fit
from k2remos.training.prior.rooms import simulated
from k2remos.training.prior.scenes import Scene, Scenes
from tests.helpers import RATE, run, tone_corpus, tones, write_data_dir


def test_a_scenes_speech_and_noise_add_up_to_what_was_recorded(read_speech):
    scenes, random = Scenes(np.concatenate(read_speech), [], []), np.random.default_rng(0)
    for scene in (scenes.draw(random) for _ in range(10)):
        parts = scene.speech + scene.noise, power_of(scene.spectra[0])
        expected, found = (np.log(np.exp(log_bands(p, parts[1].mean())).mean(0)) for p in parts)
        assert np.median(abs(found - expected)) < 0.5


def test_simulated_rooms_start_with_their_direct_sound_and_decay():
    taps = simulated(np.random.default_rng(1), 3)
    assert abs(taps[0, :24]).argmax() == 16
    assert np.square(taps[:, 8000:]).sum() < 0.05 * np.square(taps[:, :8000]).sum()


def test_training_lowers_the_loss(read_speech, monkeypatch):
    scenes, random = Scenes(np.concatenate(read_speech), [], []), np.random.default_rng(0)
    pool = [next(examples.examples(scenes.draw(random), None, 1)) for _ in range(3)]
    monkeypatch.setattr(examples, "_CROPS", 2)
    torch.manual_seed(0)
    network, batch = DilatedNetwork(), next(examples.batches(pool, random))
    optimiser, first = fit.Optimiser(network), fit._loss(network, batch).item()
    for number in range(1, 11):
        optimiser.step(fit._loss(network, batch), 1, number)
    assert fit._loss(network, batch).item() < 0.5 * first


def test_a_users_prior_depends_on_its_seed_alone_and_is_used(tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "_CROPS", 2)
    speech = write_data_dir(tmp_path / "data", tone_corpus(24))
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        options = "--steps", 1, "--seed", seed, "--out", tmp_path / name
        assert run("train-prior", speech, *options).exit_code == 0
    a, b, c = ((tmp_path / name).read_bytes() for name in "abc")
    assert a == b != c
    assert "speech prior" in run("info", tmp_path / "a").stdout
    own, shipped = (
        k2remos.enhance_samples(tones(["low"]), RATE, prior=p) for p in (tmp_path / "a", None)
    )
    assert not np.allclose(own, shipped, atol=1e-3)


def test_a_live_prior_starts_from_the_other_kind_and_is_used(tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "_CROPS", 2)
    speech, out = write_data_dir(tmp_path / "data", tone_corpus(24)), tmp_path / "live.npz"
    done = run("train-prior", speech, "--live", "--start", SHIPPED, "--steps", 1, "--out", out)
    assert done.exit_code == 0 and k2remos.SpeechPrior.load(out).is_causal
    assert k2remos.EnhancerStream(RATE, prior=out).accept(tones(["low"])).any()
    with pytest.raises(k2remos.InputError, match="only start another live one"):
        k2remos.train_prior(speech, start=out, steps=1)


def test_each_stages_example_lines_up_with_its_truth(read_speech):
    spectra = Stft(RATE).of(read_speech[3][None, : 2 * RATE])[..., :BINS]
    scene = Scene(spectra, power_of(spectra[0]), power_of(spectra[0]))
    stages = list(examples.live_examples([scene], open_live_prior(None)))
    assert len(stages) == 3
    for cells, summary in stages:
        assert 2 * len(summary) == cells.shape[1]
        assert np.median(abs(cells[3] - cells[5])) < 0.02


def test_a_stopped_training_goes_on_to_the_same_prior(tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "_CROPS", 2)
    monkeypatch.setattr(epochs, "EPOCH_STEPS", 2)
    speech, epoch, firsts = write_data_dir(tmp_path / "data", tone_corpus(24)), fit._epoch, []
    command = "train-prior", speech, "--noise", speech, "--start", SHIPPED, "--steps", 3, "--out"

    def stopping(*arguments):
        firsts.append(arguments[3].start)
        if len(firsts) == 4:
            raise KeyboardInterrupt
        return epoch(*arguments)

    monkeypatch.setattr(fit, "_epoch", stopping)
    assert [run(*command, tmp_path / name).exit_code for name in "ab"] == [0, 1]
    assert "other data or settings" in run(*command, tmp_path / "b", "--seed", 1).stderr
    assert run(*command, tmp_path / "b").exit_code == 0 and firsts == [0, 2, 0, 2, 2]
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert not list(tmp_path.glob("*.checkpoint"))
    start, end = (k2remos.SpeechPrior.load(path).last.weight for path in (SHIPPED, tmp_path / "a"))
    assert 0 < abs(end - start).max() < 0.01


def test_training_sees_what_inference_gives_the_network(read_speech, in_room):
    far = np.pad(in_room(read_speech[0][: 2 * RATE])[:1], ((0, 0), (0, RATE // 2)))
    spectra = Stft(RATE).of(far)[..., :BINS]
    network, given = Network(k2remos.SpeechPrior.load(SHIPPED)), []

    def noting(features):
        given.append(features.level)
        return network(features)

    segment = Segment(spectra, np.zeros(spectra.shape[1]))
    Kernels(lambda main, times: NetworkEstimator(noting, main)).dereverberate([segment])
    scene = Scene(spectra, power_of(spectra[0]), power_of(spectra[0]))
    levels = [example.cells[0] for example in examples.examples(scene, network, len(given))]
    assert len(given) == 2
    np.testing.assert_array_equal(levels, np.float16(given))


def test_too_little_speech_is_refused():
    with pytest.raises(k2remos.InputError, match="at least 20 s of speech"):
        k2remos.train_prior(tone_corpus(2))


def test_muted_stretches_do_not_count_as_speech(read_speech):
    muted = np.concatenate([read_speech[0][: 2 * RATE], np.zeros(60 * RATE, np.float32)])
    with pytest.raises(k2remos.InputError, match=r"this is 2\.0 s"):
        k2remos.train_prior({"u": (muted, RATE)}, steps=1)
