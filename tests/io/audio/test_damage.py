"""All of a file's audio is read, or an error or a warning says what is missing."""

import io
import os
import re
import struct

import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.io.audio.files import open_audio, wav_bytes
from tests.helpers import RATE, run
from tests.io.audio.media import PICTURES, SOUND, lag, read

JUNK = np.random.default_rng(1).bytes(20_000)
AVI = f"{PICTURES} -c:v mjpeg -c:a pcm_s16le x.avi"
MP3, BARE_MP3 = "-ar 44100 -b:a 128k x.mp3", "-ar 44100 -write_xing 0 x.mp3"


def overwrite(path, at, content):
    old = path.read_bytes()
    path.write_bytes(old[:at] + content + old[at + len(content) :])


def audio_pages(path):
    """The offsets of the Ogg pages that follow the headers, and of the file's end."""
    content = path.read_bytes()
    starts = [found.start() for found in re.finditer(rb"OggS\0.(?!\0{8})", content, re.DOTALL)]
    return [*starts, len(content)]


@pytest.mark.parametrize("making", ["x.opus", "x.ogg", "-c:a flac x.oga"])
@pytest.mark.parametrize(
    ("pages", "harm"),
    [([0], "byte"), ([2], "byte"), ([2], "header"), ([2], "missing"), ([1, 3], "byte")],
)
def test_silence_replaces_a_damaged_ogg_page(make, caplog, making, pages, harm):
    path = make(f"-page_duration 500000 {making}")
    (whole, rate), starts, content = read(path), audio_pages(path), path.read_bytes()
    for page in pages:
        if harm == "missing":
            path.write_bytes(content[: starts[page]] + content[starts[page + 1] :])
        else:
            at = starts[page] + (0 if harm == "header" else 300)
            overwrite(path, at, bytes([content[at] ^ 255]))
    ours, own_rate = read(path)
    assert (len(ours), own_rate) == (len(whole), rate)
    assert lag(whole[3 * rate : 4 * rate], ours) == pytest.approx(3 * rate, abs=1)
    assert np.mean(np.abs(ours) < 1e-6) == pytest.approx(0.1 * len(pages), abs=0.05)
    assert f"{path}: is damaged" in caplog.text
    np.testing.assert_array_equal(read(path, 3, 4)[0], ours[3 * rate : 4 * rate])


@pytest.mark.parametrize("page", [-3, -2])
def test_damage_at_the_end_of_an_ogg_file_keeps_its_length(make, caplog, page):
    path = make("x.opus")
    whole, rate = read(path)
    overwrite(path, audio_pages(path)[page] + 60, bytes(9))
    assert len(read(path)[0]) == pytest.approx(len(whole), abs=0.02 * rate)
    assert "is damaged" in caplog.text


def test_the_links_after_a_damaged_ogg_page_are_read(make):
    path = make("x.ogg")
    at = audio_pages(path)[1] + 60
    path.write_bytes(2 * path.read_bytes())
    overwrite(path, at, bytes(9))
    assert len(read(path)[0]) == 2 * len(SOUND)


def test_a_recorded_ogg_broadcast_is_not_damaged(make, caplog):
    path = make("x.opus")
    starts, content = audio_pages(path), path.read_bytes()
    path.write_bytes(content[: starts[0]] + content[starts[2] :])
    assert len(read(path)[0]) == pytest.approx(3 * RATE, abs=0.02 * RATE) and not caplog.text


