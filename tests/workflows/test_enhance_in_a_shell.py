"""`enhance` on pipes and media files. FFmpeg's and Kaldi's own programs judge what it writes."""

import json
import os
import pty
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile
from click.testing import CliRunner

import k2remos
from k2remos.cli.main import main
from tests.helpers import RATE, run

ENHANCE = f"{shlex.quote(sys.executable)} -m k2remos enhance"
PICTURES = "-f lavfi -i testsrc=size=64x48:rate=10:duration=5"


def shell(line):
    command = f'ffmpeg() {{ command ffmpeg -v error "$@"; }}; {line}'
    done = subprocess.run(["bash", "-o", "pipefail", "-c", command], capture_output=True, input=b"")
    assert done.returncode == 0, done.stderr
    return done.stdout


def played(path):
    """The first sound track at 16 kHz, with each sample at its time after the first picture."""
    tracks = probe(path)["streams"]
    start = next((float(t["start_time"]) for t in tracks if t["codec_type"] == "video"), None)
    on_time = "" if start is None else "-copyts"
    fill = "" if start is None else f"-af asetpts=PTS-{start}/TB,aresample=async=1:first_pts=0"
    line = f"ffmpeg {on_time} -i {path} -map 0:a:0 {fill} -ar {RATE} -f f32le -"
    return np.frombuffer(shell(line), np.float32)


def probe(path):
    return json.loads(shell(f"ffprobe -v error -show_streams -show_chapters -of json {path}"))


def place_of(part, audio):
    """Where it fits best, and its correlation there."""
    at = int(scipy.signal.correlate(audio, part, "valid").argmax())
    return at, np.corrcoef(audio[at : at + len(part)], part)[0, 1]


@pytest.fixture(scope="module")
def start(read_speech, in_room, tmp_path_factory):
    """Three seconds in a room, and what one file to one file makes of them."""
    folder = tmp_path_factory.mktemp("shell")
    far = in_room(read_speech[0][: 3 * RATE])[0]
    soundfile.write(folder / "talk.wav", 0.5 * far / abs(far).max(), RATE)
    k2remos.enhance(folder / "talk.wav", out=folder / "dry.wav")
    return folder


@pytest.fixture(autouse=True)
def here(start, skip, tmp_path, monkeypatch):
    if not shutil.which("ffmpeg"):
        skip("FFmpeg's programs are not installed")
    monkeypatch.chdir(shutil.copytree(start, tmp_path / "here"))


def dry(dtype="float32"):
    return soundfile.read("dry.wav", dtype=dtype)[0]


def test_between_two_ffmpegs_it_gives_what_it_gives_for_files():
    piped = shell(f"ffmpeg -i talk.wav -f wav - | {ENHANCE} - --out - | ffmpeg -i - -f s16le -")
    assert piped == dry("int16").tobytes()


def test_kaldi_reads_it_as_a_pipe_in_wav_scp(kaldi):
    Path("wav.scp").write_text(f"talk {ENHANCE} talk.wav --out - |\n")
    kaldi("wav-copy scp:wav.scp ark:copy.ark", cwd=Path.cwd())
    assert Path("copy.ark").read_bytes() == b"talk " + Path("dry.wav").read_bytes()


def piped(content, *arguments):
    return CliRunner().invoke(main, ["enhance", "-", *arguments], input=content)


def test_standard_input_may_be_any_format_and_the_findings_go_to_stderr():
    done = piped(shell("ffmpeg -i talk.wav -c:a flac -f matroska -"), "--out", "-")
    assert done.stdout_bytes == Path("dry.wav").read_bytes()
    assert done.stderr.splitlines()[-1].startswith("stdin: T60 ")


