import itertools

import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.corpora.common import DIGITS

SPEAKERS, TAKES = ("ann", "bob", "cy"), 5


@pytest.fixture
def corpus(tmp_path):
    """Each take is a tone whose pitch tells its number."""
    (tmp_path / "fsdd/recordings").mkdir(parents=True)
    for digit, speaker, take in itertools.product(range(3), SPEAKERS, range(TAKES)):
        tone = 0.3 * np.sin(2 * np.pi * 500 * (take + 1) * np.arange(1600) / 8000)
        soundfile.write(tmp_path / f"fsdd/recordings/{digit}_{speaker}_{take}.wav", tone, 8000)
    return tmp_path / "fsdd"


def takes(cuts):
    spectra = sum(np.abs(np.fft.rfft(cut.load_audio()[0], 32_000)) ** 2 for cut in cuts)
    bands = spectra[1000:11_000].reshape(TAKES, -1).sum(axis=1)
    return set(np.flatnonzero(bands > 0.05 * bands.max()))


def speakers(cuts):
    return {cut.supervisions[0].speaker for cut in cuts}


def words(cuts):
    return [word for cut in cuts for word in cut.supervisions[0].text.split()]


def test_strings_leave_one_speaker_out_and_use_each_take_once(corpus, tmp_path):
    parts = k2remos.prepare("fsdd", corpus, out=tmp_path / "out")
    train, adapt, test = (parts[f"fold1_{part}"] for part in ("train", "adapt", "test"))
    assert (speakers(train), speakers(adapt), speakers(test)) == ({"ann", "cy"}, {"bob"}, {"bob"})
    assert (takes(adapt), takes(test)) == ({0, 2, 4}, {1, 3})
    assert sorted(words(adapt) + words(test)) == sorted(DIGITS[:3] * TAKES)
    for cut in test:
        assert 0 < np.abs(cut.load_audio()[0, :2400]).max() < 0.02


def test_words_keep_to_one_speaker_and_to_disjoint_takes(corpus, tmp_path):
    parts = k2remos.prepare("fsdd", corpus / "recordings", out=tmp_path / "out", subset="words")
    own = [parts[f"fold2_{part}"] for part in ("train", "adapt", "test")]
    assert [speakers(cuts) for cuts in own] == [{"cy"}] * 3
    assert [takes(cuts) for cuts in own] == [{2, 4}, {0}, {1, 3}]
    assert all(len(words(cuts)) == len(cuts) for cuts in own)


def test_the_seed_alone_decides_the_strings(corpus, tmp_path):
    first, again, other = (
        k2remos.prepare("fsdd", corpus, out=tmp_path / str(n), seed=seed)["fold0_train"]
        for n, seed in enumerate([0, 0, 1])
    )
    assert words(first) == words(again) != words(other)
    np.testing.assert_array_equal(first[0].load_audio(), again[0].load_audio())


def test_a_damaged_take_is_named_and_left_out(corpus, tmp_path):
    (corpus / "recordings/1_bob_3.wav").write_text("no audio")
    errors = []
    parts = k2remos.prepare("fsdd", corpus, out=tmp_path / "out", on_error=errors.append)
    assert len(errors) == 1 and "1_bob_3.wav" in str(errors[0])
    assert len(words(parts["fold1_test"])) == 5


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(k2remos.InputError, match="no FSDD files"):
        k2remos.prepare("fsdd", tmp_path, out=tmp_path / "out")