@pytest.mark.parametrize("junk", [JUNK[:400], bytes(4096)], ids=["noise", "zeros"])
@pytest.mark.parametrize(
    ("making", "tolerance"),
    [
        (MP3, 0),
        (BARE_MP3, 0),
        ("-ar 48000 x.ac3", 0),
        ("-q:a 4 x.mp3", 0.15),  # With a variable bit rate, the loss is only estimated.
        ("x.aac", 0.15),
        ("-c:a aac x.ts", 0.001),
        ("-c:a libopus -cluster_time_limit 500 x.webm", 0.005),
    ],
)
def test_bad_bytes_are_named_and_later_sound_keeps_its_time(make, caplog, making, tolerance, junk):
    path = make(making)
    whole, rate = read(path)
    overwrite(path, path.stat().st_size // 3, junk)
    found = lag(whole[4 * rate : 9 * rate // 2], read(path)[0])
    assert found == pytest.approx(4 * rate, abs=tolerance * rate)
    assert str(path) in caplog.text and "silence" in caplog.text


def test_a_lost_avi_chunk_is_named(make, caplog):
    path = make(AVI)
    overwrite(path, path.read_bytes().index(b"01wb", path.stat().st_size // 2), bytes(8))
    assert len(read(path)[0]) < len(SOUND) and "of the 5.00 s that it states" in caplog.text


def test_each_damaged_file_of_a_folder_is_named(make, tmp_path):
    path = make(MP3)
    overwrite(path, 30_000, JUNK[:900])
    path.with_name("y.mp3").write_bytes(path.read_bytes())
    done = run("export", tmp_path, "--out", tmp_path / ".data")
    assert done.exit_code == 0 and done.stderr.count("is damaged, first near 1.8 s") == 2


@pytest.mark.parametrize("making", ["x.wv", "x.tta", "-c:a flac x.mka"])
def test_a_lossless_file_with_a_wrong_checksum_fails(make, making):
    path = make(making)
    overwrite(path, path.stat().st_size // 2, JUNK[:4])
    with pytest.raises(k2remos.InputError, match="damaged"):
        read(path)


@pytest.mark.parametrize("making", [AVI, f"{PICTURES} x.ogv", "x.wma", "-c:a aac x.flv", MP3])
@pytest.mark.parametrize("share", [0.5, 0.98])
def test_a_truncated_file_fails(make, making, share):
    path = make(making)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(k2remos.InputError, match="truncated"):
        read(path)


def ape_tag(content):
    header, footer = (
        b"APETAGEX" + struct.pack("<4I8x", 2000, len(content) + 32, 1, flags)
        for flags in (0xA0000000, 0x80000000)
    )
    return header + content + footer


@pytest.mark.parametrize("making", [MP3, BARE_MP3, "x.aac"])
@pytest.mark.parametrize(
    "trailer",
    [b"TAG" + b"x" * 125, ape_tag(JUNK), bytes(3000), b"LYRICSBEGIN" + b"x" * 999 + b"LYRICS200"],
    ids=["ID3", "APE", "padding", "lyrics"],
)
def test_tags_after_the_frames_are_neither_sound_nor_damage(make, caplog, making, trailer):
    path = make(making)
    whole = read(path)[0]
    path.write_bytes(path.read_bytes() + trailer)
    np.testing.assert_array_equal(read(path)[0], whole)
    assert not caplog.text


@pytest.mark.parametrize("suffix", ["avi", "wmv"])
def test_sound_that_ends_before_the_pictures_is_not_damaged(make, caplog, suffix):
    path = make(f"-f lavfi -i color=size=32x32:duration=7 x.{suffix}")
    assert len(read(path)[0]) == pytest.approx(len(SOUND), abs=0.1 * RATE) and not caplog.text


@pytest.mark.parametrize(
    "making",
    [
        *["x.m4a", "-movflags faststart x.m4a", "-movflags frag_keyframe+empty_moov x.m4a"],
        *["x.aiff", "-rf64 always x.wav", "x.w64", "x.caf", "x.au", "x.wma", "x.tta"],
        *["-c:a aac x.flv", "-c:a libopus x.webm", AVI, BARE_MP3],
        *["-f wav piped", "-f wav -rf64 always piped", "-f aiff piped", "-f matroska piped"],
    ],
)
def test_every_part_of_a_joined_file_is_read(make, caplog, making):
    path = make(making)
    once = read(path)[0]
    path.write_bytes(3 * path.read_bytes())
    ours = read(path)[0]
    assert len(ours) == 3 * len(once) > 2.9 * len(SOUND) and not caplog.text
    np.testing.assert_allclose(ours[-len(once) // 2 :], once[-len(once) // 2 :], atol=1e-6)


def test_joined_files_may_differ_in_format(make, tmp_path):
    parts = [make(making) for making in ("x.aiff", "x.m4a", "x.wav", MP3, "x.flac")]
    (tmp_path / "all").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert len(read(tmp_path / "all")[0]) == pytest.approx(5 * len(SOUND), abs=1024)


def test_samples_after_an_aiff_files_stated_end_are_named(make, caplog):
    path = make("x.aiff")
    path.write_bytes(path.read_bytes() + JUNK)
    assert len(read(path)[0]) == len(SOUND) and "20000 bytes follow the end" in caplog.text


@pytest.mark.parametrize("placeholder", [0, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wav_with_a_placeholder_is_read_beyond_4_gib(tmp_path, monkeypatch, caplog, placeholder):
    monkeypatch.setattr("k2remos.io.audio.joined._find", lambda *_: None)  # It takes seconds.
    content, seconds = wav_bytes(SOUND, RATE, np.int16), 140_000
    length = struct.pack("<I", placeholder)
    with (path := tmp_path / "long.wav").open("wb") as file:  # The file is sparse.
        file.write(content[:4] + length + content[8:40] + length)
        file.seek(44 + 2 * RATE * seconds)
        file.write(content[44:])
    expected = soundfile.read(io.BytesIO(content), dtype="float32")[0]
    np.testing.assert_array_equal(read(path, seconds)[0], expected)
    with open_audio(path) as stream:
        assert stream.length == seconds * RATE + len(SOUND) and not caplog.text


def test_a_folder_scan_reports_broken_videos_and_finds_old_quicktime(make, tmp_path):
    path = make("x.mov")
    path.with_name("old").write_bytes(path.read_bytes().replace(b"ftyp", b"free", 1))
    path.rename(tmp_path / ".hidden")
    for name in "a.mp4", "b.MKV", "c.ts":
        (tmp_path / name).touch()
    (tmp_path / "script.ts").write_text("let free = 1;\n")
    (tmp_path / "notes.txt").write_text("The free software\n")
    done = run("export", tmp_path, "--out", tmp_path / ".data")
    failed = re.findall(r"Error: (\w+): .*the file is empty", done.stderr)
    assert (done.exit_code, failed) == (1, ["a", "b", "c"])
    assert (tmp_path / ".data/wav.scp").read_text().split()[::2] == ["old"]
