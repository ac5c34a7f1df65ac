import subprocess
import sys

import lhotse
import numpy as np
import pytest
import torch
from lhotse.dataset import OnTheFlyFeatures

import k2remos
from tests.helpers import RATE


@pytest.fixture(scope="module")
def cuts(data, read_speech, tmp_path_factory):
    speech = {
        f"u{n}": (x[: 20000 + 4000 * n], RATE, "words") for n, x in enumerate(read_speech[:2])
    }
    out = tmp_path_factory.mktemp("cuts") / "cuts.jsonl"
    return k2remos.simulate(speech, rirs=data / "rooms/lab/train", out=out).to_eager()


@pytest.fixture(scope="module")
def mono(cuts):
    return lhotse.CutSet.from_cuts(cut.to_mono()[0] for cut in cuts)


def test_a_tensor_gives_a_tensor_and_integers_are_scaled(mono):
    audio = np.round(mono[0].load_audio() * 32768).astype(np.int16)
    tensor = k2remos.enhance_samples(torch.tensor(audio / 32768, requires_grad=True), RATE)
    assert (tensor.shape, tensor.dtype) == (audio.shape, torch.float32)
    np.testing.assert_array_equal(tensor[0], k2remos.enhance_samples(audio[0], RATE))


def test_any_kind_of_cut_is_enhanced_as_it_is_loaded(cuts, mono):
    kinds = [mono[0], cuts[0], mono[1].truncate(offset=0.2, duration=1)]
    kinds += [mono[0].mix(mono[1], snr=10), mono[0].resample(8000)]
    for cut in kinds:
        [lazy] = k2remos.enhance_cuts(lhotse.CutSet.from_cuts([cut]))
        expected = k2remos.enhance_samples(cut.load_audio(), cut.sampling_rate)
        assert (lazy.id, lazy.supervisions) == (cut.id, cut.supervisions)
        assert lazy.load_audio().shape == cut.load_audio().shape
        np.testing.assert_array_equal(lazy.load_audio()[-1], expected[0])


def test_mono_cuts_use_every_microphone_and_fit_lhotses_batches(cuts, tmp_path):
    k2remos.enhance_cuts(cuts, mono=True).to_file(tmp_path / "cuts.jsonl")
    lazy, fbank = lhotse.load_manifest(tmp_path / "cuts.jsonl"), lhotse.Fbank()
    lhotse.validate(lazy, read_data=True)
    expected = k2remos.enhance_samples(cuts[0].load_audio(), RATE)
    np.testing.assert_array_equal(lazy[0].load_audio(), expected)
    np.testing.assert_array_equal(next(k2remos.read_data(lazy)).read()[0], expected)
    features, lengths = OnTheFlyFeatures(fbank)(lazy)
    assert (features.shape, lengths.tolist()) == ((2, 150, 80), [125, 150])
    assert torch.equal(features, OnTheFlyFeatures(k2remos.EnhancingExtractor(fbank))(cuts)[0])


def test_a_mono_cut_takes_only_the_channels_of_its_own(data, read_speech):
    [array] = k2remos.simulate({"u": (read_speech[0][:32000], RATE)}, rirs=data / "array")
    some = lhotse.CutSet.from_cuts([array.with_channels([2, 5])])
    [lazy] = k2remos.enhance_cuts(some, mono=True)
    expected = k2remos.enhance_samples(array.load_audio()[[2, 5]], RATE)
    np.testing.assert_array_equal(lazy.load_audio(), expected)


def test_a_padded_cut_stays_enhanced_when_it_is_cut(mono):
    [padded] = k2remos.enhance_cuts(lhotse.CutSet.from_cuts([mono[0].pad(2)]))
    expected = k2remos.enhance_samples(mono[0].load_audio(), RATE)
    np.testing.assert_array_equal(padded.truncate(duration=1.5).load_audio()[:, :20000], expected)


def test_lazy_cuts_lose_their_old_features_and_load_in_another_process(mono, tmp_path):
    stored = mono.compute_and_store_features(
        lhotse.Fbank(), tmp_path, storage_type=lhotse.NumpyFilesWriter
    )
    lazy = k2remos.enhance_cuts(stored)
    assert not any(cut.has_features for cut in lazy)
    lazy.to_file(tmp_path / "cuts.jsonl")
    script = "import k2remos, sys;print(next(k2remos.read_data(sys.argv[1])).read()[0].std())"
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "cuts.jsonl"])
    assert float(printed) == pytest.approx(next(iter(lazy)).load_audio().std())


def test_the_wrapper_gives_icefalls_fbank_of_the_dry_speech(mono, tmp_path):
    fbank = lhotse.Fbank(lhotse.FbankConfig(num_mel_bins=80))
    k2remos.EnhancingExtractor(fbank).to_yaml(tmp_path / "extractor.yaml")
    wrapper = lhotse.FeatureExtractor.from_yaml(tmp_path / "extractor.yaml")
    dry = k2remos.enhance_cuts(mono).to_eager()
    stored = mono.compute_and_store_features(
        wrapper, tmp_path, storage_type=lhotse.NumpyFilesWriter
    )
    np.testing.assert_array_equal(stored[0].load_features(), dry[0].compute_features(fbank))
    assert stored[0].pad(2).load_features().shape == (200, 80)
    ours, theirs = OnTheFlyFeatures(wrapper)(mono), OnTheFlyFeatures(fbank)(dry)
    assert torch.equal(ours[0], theirs[0]) and torch.equal(ours[1], theirs[1])


def test_a_padded_batch_is_enhanced_row_by_row(mono):
    fbank, collate = lhotse.Fbank(), lhotse.dataset.collation.collate_audio
    (audio, lengths), (dry, _) = collate(mono), collate(k2remos.enhance_cuts(mono).to_eager())
    ours = k2remos.EnhancingExtractor(fbank).extract_batch(audio, RATE, lengths)
    assert all(map(np.array_equal, ours, fbank.extract_batch(dry, RATE, lengths)))
