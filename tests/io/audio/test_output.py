"""What an output file copies from the input stays as it was. FFmpeg's programs are the judge."""

import os
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import k2remos
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.output import AudioOutput, Original
from k2remos.io.audio.stream import AudioStream
from tests.helpers import RATE
from tests.io.audio.media import PICTURES, SOUND, ffmpeg, lag, probe, read

TAGS = {"title": "Hörsaal", "artist": "Faculty", "date": "2020"}
CHAPTERS = [(0.0, "One"), (2.25, "Two")]
H264 = f"{PICTURES} -c:v libx264 -pix_fmt yuv420p"


def copy(source, name):
    """Write the source's own sound as `enhance` would."""
    out, original = source.parent / name, Original(partial(source.open, "rb"), str(source))
    with open_audio(source) as stream:
        AudioOutput.named(out).write(stream, original)
    return out


def pictures(path):
    return ffmpeg(f"-i {path} -map 0:V -vsync passthrough -f md5 -")


@pytest.fixture(scope="module")
def extras(tmp_path_factory):
    """The folder with a cover, and with tags and chapters in FFmpeg's text format."""
    folder = tmp_path_factory.mktemp("extras")
    lines = [";FFMETADATA1", *map("=".join, TAGS.items()), "REPLAYGAIN_TRACK_GAIN=-3 dB"]
    for (start, title), end in zip(CHAPTERS, (2.25, 5), strict=True):
        lines += ["[CHAPTER]", "TIMEBASE=1/100", f"START={100 * start:.0f}", f"END={100 * end:.0f}"]
        lines.append(f"title={title}")
    (folder / "tags").write_text("\n".join(lines) + "\n", "utf-8")
    return folder


@pytest.fixture
def tagged(make, extras):
    if not (cover := extras / "cover.jpg").exists():
        ffmpeg(f"-f lavfi -i color=size=32x32 -frames:v 1 {cover}")

    def tagged(suffix):
        tags = f"-i {extras}/tags -map_metadata 1 -map_chapters 1"
        if suffix == "mkv":
            attached = f"-attach {cover} -metadata:s:t mimetype=image/jpeg"
            return make(f"-i {extras}/tags {H264} -map_metadata 1 {attached} x.mkv")
        tags = tags.replace("tags ", f"tags -i {cover} ", 1)
        return make(f"{tags} -map 0 -map 2 -c:v copy -disposition:v attached_pic x.{suffix}")

    return tagged


def assert_tagged(path, extras):
    found = probe(path)
    tags = found["format"].get("tags", {}) | found["streams"][0].get("tags", {})
    tags = {key.lower(): value for key, value in tags.items()}
    assert TAGS.items() <= tags.items() and "replaygain_track_gain" not in tags
    assert [(float(c["start_time"]), c["tags"]["title"]) for c in found["chapters"]] == CHAPTERS
    [index] = [track["index"] for track in found["streams"] if track["disposition"]["attached_pic"]]
    cover = ffmpeg(f"-i {path} -map 0:{index} -c copy -f image2pipe -")
    assert cover == (extras / "cover.jpg").read_bytes()


def test_tags_cover_and_chapters_pass_through_every_audio_format(tagged, extras, caplog):
    path = tagged("mp3")
    for suffix in "flac", "ogg", "opus", "m4a", "mp3":
        assert_tagged(path := copy(path, f"out.{suffix}"), extras)
    assert not caplog.text


@pytest.mark.parametrize("suffix", ["mkv", "mp4"])
def test_a_video_keeps_its_cover(tagged, extras, caplog, suffix):
    source = tagged("mkv")
    assert_tagged(out := copy(source, f"out.{suffix}"), extras)
    assert pictures(out) == pictures(source) and not caplog.text


def test_what_a_format_does_not_keep_is_named(tagged, caplog):
    out = copy(tagged("mp3"), "out.wav")
    assert probe(out)["format"]["tags"] == TAGS
    assert "out.wav doesn't keep the input's cover, chapters" in caplog.text


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg"])
def test_tags_change_no_sample(make, suffix):
    plain = copy(make("-t 1.2345 x.wav"), f"plain.{suffix}")
    out = copy(make("-t 1.2345 -metadata title=x y.wav"), f"out.{suffix}")
    np.testing.assert_array_equal(read(out)[0], read(plain)[0])
    assert b"x" in out.read_bytes()[:200] and len(list(out.parent.iterdir())) == 4


