"""Synthetic connected digits in the TIDIGITS layout, so that the recipe runs with no corpus."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.corpora.common import Parts, Request
from k2remos.corpora.tidigits import WORDS, prepare_tidigits
from k2remos.errors import require
from k2remos.io.audio.files import read_audio, resample, write_wav
from k2remos.runtime.seeds import generator

RATE = 16_000
# espeak-ng's voice variants, without those that whisper, echo or imitate a robot.
VOICES = {
    "man": "m1 m3 m4 m5 m6 m7 m8 Andy Denis Diogo Gene Henrique Hugo Lee Mario Michael Mike "
    "antonio boris david ed gustave iven john max michel miguel norbert pablo paul rob robert",
    "woman": "f1 f2 f3 f4 f5 Andrea Annie anika aunty belinda linda steph",
}
UTTERANCES_PER_VOICE = 8
_BACKGROUND_DB = -50  # Real pauses are not digitally silent.


def prepare_demo(request: Request) -> Parts:
    tree = request.out / "tidigits"
    with tempfile.TemporaryDirectory() as scratch:
        orders = dict(_orders(request.seed))
        for number, order in enumerate(orders.values()):
            order["path"] = f"{scratch}/{number}.wav"
        command = [sys.executable, str(Path(__file__).with_name("espeak.py"))]
        text = json.dumps(list(orders.values()))
        done = subprocess.run(command, input=text, text=True, capture_output=True)
        require(done.returncode == 0, f"espeak-ng could not speak the demo: {done.stderr.strip()}")
        for stale in tree.glob("*/*/*/*.wav"):  # Another seed's utterances.
            if stale.relative_to(tree).as_posix() not in orders:
                stale.unlink()
        for name, order in orders.items():
            _record(order["path"], tree / name, generator(request.seed, name))
    return prepare_tidigits(replace(request, corpus_dir=tree, subset="adults"))


def _orders(seed: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each utterance's file name in the corpus, and the order for espeak.py to speak it."""
    for group, voices in VOICES.items():
        for rank, voice in enumerate(voices.split()):
            random = generator(seed, voice)
            part = "test" if rank % 4 == 3 else "train"
            for _ in range(UTTERANCES_PER_VOICE):
                digits = "".join(random.choice(list(WORDS), random.integers(2, 8)))
                yield (
                    f"{part}/{group}/{voice.lower()}/{digits}a.wav",
                    {
                        "voice": f"en-us+{voice}",
                        "text": " ".join(WORDS[digit] for digit in digits),
                        "speed": int(random.integers(130, 175)),
                        "pitch": int(random.integers(35, 65)),
                    },
                )


def _record(spoken: str, path: Path, random: np.random.Generator) -> None:
    """Write synthesised speech to `path`, with the pauses and faint noise of a studio recording."""
    speech = resample(*read_audio(spoken), RATE)
    samples = np.pad(speech, ((0, 0), (int(random.uniform(0.25, 0.4) * RATE), RATE // 10)))
    samples += random.normal(0, speech.std() * 10 ** (_BACKGROUND_DB / 20), samples.shape)
    write_wav(path, samples, RATE, np.int16)
