"""Manifests, extractor settings and output folders of format version 1 keep their meaning."""

import shutil
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
import yaml

import k2remos
import k2remos.features.extractor  # It registers the extractor that the enhancing one wraps.
from tests.helpers import RATE, run, tones
from tests.simulation import released

FIXTURES = Path(__file__).parents[1] / "fixtures/v1"
BEEPS = tones(["high", "low", "mid"], seed=7)


@pytest.fixture(autouse=True)
def among_the_fixtures(tmp_path, monkeypatch):
    """Their paths are relative, and lead to each other and to `beeps.wav`."""
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "v1"))
    soundfile.write("beeps.wav", BEEPS, RATE)


def test_a_manifest_with_our_transform_is_enhanced_with_its_prior():
    [utterance] = k2remos.read_data("enhanced-cuts.jsonl")
    expected = k2remos.enhance_samples(*soundfile.read("beeps.wav"), prior="prior.npz")
    np.testing.assert_allclose(utterance.read()[0][0], expected, atol=1e-3)


def test_the_enhanced_extractor_is_made_from_its_settings():
    expected = k2remos.EnhancedExtractor
    extractor = lhotse.FeatureExtractor.from_yaml("enhanced-extractor.yaml")
    assert isinstance(extractor, expected)
    assert extractor.extract(BEEPS, RATE).mean() == pytest.approx(-2.816, abs=0.05)


def test_the_enhancing_extractor_has_its_prior_and_its_inner_extractor():
    expected = k2remos.EnhancingExtractor
    extractor = lhotse.FeatureExtractor.from_yaml("enhancing-extractor.yaml")
    assert isinstance(extractor, expected)
    settings = yaml.safe_load(Path("enhancing-extractor.yaml").read_text())["extractor"]
    dry = k2remos.enhance_samples(BEEPS, RATE, prior="prior.npz")
    inner = lhotse.FeatureExtractor.from_dict(settings).extract(dry, RATE)
    np.testing.assert_array_equal(extractor.extract(BEEPS, RATE), inner)


def test_an_output_folder_can_be_rescored_and_written_again():
    assert k2remos.rescore("beeps.wav", "decode/lat.txt", "mfcc39.npz")["beeps"].text == (
        "high low mid"
    )
    assert run("decode", "beeps.wav", "--model", "log24.npz", "--out", "decode").exit_code == 0
    assert not Path("decode/lat.txt").exists()


@pytest.mark.parametrize(("command", "folder"), [("export", "exported"), ("enhance", "enhanced")])
def test_a_data_dir_of_ours_is_read_and_written_again(command, folder):
    [utterance] = k2remos.read_data(folder)
    assert (utterance.id, utterance.words) == ("beep", ("low",))
    assert run(command, "beeps.wav", "--out", folder).exit_code == 0
    assert [path.name for path in Path(folder).glob("*/*.wav")] == ["beeps.wav"]


@pytest.mark.parametrize("name", released.OPTIONS)
def test_released_options_of_simulate_give_the_released_audio(name):
    cuts = k2remos.simulate(released.SPEECH, **released.OPTIONS[name])
    expected = np.load("simulated/audio.npz")[name]
    np.testing.assert_allclose(released.thinned(cuts), expected, atol=1e-5)