def test_raw_audio_goes_in_with_its_channels_and_comes_out_mono():
    talk = soundfile.read("talk.wav", dtype="int16")[0]
    stereo, expected = np.stack([talk, talk // 2], axis=1).tobytes(), dry("int16").tobytes()
    assert piped(stereo, "--raw", "16000:2", "--out", "-").stdout_bytes == expected
    Path("talk.raw").write_bytes(stereo)
    for out in "plain", "named.wav":
        assert run("enhance", "talk.raw", "--raw", "16000:2", "--out", out).exit_code == 0
    assert Path("plain").read_bytes() == expected
    assert Path("named.wav").read_bytes() == Path("dry.wav").read_bytes()


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (b"", "--out -", "standard input: the file is empty"),
        (bytes(9000), "--out -", "standard input: not readable as audio"),
        (b"", "--raw 16000 --out -", "holds no samples"),
        (bytes(9002), "--raw 16000:2 --out -", "ends within a sample"),
        (b"RIFF1234WAVE", "--raw 16000 --out -", "has a header (wav)"),
        (bytes(9000), "--raw 16k --out -", "is not a rate in Hz"),
        (bytes(9000), "--raw 16000:0 --out -", "is not a rate in Hz"),
        (bytes(9000), "--out new.pcm", "needs --raw"),
    ],
    ids=lambda value: len(value) if isinstance(value, bytes) else None,
)
def test_bad_input_on_a_pipe_is_named_and_nothing_comes_out(content, arguments, message):
    done = piped(content, *arguments.split())
    assert done.exit_code and message in done.stderr and not done.stdout_bytes


def test_a_terminal_is_no_pipe_and_standard_input_is_not_written_over():
    def said(line, **streams):
        return subprocess.run(f"{ENHANCE} {line}", shell=True, stderr=subprocess.PIPE, **streams)

    ours, terminal = pty.openpty()
    assert b"give it a pipe" in said("talk.wav --out -", stdout=terminal).stderr
    assert b"give it audio" in said("- --out new.wav", stdin=terminal).stderr
    for descriptor in ours, terminal:
        os.close(descriptor)
    assert b"is the audio that is to be read" in said("- --out talk.wav < talk.wav").stderr


@pytest.mark.parametrize(
    ("suffix", "codec"), [("mp3", "mp3"), ("m4a", "aac"), ("ogg", "vorbis"), ("opus", "opus")]
)
def test_compressed_files_keep_the_timing_and_are_the_same_each_time(suffix, codec):
    for name in "a", "b":
        assert run("enhance", "talk.wav", "--out", f"{name}.{suffix}").exit_code == 0
    assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes()
    assert [track["codec_name"] for track in probe(f"a.{suffix}")["streams"]] == [codec]
    heard = played(f"a.{suffix}")
    assert 0 <= len(heard) - len(dry()) < (1024 if codec == "aac" else 2)
    at, correlation = place_of(dry()[RATE : 2 * RATE], heard)
    assert at == RATE and correlation > 0.98


def test_an_mp3_keeps_its_tags_in_a_folder_that_looks_like_a_url():
    shell("ffmpeg -i talk.wav -metadata title=Lecture tagged.mp3")
    done = run("enhance", "tagged.mp3", "--out", "10:30/dry.mp3")
    assert done.exit_code == 0 and "Warning" not in done.stderr
    assert b"title=Lecture" in shell("ffmpeg -i ./10:30/dry.mp3 -f ffmetadata -")


def test_a_rate_that_a_codec_lacks_becomes_the_next_one_up():
    shell("ffmpeg -i talk.wav -ar 20000 odd.wav")
    [cut] = k2remos.enhance("odd.wav", out="odd.mp3")
    assert (cut.sampling_rate, cut.duration) == (22050, 3)
    assert len(played("odd.mp3")) == 3 * RATE


GAP = "-af \"asetpts='PTS+gte(T,1.5)/TB'\""
VIDEOS = {
    "mp4": (f"{PICTURES} -i talk.wav -c:v libx264 in.mp4", "mp4"),
    "a late start": (f"{PICTURES} -itsoffset 1.5 -i talk.wav -c:v libx264 -c:a flac in.mkv", "mp4"),
    "late pictures": (
        f"-itsoffset 0.3 {PICTURES} -i talk.wav -c:v libx264 -c:a flac in.mkv",
        "mkv",
    ),
    "a gap": (f"{PICTURES} -i talk.wav {GAP} -c:v libx264 in.mp4", "mkv"),
    "a late clock": (f"{PICTURES} -i talk.wav -c:v libx264 -output_ts_offset 9 in.mov", "mov"),
    "webm": (f"{PICTURES} -i talk.wav -c:v libvpx -c:a libopus in.webm", "webm"),
    "avi": (f"{PICTURES} -i talk.wav -c:v mpeg4 -c:a pcm_s16le in.avi", "avi"),
}


