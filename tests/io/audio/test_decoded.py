"""A segment is an exact slice of its recording, and all segments together cost one decoding."""

import io
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.io.audio import decoded, tracks
from tests.helpers import RATE
from tests.io.audio.media import PICTURES, SOUND, read

SEGMENTS = [(3.5, 4.2), (0.013, 1.0), (4.9, 5.0), (2.0, 3.6), (2.0, 2.1), (4.4, None)]


@pytest.fixture(autouse=True)
def _empty_cache(monkeypatch):
    monkeypatch.setattr("k2remos.io.audio.ffmpeg._BATCH", 8)  # Small files get many chunks.
    monkeypatch.setattr(decoded, "_cache", decoded._Cache())
    yield
    decoded._cache.close()


@pytest.fixture
def frames(monkeypatch):
    """The frames that FFmpeg has decoded so far."""
    seen, convert = [], tracks._samples
    monkeypatch.setattr(tracks, "_samples", lambda frame: seen.append(1) or convert(frame))
    return seen


def assert_slices(path, tolerance=0.0):
    whole, rate = read(path)
    for start, end in SEGMENTS:
        expected = whole[round(start * rate) : end and round(end * rate)]
        np.testing.assert_allclose(read(path, start, end)[0], expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    "making",
    [
        *["x.m4a", "x.mp3", "-q:a 4 x.mp3", "-ar 44100 -write_xing 0 x.mp3", "x.aac", "x.wma"],
        *["x.ogg", "-c:a libopus x.webm", "-c:a aac x.ts", f"{PICTURES} x.ogv"],
    ],
)
def test_a_segment_is_a_slice_of_the_whole(make, caplog, making):
    assert_slices(make(making))
    assert not caplog.text


@pytest.mark.parametrize(
    ("kind", "subtype", "tolerance"),
    [("WAV", "GSM610", 0), ("WAV", "G721_32", 0), ("AIFF", "GSM610", 0), ("OGG", "OPUS", 1e-3)],
)
def test_a_segment_is_a_slice_in_libsndfiles_codecs(tmp_path, kind, subtype, tolerance):
    soundfile.write(tmp_path / "x", SOUND, RATE, subtype, format=kind)
    assert_slices(tmp_path / "x", tolerance)


def test_an_mp3_has_the_samples_that_lhotse_gets_from_libsndfile(make):
    path = make("x.mp3")
    np.testing.assert_allclose(read(path)[0], soundfile.read(path)[0], atol=1e-5)


@pytest.mark.parametrize("entry", ["{}", "cat {} |"])
def test_shuffled_segments_of_two_recordings_decode_each_only_once(make, tmp_path, frames, entry):
    paths = make("x.m4a"), make("x.mp3")
    for path in paths:
        read(path)
    once = len(frames)
    lines = [f"r{index} {entry.format(path)}\n" for index, path in enumerate(paths)]
    (tmp_path / "wav.scp").write_text("".join(lines))
    starts = np.random.default_rng(0).uniform(0.1, 4.5, 40)
    lines = [f"u{i:02} r{i % 2} {start:.2f} {start + 0.5:.2f}\n" for i, start in enumerate(starts)]
    (tmp_path / "segments").write_text("".join(lines))
    assert [u.read()[0].shape[1] for u in k2remos.read_data(tmp_path)] == [RATE // 2] * 40
    assert len(frames) <= 2 * once


def test_a_recording_larger_than_the_cache_is_read_right(make, monkeypatch, frames):
    monkeypatch.setattr(decoded._cache.ring, "_size", 100_000)
    path = make("x.m4a")
    read(path)
    once = len(frames)
    for start in np.arange(0.1, 4.5, 0.2):
        read(path, start, start + 0.5)
    assert len(frames) <= 2 * once  # Segments in the order of time still cost one decoding.
    assert_slices(path)
    assert decoded._cache.ring.file.seek(0, io.SEEK_END) <= 100_000


def test_a_full_tmpdir_costs_only_time(make, monkeypatch):
    class Small(io.BytesIO):
        def write(self, content):
            return super().write(content[: max(0, 150_000 - self.tell())])

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Small())
    assert_slices(make("x.m4a"))


def test_threads_may_share_a_recording(make):
    path = make("x.m4a")
    with ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda second: read(path, second, second + 1)[0], [4, 1, 3, 2])
    np.testing.assert_array_equal([*parts], read(path)[0][: 5 * RATE].reshape(5, -1)[[4, 1, 3, 2]])


def test_a_file_that_was_replaced_is_decoded_again(make):
    before = read(path := make("x.m4a"), 1, 2)[0]
    make("-af volume=0.5 y.m4a").replace(path)
    assert read(path, 1, 2)[0].std() == pytest.approx(before.std() / 2, rel=0.05)


def test_every_run_is_warned_of_damage_in_a_cached_recording(make, tmp_path, caplog):
    content = (path := make("x.mp3")).read_bytes()
    path.write_bytes(content[:5000] + bytes(900) + content[5900:])
    (data := tmp_path / "data").mkdir()
    (data / "wav.scp").write_text(f"r {path}\n")
    (data / "segments").write_text("u r 1 3\n")
    for out in "ab":
        k2remos.export(data, tmp_path / out)
    assert caplog.text.count("is damaged") == 2
