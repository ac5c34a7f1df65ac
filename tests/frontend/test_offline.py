"""Short utterances, which share their room with their neighbours."""

import shutil

import numpy as np
import pytest

import k2remos
from k2remos.enhancement.ctf.deconvolution import Deconvolution
from k2remos.frontend.offline import Offline
from k2remos.runtime.workers import Workers
from tests.enhancement.measures import distance
from tests.helpers import RATE, run

HERE, ELSEWHERE = ("rooms/lecture/train", 0), ("rooms/lab/train", 0)
FRONT_END = Offline.of()


def one_speaker(folder, recordings):
    k2remos.export({f"s-{n}": (x, RATE) for n, x in enumerate(recordings)}, folder)
    (folder / "utt2spk").write_text("".join(f"s-{n} s\n" for n in range(len(recordings))))
    return folder


def audio(utterances):
    return [utterance.read()[0] for utterance in utterances]


def alone(folder):
    return audio(FRONT_END.enhanced(utterance) for utterance in k2remos.read_data(folder))


@pytest.fixture(scope="module")
def clean(read_speech):
    return np.split(np.concatenate(read_speech)[: 16 * RATE], 8)


@pytest.fixture(scope="module")
def folder(clean, in_room, tmp_path_factory):
    """Eight utterances of two seconds. The last was said somewhere else."""
    far = [in_room(x, *(ELSEWHERE if n == 7 else HERE))[0] for n, x in enumerate(clean)]
    return one_speaker(tmp_path_factory.mktemp("short"), far)


def test_short_utterances_share_their_room_and_only_theirs(folder, clean):
    together, apart = audio(FRONT_END.apply(k2remos.read_data(folder), Workers())), alone(folder)
    for part in slice(0, 5), slice(5, 7):  # Those that the room is learnt from, and the rest.
        ours, theirs = (sum(map(distance, x[part], clean[part])) for x in (together, apart))
        assert ours < 0.9 * theirs
    np.testing.assert_array_equal(together[7], apart[7])


def test_an_arrays_clips_share_a_beamformer_only_under_two_seconds(clean, in_room, tmp_path):
    said = [clean[0], clean[1], clean[2], clean[3][:20000]]
    folder = one_speaker(tmp_path, [in_room(x, "array", microphones=3) for x in said])
    together, apart = audio(FRONT_END.apply(k2remos.read_data(folder), Workers())), alone(folder)
    np.testing.assert_array_equal(together[0], apart[0])
    assert distance(together[3], said[3]) < 0.8 * distance(apart[3], said[3])


def test_no_sound_is_deconvolved_twice(folder, monkeypatch):
    frames, start = [], Deconvolution.__init__

    def counting(self, spectra, frame_mask, *more):
        frames.append(frame_mask.sum())
        start(self, spectra, frame_mask, *more)

    monkeypatch.setattr(Deconvolution, "__init__", counting)
    audio(FRONT_END.apply(k2remos.read_data(folder), Workers()))
    assert sum(frames) == pytest.approx(16 * 125, rel=0.02)


def test_a_long_neighbour_lends_its_room_and_stays_as_it_is(read_speech, clean, in_room, tmp_path):
    far = [in_room(x, *HERE)[0] for x in (clean[0], np.concatenate(read_speech[2:]))]
    together, apart = (
        audio(FRONT_END.apply(k2remos.read_data(one_speaker(tmp_path, far)), Workers())),
        alone(tmp_path),
    )
    assert distance(together[0], clean[0]) < 0.95 * distance(apart[0], clean[0])
    np.testing.assert_array_equal(together[1], apart[1])


def test_sharing_does_not_depend_on_nj_or_shards(folder, tmp_path):
    for name, options in ("one", []), ("two", ["--nj", 2]), ("shard", ["--job", "2/2"]):
        assert run("enhance", folder, "--out", tmp_path / name, *options).exit_code == 0
    for number in 1, 5, 7:
        assert (
            len({(out / f"audio/s-{number}.wav").read_bytes() for out in tmp_path.iterdir()}) == 1
        )
    assert (tmp_path / "one/report.tsv").read_text() == (tmp_path / "two/report.tsv").read_text()


def test_a_damaged_neighbour_fails_by_itself(folder, tmp_path):
    copy, failures = shutil.copytree(folder, tmp_path / "data"), []
    (tmp_path / "bad.wav").write_bytes(b"no audio")
    lines = (copy / "wav.scp").read_text().splitlines(keepends=True)
    (copy / "wav.scp").write_text("".join([f"s-0 {tmp_path}/bad.wav\n", *lines[1:]]))
    assert len(list(k2remos.enhance(copy, out=tmp_path / "dry", on_error=failures.append))) == 7
    assert [str(error)[:4] for error in failures] == ["s-0:"]
