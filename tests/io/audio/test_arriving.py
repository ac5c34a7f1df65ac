"""A pipe gives all of its audio, however it is split, joined or paused."""

import io
import os
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from k2remos.io.audio.arriving import ArrivingSource
from k2remos.io.audio.output import AudioOutput
from k2remos.io.audio.raw import RawFormat, pcm
from k2remos.io.audio.stdin import StdinSource
from k2remos.io.audio.stream import AudioStream
from tests.helpers import RATE

# Some of the samples spell the start of a WAV signature.
SAMPLES = np.frombuffer(b"RIFF" + np.random.default_rng(0).bytes(2000) + b"RI", "<i2") / 32768


def encoded(kind="WAV", subtype="PCM_16"):
    soundfile.write(file := io.BytesIO(), SAMPLES, RATE, subtype, format=kind)
    return file.getvalue()


def pausing(*pieces):
    """The non-blocking end of a pipe whose writer pauses before each piece."""
    ours, theirs = os.pipe()
    os.set_blocking(ours, False)

    def write():
        with io.FileIO(theirs, "w") as pipe:
            for piece in pieces:
                time.sleep(0.01)
                pipe.write(piece)

    threading.Thread(target=write, daemon=True).start()
    return io.BufferedReader(io.FileIO(ours))


def streamed(*pieces, raw=None):
    with pausing(*pieces) as pipe, ArrivingSource(pipe.fileno(), "x", raw).open() as stream:
        return stream.read()[0]


WAV = encoded()
FIRST_PARTS = {
    "plain": WAV,
    "24 bits with a pad byte": encoded(subtype="PCM_24"),
    "metadata": WAV + b"LIST\5\0\0\0INFO?\0" + b"TAG" + bytes(125),
    "length 0": WAV[:4] + bytes(4) + WAV[8:40] + bytes(4) + WAV[44:],
    "maximal length": WAV[:4] + b"\xff" * 4 + WAV[8:40] + b"\xff" * 4 + WAV[44:],
}


@pytest.mark.parametrize("kind", FIRST_PARTS)
@pytest.mark.parametrize("split", [0, 2, 9])
def test_joined_wavs_are_streamed_without_their_headers(caplog, kind, split):
    found = streamed(FIRST_PARTS[kind] + WAV[:split], WAV[split:] + WAV)
    np.testing.assert_array_equal(found, np.tile(SAMPLES, 3))
    assert not caplog.text


@pytest.mark.parametrize("kind", ["plain", "metadata"])
def test_another_format_may_follow_a_wav(kind):
    found = streamed(FIRST_PARTS[kind], encoded("FLAC"))
    np.testing.assert_array_equal(found, np.tile(SAMPLES, 2))


def test_a_pause_in_non_blocking_input_is_not_its_end(monkeypatch):
    with pausing(WAV[:7], WAV[7:999], WAV[999:]) as pipe:
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe, isatty=pipe.isatty))
        source = StdinSource()
        with source.open() as stream:
            np.testing.assert_array_equal(stream.read()[0], SAMPLES)
    np.testing.assert_array_equal(streamed(WAV[:7], WAV[7:999], WAV[999:]), SAMPLES)
    raw = streamed(WAV[44:999], WAV[999:], raw=RawFormat(RATE))
    np.testing.assert_array_equal(raw, SAMPLES)


@pytest.mark.parametrize("method", ["write", "pass_on"])
def test_a_slow_reader_of_non_blocking_output_gets_all_of_it(monkeypatch, method):
    (theirs, ours), heard, sound = os.pipe(), [], np.tile(0.5 * SAMPLES, (1, 200))
    os.set_blocking(ours, False)
    with io.FileIO(theirs) as pipe:
        (reader := threading.Timer(0.05, lambda: heard.append(pipe.readall()))).start()
        with io.BufferedWriter(io.FileIO(ours, "w")) as out:
            monkeypatch.setattr(sys, "stdout", SimpleNamespace(buffer=out))
            getattr(AudioOutput(None, ".raw"), method)(AudioStream(RATE, [sound]))
        reader.join()
    assert heard == [pcm(sound)]
