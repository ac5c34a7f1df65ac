"""The torch back end under `enhance`, with the kernels as its oracle."""

import functools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import k2remos
from k2remos.enhancement.ctf.segments import Segment
from k2remos.enhancement.stft import BINS, Stft
from k2remos.frontend import offline
from k2remos.frontend.priors import SHIPPED, SHIPPED_LARGE, offline_prior, open_backend, torch_prior
from k2remos.torch_backend import em
from k2remos.torch_backend.backend import TorchBackend
from k2remos.torch_backend.deconvolution import require_same_result, steps_for
from tests.enhancement.measures import difference_db
from tests.helpers import RATE, run, write_data_dir


def in_torch(device, prior=None):
    """What `open_backend` makes for a GPU, on any device."""
    return TorchBackend(
        functools.partial(torch_prior, offline_prior(prior)), device, open_backend(prior)
    )


@pytest.fixture(scope="module")
def far(read_speech, in_room):
    return in_room(read_speech[0], noise="white", snr=20)


@pytest.mark.parametrize("prior", [None, Path(__file__).parents[1] / "fixtures/v1/prior.npz"])
def test_segments_share_a_room_and_pass_it_on_as_in_the_kernels(far, prior, device):
    spectra = Stft(RATE).of(far[:1])[..., :BINS]
    whole, results = Segment(spectra, np.zeros(spectra.shape[1])), []
    for backend in in_torch(device, prior), open_backend(prior):
        shared = backend.dereverberate([whole.between(0, 101), whole.between(150, 330)])
        results.append(
            shared + backend.dereverberate([whole.between(400, 520)], shared[0].acoustics)
        )
    for found, expected in zip(*results, strict=True):
        assert difference_db(found.speech.view(np.float32), expected.speech.view(np.float32)) < -40
        assert difference_db(found.noise_psd, expected.noise_psd) < -60
        assert difference_db(found.acoustics.decay, expected.acoustics.decay) < -60


def test_the_large_prior_gives_the_same_on_the_kernels_em_and_on_torchs(far, device):
    spectra = Stft(RATE).of(far[:1])[..., :BINS]
    whole, results = Segment(spectra, np.zeros(spectra.shape[1])), []
    for backend in in_torch(device, "large"), open_backend("large"):
        shared = backend.dereverberate([whole.between(0, 101), whole.between(150, 330)])
        later = backend.dereverberate([whole.between(400, 520)], shared[0].acoustics)
        results.append(np.vstack([own.speech for own in shared + later]).view(np.float32))
    assert -150 < difference_db(*results) < -45  # Equal results would mean that one EM ran twice.


def test_a_folder_gets_the_same_audio_and_report(far, read_speech, device, tmp_path, monkeypatch):
    parts = {"a": far[0, :30000], "b": far[0, 40000:60000], "dry": read_speech[3][:40000]}
    data = write_data_dir(tmp_path / "data", {k: (x, RATE, "word") for k, x in parts.items()})
    expected = k2remos.enhance(data, out=tmp_path / "kernels")
    if device == "cpu":
        monkeypatch.setattr(offline, "open_backend", lambda prior, device: in_torch("cpu"))
    assert run("enhance", data, "--device", "cuda", "--out", tmp_path / "torch").exit_code == 0
    for found, cut in zip(k2remos.read_data(tmp_path / "torch"), expected, strict=True):
        assert difference_db(found.read()[0], cut.load_audio()) < -50
    ours, theirs = ((tmp_path / name / "report.tsv").read_text() for name in ("torch", "kernels"))
    assert ours == theirs


def test_an_array_falls_back_to_the_default_prior_with_a_note(far, tmp_path, caplog):
    array = {"u": (far[:, :20000], RATE)}
    [cut] = k2remos.enhance(array, prior="large", out=tmp_path / "large")
    [expected] = k2remos.enhance(array, out=tmp_path / "default")
    np.testing.assert_array_equal(cut.load_audio(), expected.load_audio())
    assert "Arrays are enhanced on the CPU" in caplog.text


def test_the_large_prior_is_named_in_commands_and_manifests(far, tmp_path):
    data = write_data_dir(tmp_path / "data", {"u": (far[0, :12000], RATE, "word")})
    assert run("enhance", data, "--prior", "large", "--out", tmp_path / "dry").exit_code == 0
    [written] = k2remos.read_data(tmp_path / "dry")
    [lazy] = k2remos.enhance_cuts(k2remos.simulate(data, noise="white", snr=120), prior="large")
    assert lazy.to_dict()["recording"]["transforms"][-1]["kwargs"]["prior"] == "large"
    assert difference_db(lazy.load_audio(), written.read()[0]) < -40
    assert k2remos.info(SHIPPED_LARGE)["architecture"] == "u-net"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--device cuda:99", "--device cuda:99 needs an NVIDIA GPU, but torch"),
        ("--device gpu", "must be cpu, cuda or cuda:N"),
        ("--device cuda --live", "run on the CPU only"),
        ("--prior large --live", "the large prior looks ahead"),
    ],
)
def test_what_cannot_run_fails_before_any_output(far, options, message, tmp_path):
    data = write_data_dir(tmp_path / "data", {"u": (far[0, :9000], RATE, "word")})
    done = run("enhance", data, *options.split(), "--out", tmp_path / "dry")
    assert done.exit_code == 1 and message in done.stderr and not (tmp_path / "dry").exists()


def test_a_large_prior_of_another_shape_is_refused(tmp_path):
    k2remos.LargePrior(k2remos.LargePrior.load(SHIPPED_LARGE).parameters[1:]).save(tmp_path / "p")
    with pytest.raises(k2remos.InputError, match="don't have the shapes of its network"):
        k2remos.enhance_samples(np.ones(900), RATE, prior=tmp_path / "p")


def test_the_shipped_priors_fit_in_12_megabytes():
    assert sum(path.stat().st_size for path in SHIPPED.parents[2].rglob("*.npz")) < 12e6


def test_steps_that_give_another_result_are_noticed():
    require_same_result(em, torch.device("cpu"))
    broken = SimpleNamespace(**vars(em) | {"step_ctf": lambda *arguments: None})
    with pytest.raises(ArithmeticError):
        require_same_result(broken, torch.device("cpu"))


@pytest.mark.cuda
def test_a_gpu_with_triton_uses_the_fused_kernels():
    pytest.importorskip("triton", "3.2")
    assert steps_for(torch.device("cuda", 0)) is not em


@pytest.mark.cuda
def test_a_gpu_without_triton_gives_the_same_result(far, monkeypatch):
    audio, enhancer = torch.tensor(far, device="cuda"), k2remos.TorchEnhancer().cuda()
    fused = enhancer(audio, [70001, 30000]).cpu()
    monkeypatch.setattr("k2remos.torch_backend.deconvolution.steps_for", lambda device: em)
    assert difference_db(enhancer(audio, [70001, 30000]).cpu(), fused) < -60
