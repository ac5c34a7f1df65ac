"""Files of each format version must open, and mean what they meant, in every later release."""

import json
from pathlib import Path

import numpy as np
import pytest

import k2remos
from k2remos.enhancement.config import DEFAULT
from k2remos.enhancement.ctf.passes import Passes
from k2remos.enhancement.ctf.segments import Segment
from k2remos.enhancement.prior.running import RunningEstimator
from k2remos.enhancement.stft import BINS, Stft
from k2remos.errors import InputError
from k2remos.frontend.priors import open_backend, open_live_prior
from k2remos.torch_backend.dilated import DilatedNetwork, Sizes
from k2remos.training.prior.checkpoint import Checkpoint
from k2remos.training.prior.optimiser import Optimiser
from tests import melodies
from tests.helpers import RATE, random_mixtures, random_model, tones

FIXTURES = Path(__file__).parents[1] / "fixtures/v1"
CASES = json.loads((FIXTURES / "expected.json").read_text())
KINDS = {
    "room": k2remos.RoomModel,
    "noise": k2remos.NoiseModel,
    "imported": k2remos.KaldiModel,
    "imported-conditional": k2remos.KaldiModel,
    "prior": k2remos.SpeechPrior,
    "live-prior": k2remos.SpeechPrior,
}


def decoded(files, method):
    speech = {"u": (tones(["high", "low", "mid"], seed=7), RATE)}
    paths = {name: FIXTURES / file for name, file in files.items()}
    return k2remos.decode(speech, **paths, method=method)["u"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: "+".join(case["files"].values()))
def test_stored_models_decode_as_when_they_were_written(case):
    found = decoded(case["files"], case["method"])
    assert (found.text, found.score) == (case["text"], pytest.approx(case["score"], abs=1))
    for name in {"room", "noise"} & case["files"].keys():
        fewer = {key: file for key, file in case["files"].items() if key not in (name, "noise")}
        assert abs(decoded(fewer, case["method"]).score - case["score"]) > 10, f"{name} is ignored"


def test_an_imported_system_decodes_as_when_it_was_written():
    found = k2remos.decode(melodies.TEST, FIXTURES / "imported.npz", acoustic_scale=1, beam=300)
    assert melodies.words_of(found) == melodies.SAID
    assert found["u00"].score == pytest.approx(-2165.4, abs=1)


def test_densities_on_an_imported_tree_decode_as_when_they_were_written():
    found = k2remos.decode(melodies.TEST, FIXTURES / "imported-conditional.npz")
    assert melodies.words_of(found) == melodies.SAID
    assert found["u00"].score == pytest.approx(-748.7, abs=1)


def test_a_stored_prior_is_used_as_when_it_was_written():
    """Its weights are random. What it estimates is fixed, while the deconvolution may change."""
    beeps = tones(["high", "low", "mid"], seed=7)
    spectra = Stft(RATE).of(beeps[None])[..., :BINS]
    segment = Segment(spectra, np.zeros(spectra.shape[1]))
    psds = Passes([segment], open_backend(FIXTURES / "prior.npz").prior, DEFAULT).psds
    assert [psd.mean() for psd in psds] == pytest.approx([0.3779, 0.4555], rel=1e-3)
    own, shipped = (
        k2remos.enhance_samples(beeps, RATE, prior=p) for p in (FIXTURES / "prior.npz", None)
    )
    assert not np.allclose(own, shipped, atol=1e-3)


def test_a_stored_live_prior_is_used_as_when_it_was_written():
    spectra = Stft(RATE).of(tones(["high", "low", "mid"], seed=7)[None])[0, :120, :BINS]
    estimator = RunningEstimator(open_live_prior(FIXTURES / "live-prior.npz"), BINS)
    steps = np.tile(spectra.reshape(-1, 2, BINS), (1, 3, 1))
    psds = np.array([estimator.estimate(0.5 * step, step) for step in steps])
    assert psds.mean(axis=(0, 2, 3)) == pytest.approx([0.08743, 1.4684], rel=1e-2)


def test_training_goes_on_from_a_stored_checkpoint():
    """It is of a narrow network, after one step."""
    network = DilatedNetwork(sizes=Sizes(2, (2,) * 8))
    stored = Checkpoint.found(FIXTURES / "prior.checkpoint", "run")
    optimiser = Optimiser(network)
    optimiser.restore(stored.state)
    before = [each.detach().clone() for each in network.parameters()]
    optimiser.step(0 * sum(each.sum() for each in network.parameters()), 1, stored.step + 1)
    moves = [
        (new - old).norm().item() for new, old in zip(network.parameters(), before, strict=True)
    ]
    assert sum(each.norm().item() for each in before) == pytest.approx(47.0899, rel=1e-5)
    assert sum(moves) == pytest.approx(0.123, rel=0.02)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.npz")), ids=lambda path: path.name)
def test_stored_models_open_whole(path, tmp_path):
    KINDS.get(path.stem, k2remos.AcousticModel).load(path).save(tmp_path / "again.npz")
    old, new = np.load(path), np.load(tmp_path / "again.npz")
    for name in set(old) - {"header.json"}:
        assert any(np.array_equal(old[name], new[other]) for other in set(new) - {"header.json"})


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("variance", 0, "must be positive"),
        ("mean", np.nan, "NaN"),
        ("weight", -1, "must be positive"),
    ],
)
def test_a_model_with_an_impossible_value_is_refused_on_loading(tmp_path, field, value, message):
    model = random_model(np.random.default_rng(0))
    getattr(model.density, field)[0] = value
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match=f"model: density: .*{message}"):
        k2remos.AcousticModel.load(tmp_path / "model")


def test_densities_must_fit_the_states():
    random = np.random.default_rng(0)
    model = random_model(random)
    with pytest.raises(InputError, match="5 densities for 12 states"):
        k2remos.AcousticModel(model.features, model.hmm, random_mixtures(random, 5, 1, 24))
