"""Test files that FFmpeg's own programs make and judge."""

import json
import shlex
import subprocess

import numpy as np
import scipy.signal

from k2remos.io.audio.files import open_audio
from tests.helpers import RATE

SECONDS = 5
SOUND = scipy.signal.lfilter(
    *scipy.signal.butter(4, 0.25), np.random.default_rng(0).normal(0, 0.2, SECONDS * RATE)
)
PICTURES = f"-f lavfi -i testsrc=size=64x48:rate=10:duration={SECONDS}"


def ffmpeg(arguments):
    command = ["ffmpeg", "-nostdin", "-v", "error", "-y", *shlex.split(arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def probe(path):
    parts = ["-show_format", "-show_streams", "-show_chapters"]
    command = ["ffprobe", "-v", "error", "-of", "json", *parts, f"file:{path}"]
    return json.loads(subprocess.check_output(command))


def read(path, *times):
    """The first channel, and its rate."""
    with open_audio(path, *times) as stream:
        return stream.read()[0], stream.rate


def lag(part, audio):
    """The sample of `audio` at which `part` begins."""
    at = int(scipy.signal.correlate(audio, part, "valid").argmax())
    assert np.corrcoef(audio[at : at + len(part)], part)[0, 1] > 0.8
    return at