@pytest.mark.parametrize("source", ["mp4", "mkv"])
def test_a_video_keeps_the_aspect_ratio_that_its_container_states(make, tmp_path, caplog, source):
    square, wide = make(f"{H264} x.mp4"), tmp_path / f"wide.{source}"
    ffmpeg(f"-i {square} -map 0:a -map 0:v -c copy -aspect 16:9 -metadata:s:v title=Hall {wide}")
    for suffix in "mov", "mkv":
        picture = probe(out := copy(wide, f"out.{suffix}"))["streams"][1]
        assert picture["display_aspect_ratio"] == "16:9"
    assert picture["tags"].get("title") == ("Hall" if source == "mkv" else None)
    assert pictures(out) == pictures(wide) and not caplog.text


def test_an_aspect_ratio_that_avi_loses_is_named(make, tmp_path, caplog):
    ffmpeg(f"-i {make(f'{H264} x.mp4')} -c copy -aspect 16:9 {tmp_path}/wide.mp4")
    copy(tmp_path / "wide.mp4", "out.avi")
    assert "its aspect ratio can't be copied" in caplog.text


def test_prores_4444_keeps_its_label(make):
    path = make(f"{PICTURES} -t 1 -c:v prores_ks -profile:v 4444 -pix_fmt yuva444p10le x.mov")
    for suffix in "mkv", "mov":
        path = copy(path, f"out.{suffix}")
        assert probe(path)["streams"][0]["codec_tag_string"] == "ap4h"


@pytest.mark.parametrize(
    "making", [f"{H264} -c:a aac x.ts", f"-itsoffset 0.6 {PICTURES} -c:v mpeg4 -c:a aac x.ts"]
)
def test_a_broadcast_stays_in_step_in_avi(make, making):
    def sound_after_first_picture(path):
        entries = "-select_streams v -show_entries frame=best_effort_timestamp_time -of csv=p=0"
        times = subprocess.check_output(["ffprobe", "-v", "error", *entries.split(), path])
        fill = f"asetpts=PTS-{float(times.split()[0].strip(b','))}/TB,aresample=first_pts=0"
        heard = ffmpeg(f"-copyts -i {path} -af {fill}:async=1:min_hard_comp=0.001 -f f32le -")
        return lag(SOUND[2 * RATE : 3 * RATE], np.frombuffer(heard, np.float32)) / RATE

    source = make(making)
    expected = sound_after_first_picture(source)
    assert sound_after_first_picture(copy(source, "out.avi")) == pytest.approx(expected, abs=0.005)


def test_pictures_that_were_trimmed_away_never_show(make, tmp_path):
    trimmed = tmp_path / "trimmed.mp4"
    ffmpeg(f"-ss 2.35 -i {make(f'{H264} x.mp4')} -c copy {trimmed}")
    assert pictures(copy(trimmed, "out.mp4")) == pictures(trimmed)
    with pytest.raises(k2remos.InputError, match="would show those that were trimmed away"):
        copy(trimmed, "out.mkv")
    assert not list(tmp_path.glob("*.mkv"))


def test_pictures_that_are_hidden_at_the_end_are_left_out(make):
    path = make(f"{H264} -bf 0 x.mp4")
    content, whole = path.read_bytes(), pictures(path)
    at = content.index(b"elst") + 12  # The duration of the pictures' edit, in milliseconds.
    path.write_bytes(content[:at] + (3000).to_bytes(4, "big") + content[at + 4 :])
    assert pictures(copy(path, "out.mkv")) == pictures(path) != whole


@pytest.mark.parametrize(("name", "clock"), [("x.mp4", 0), ("x.ts", 0), ("x.ts", 60)])
def test_the_pictures_of_joined_videos_are_refused(make, name, clock):
    second = make(f"{H264} {f'-output_ts_offset {clock} ' * bool(clock)}{name}").read_bytes()
    path = make(f"{H264} {name}")
    path.write_bytes(path.read_bytes() + second)
    with pytest.raises(k2remos.InputError, match="several videos"):
        copy(path, "out.mp4")


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3", "mkv"])
@pytest.mark.parametrize("folder", ["10:30", os.fsdecode(b"caf\xe9")], ids=["colon", "Latin-1"])
def test_a_folder_may_have_any_name(tmp_path, monkeypatch, caplog, folder, suffix):
    caplog.set_level("ERROR", "k2remos")  # pytest-xdist can't send a log that names the folder.
    monkeypatch.chdir(tmp_path)
    AudioOutput.named(out := Path(folder, f"dry.{suffix}")).write(AudioStream(RATE, [SOUND[None]]))
    assert len(read(out)[0]) == len(SOUND)
