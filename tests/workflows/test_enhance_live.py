"""`enhance --live`, on files and in real pipes."""

import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.io.audio.arriving import ArrivingSource
from k2remos.io.audio.raw import RawFormat, pcm
from tests.frontend.test_live import live
from tests.helpers import RATE, run, write_data_dir

LIVE = sys.executable, "-m", "k2remos", "enhance", "-", "--live", "--out", "-"
MODEL = Path(__file__).parents[1] / "fixtures/v1/log24.npz"
PIPES = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)


@pytest.fixture(scope="module")
def far(read_speech, in_room):
    heard = in_room(read_speech[0][: 3 * RATE])[0]
    return np.frombuffer(pcm(0.3 * heard / abs(heard).max()), np.int16)


def test_a_data_dir_gets_the_streams_audio_in_time_whatever_the_workers(far, tmp_path):
    corpus = {key: (far[:length] / 32768, RATE, "a") for key, length in (("a", 10**9), ("b", 99))}
    folder = write_data_dir(tmp_path / "far", corpus)
    for nj in 1, 2:
        done = run("enhance", folder, "--live", "--nj", nj, "--out", tmp_path / "dry")
        assert done.exit_code == 0, done.stderr
        found = soundfile.read(tmp_path / "dry/audio/a.wav", dtype="int16")[0]
        np.testing.assert_array_equal(found, live(far))
    assert soundfile.info(tmp_path / "dry/audio/b.wav").frames == 99
    assert float((tmp_path / "dry/report.tsv").read_text().splitlines()[1].split()[2]) > 0.3


def test_a_pipe_gets_its_audio_before_the_input_ends(far):
    with subprocess.Popen([*LIVE, "--raw", str(RATE)], bufsize=0, **PIPES) as process:
        out, found = io.BufferedReader(process.stdout), b""
        for count, chunk in enumerate(far.reshape(-1, 1600), 1):
            process.stdin.write(chunk.tobytes())
            found += out.read(max(2 * (1600 * count - 2048) - len(found), 0))
        process.stdin.close()
        assert found + out.read() == live(far).tobytes()
        assert process.wait() == 0 and b"dB removed" in process.stderr.read()


def test_it_ends_quietly_when_no_one_reads(far):
    with subprocess.Popen([*LIVE, "-q", "--raw", str(RATE)], bufsize=0, **PIPES) as process:
        process.stdout.close()
        process.stdin.write(far[:RATE].tobytes())
        assert (process.wait(), process.stderr.read()) == (0, b"")


def test_ffmpeg_feeds_it_and_reads_it(far, skip):
    if subprocess.run(["sh", "-c", "command -v ffmpeg"], capture_output=True).returncode:
        skip("needs FFmpeg's program")
    feed, read = f"-f s16le -ar {RATE} -i - -f wav -", "-i - -f s16le -"
    line = f'ffmpeg -v error {feed} | "$@" | ffmpeg -v error {read}'
    command = "bash", "-o", "pipefail", "-c", line, "-", *LIVE
    assert subprocess.check_output(command, input=far.tobytes()) == live(far).tobytes()


def arriving(content, tmp_path, raw=None):
    """Through a named pipe, in writes that split samples."""

    def write():
        with (tmp_path / "pipe").open("wb", buffering=0) as pipe:
            pipe.writelines(content[at : at + 7] for at in range(0, len(content), 7))

    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=write, daemon=True).start()
    with ArrivingSource(tmp_path / "pipe", "the pipe", raw).open() as stream:
        return stream.read(), stream.rate


def file_of(subtype, kind="WAV"):
    file, samples = io.BytesIO(), np.random.default_rng(0).uniform(-1, 1, (101, 3))
    soundfile.write(file, samples, 8000, subtype, format=kind)
    return file.getvalue()


@pytest.mark.parametrize("after", [b"", b"LIST\4\0\0\0INFO"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT", "ULAW"])
def test_wav_in_a_pipe_is_read_as_its_file_is(subtype, after, tmp_path, caplog):
    samples, rate = arriving(file_of(subtype) + after, tmp_path)
    np.testing.assert_array_equal(
        samples.T, soundfile.read(io.BytesIO(file_of(subtype)), dtype="f4")[0]
    )
    assert rate == 8000 and not caplog.text


def test_any_metadata_that_the_header_counts_in_is_no_sound(tmp_path):
    content = file_of("PCM_16") + b"_PMX\x0c\0\0\0<x:xmpmeta/>"
    content = b"RIFF" + (len(content) - 8).to_bytes(4, "little") + content[8:]
    assert arriving(content, tmp_path)[0].shape == (3, 101)


def test_surround_sound_is_warned_of(tmp_path, caplog):
    soundfile.write(file := io.BytesIO(), np.zeros((9, 6)), RATE, format="WAVEX")
    assert arriving(file.getvalue(), tmp_path)[0].shape == (6, 9)
    assert "--channel 2 has the dialogue" in caplog.text


def test_clipping_is_warned_of(far, tmp_path):
    soundfile.write(tmp_path / "loud.wav", np.float32(far[:RATE]), RATE, "FLOAT")
    assert "is clipped" in run("enhance", tmp_path / "loud.wav", "--live", "--out", "-").stderr


@pytest.mark.parametrize("claimed", [0, 60, 0x7FFFFFFF])
def test_a_wrong_length_in_the_header_loses_nothing(claimed, tmp_path):
    content = file_of("PCM_16")
    content = content[:40] + claimed.to_bytes(4, "little") + content[44:]
    assert arriving(content, tmp_path)[0].shape == (3, 101)


def test_another_format_is_read_whole_with_a_warning(tmp_path, caplog):
    assert arriving(file_of("PCM_16", "FLAC"), tmp_path)[0].shape == (3, 101)
    assert "read to its end first" in caplog.text


def test_a_last_part_of_a_sample_is_named(tmp_path, caplog):
    assert arriving(bytes(403), tmp_path, RawFormat(RATE, 2))[0].shape == (2, 100)
    assert "ends within a sample" in caplog.text


@pytest.mark.parametrize(("content", "message"), [(b"", "no samples"), (b"RIFF0000WAVE", "header")])
def test_raw_input_that_is_none_is_refused(content, message, tmp_path):
    with pytest.raises(k2remos.InputError, match=message):
        arriving(content, tmp_path, RawFormat(RATE))


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--latency 0.2", "give --live"), (f"--live --model {MODEL} --room auto", "takes no --model")],
)
def test_flags_that_do_not_go_together_are_refused(flags, message):
    done = run("enhance", "-", "--out", "dry.wav", *flags.split())
    assert done.exit_code and message in done.stderr