@pytest.mark.parametrize("kind", VIDEOS)
def test_a_video_keeps_its_pictures_and_gets_the_dry_sound_in_step(kind):
    making, suffix = VIDEOS[kind]
    shell(f"ffmpeg {making}")
    source, out = making.split()[-1], f"out.{suffix}"
    assert run("enhance", source, "--out", out).exit_code == 0
    pictures = [shell(f"ffmpeg -i {x} -map 0:v -vsync passthrough -f md5 -") for x in (source, out)]
    assert pictures[0] == pictures[1]
    k2remos.enhance(source, out="sound.wav")
    far, clean = (next(k2remos.read_data(x)).read(RATE)[0][0] for x in (source, "sound.wav"))
    before, after = played(source), played(out)
    first = np.flatnonzero(far)[0]
    for part in slice(first + 8000, first + 20000), slice(-18000, -6000):
        at, correlation = place_of(clean[part], after)
        assert abs(at - place_of(far[part], before)[0]) <= RATE / 500 and correlation > 0.97


def test_a_video_keeps_its_rotation_languages_chapters_and_other_tracks():
    Path("words.srt").write_text("1\n00:00:01,000 --> 00:00:02,000\nHello\n")
    Path("marks").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=2\ntitle=One\n")
    shell(f"ffmpeg {PICTURES} -c:v libx264 plain.mp4")
    inputs = "-i plain.mp4 -i talk.wav -i words.srt -i marks -map 0 -map 1 -map 1 -map 2"
    tags = "-metadata:s:v rotate=90 -metadata:s:a:0 language=deu -map_chapters 3"
    shell(f"ffmpeg {inputs} -c:v copy -c:s mov_text {tags} in.mp4")
    assert run("enhance", "in.mp4", "--out", "out.mp4").exit_code == 0
    before, after = probe("in.mp4"), probe("out.mp4")
    for key in "codec_name", "side_data_list":
        assert [t.get(key) for t in after["streams"]] == [t.get(key) for t in before["streams"]]
    assert after["streams"][1]["tags"]["language"] == "deu"
    assert [chapter["tags"]["title"] for chapter in after["chapters"]] == ["One"]
    assert b"00:00:01,000 --> 00:00:02,000\nHello" in shell("ffmpeg -i out.mp4 -f srt -")
    assert "can't hold its subtitle track" in run("enhance", "in.mp4", "--out", "out.mkv").stderr


def test_a_phones_video_stays_one_that_phones_play():
    shell(f"ffmpeg {PICTURES} -i talk.wav -c:v libx265 -tag:v hvc1 in.mov")
    for out in "out.mp4", "out.mkv":
        assert run("enhance", "in.mov", "--out", out).exit_code == 0
    assert probe("out.mp4")["streams"][0]["codec_tag_string"] == "hvc1"


def test_attached_fonts_stay_in_matroska_and_are_named_elsewhere():
    font = "-attach talk.wav -metadata:s:t mimetype=font/ttf"
    shell(f"ffmpeg {PICTURES} -i talk.wav -c:v libx264 {font} in.mkv")
    assert run("enhance", "in.mkv", "--out", "out.mkv").exit_code == 0
    assert probe("out.mkv")["streams"][2]["codec_type"] == "attachment"
    done = run("enhance", "in.mkv", "--out", "out.mp4")
    assert done.exit_code == 0 and "can't hold its attachment" in done.stderr


def test_pictures_that_do_not_fit_are_refused_and_missing_ones_are_named():
    shell(f"ffmpeg {VIDEOS['mp4'][0]}")
    done = run("enhance", "in.mp4", "--out", "out.webm")
    assert done.exit_code == 1 and "in.mp4: its pictures can't be copied" in done.stderr
    assert not list(Path().glob("*.webm"))
    assert "gets only sound" in run("enhance", "talk.wav", "--out", "sound.mp4").stderr
    assert piped(Path("in.mp4").read_bytes(), "--out", "piped.mkv").exit_code == 0
    assert [t["codec_type"] for t in probe("piped.mkv")["streams"]] == ["video", "audio"]
