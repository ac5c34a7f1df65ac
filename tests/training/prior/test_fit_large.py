import numpy as np
import pytest
import torch

import k2remos
from k2remos.frontend.priors import SHIPPED, SHIPPED_LARGE
from k2remos.torch_backend.large_prior import UNetPrior
from k2remos.torch_backend.unet import UNet
from k2remos.training.prior import epochs, fit_large
from k2remos.training.prior.mixing import mix
from k2remos.training.prior.optimiser import Optimiser
from k2remos.training.prior.scenes import Scenes
from k2remos.training.prior.teachers import open_teacher, teacher_loss
from tests.helpers import RATE, run, tone_corpus, tones, write_data_dir


@pytest.fixture(autouse=True)
def short_scenes(monkeypatch):
    monkeypatch.setattr(fit_large, "_SCENE_SECONDS", (1,))
    monkeypatch.setattr(fit_large, "_BATCH_SECONDS", {"cpu": 1, "cuda": 1})


def log_bands(audio):
    """A stand-in for a recogniser's encoder."""
    power = torch.fft.rfft(audio.unfold(1, 256, 128))[..., 1:].abs().square()
    return (power.unflatten(2, (16, 8)).sum(3) + 1e-3).log()


def test_a_few_steps_lower_a_teachers_loss(read_speech, device, monkeypatch):
    """The other losses are off, so only the teacher's gradient can do it."""
    monkeypatch.setattr(fit_large, "_PSD_WEIGHT", 0)
    monkeypatch.setattr(fit_large, "_SPECTRUM_WEIGHT", 0)
    scenes = fit_large._Batches(Scenes(np.concatenate(read_speech), [], []), 1, 1)
    mixed = mix(scenes[0].to(device))
    with epochs.seeded(0):
        network = UNet().to(device)
    optimiser, losses = Optimiser(network), []
    for number in range(1, 6):
        losses.append(fit_large._loss(UNetPrior(network), [log_bands], mixed))
        optimiser.step(losses[-1], 8, number)
    assert losses[-1] < 0.95 * losses[0]


def test_a_stopped_training_goes_on_to_the_same_prior_with_any_nj(tmp_path, monkeypatch):
    monkeypatch.setattr(epochs, "EPOCH_STEPS", 1)
    speech, loss, calls = write_data_dir(tmp_path / "data", tone_corpus(24)), fit_large._loss, []
    command = "train-prior", speech, "--network", "large", "--start", "large", "--steps", 2, "--out"

    def stopping(*arguments):
        calls.append(None)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return loss(*arguments)

    monkeypatch.setattr(fit_large, "_loss", stopping)
    assert [run(*command, tmp_path / name).exit_code for name in "ab"] == [0, 1]
    assert run(*command, tmp_path / "b", "--nj", 2).exit_code == 0 and len(calls) == 5
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    start, end = (k2remos.LargePrior.load(p).parameters[0] for p in (SHIPPED_LARGE, tmp_path / "a"))
    assert 0 < abs(end - start).max() < 0.01


def test_fine_tuning_takes_a_tenth_of_the_learning_rate(monkeypatch):
    monkeypatch.setattr(epochs, "_WARM_UP_STEPS", 1)
    tuned = k2remos.train_prior(tone_corpus(24), network="large", start="large", steps=1)
    before = k2remos.LargePrior.load(SHIPPED_LARGE).parameters[0]
    # Adam's first step moves each weight by the learning rate, which is 1.3e-3 in full.
    assert np.median(abs(tuned.parameters[0] - before)) == pytest.approx(1.3e-4, rel=0.3)


@pytest.mark.parametrize("kind", ["Whisper", "Wav2Vec2"])
def test_a_models_folder_is_a_teacher(kind, device, tmp_path):
    transformers = pytest.importorskip("transformers", "5")
    sizes = {
        "Whisper": {"d_model": 12, "encoder_layers": 2, "decoder_layers": 1},
        "Wav2Vec2": {"hidden_size": 48, "num_hidden_layers": 4, "conv_dim": (8,) * 7},
    }
    config = getattr(transformers, f"{kind}Config")(**sizes[kind])
    transformers.AutoModel.from_config(config).save_pretrained(tmp_path)
    teacher, dry = open_teacher(tmp_path, torch.device(device)), torch.tensor(tones(["low"])[None])
    dry = dry.float().to(device)
    noisy = (dry + 0.05 * torch.randn_like(dry)).requires_grad_()
    teacher_loss(teacher, noisy, dry).backward()
    assert noisy.grad.any() and noisy.grad.isfinite().all()
    assert teacher_loss(teacher, dry.clone().requires_grad_(), dry) < 0.02
    if kind == "Whisper" and device == "cpu":
        whole = torch.nn.functional.pad(dry, (0, 30 * RATE - dry.shape[1]))
        mel = transformers.WhisperFeatureExtractor()(whole[0].numpy(), sampling_rate=RATE)
        expected = teacher.encoder(torch.tensor(np.array(mel.input_features))).last_hidden_state
        torch.testing.assert_close(teacher(whole)[-1], expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"teacher": log_bands}, "--teacher is for the large prior"),
        ({"device": "cuda"}, "trains on the CPU"),
        ({"start": "large"}, "is not a small network"),
        ({"network": "large", "start": SHIPPED}, "is not a large network"),
        ({"network": "large", "live": True}, "always a small network"),
        ({"network": "large", "device": "cuda:99"}, "needs an NVIDIA GPU"),
        ({"network": "large", "teacher": lambda x: log_bands(x.detach())}, "pass gradients"),
        ({"network": "large", "teacher": lambda x: x}, r"of \(batch, frames, width\)"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    with pytest.raises(k2remos.InputError, match=message):
        k2remos.train_prior(tone_corpus(24), steps=1, **options)
