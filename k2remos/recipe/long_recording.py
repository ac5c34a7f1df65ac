"""Make one long test recording, whose speaker, room and level change at each turn."""

from itertools import chain, groupby, zip_longest
from pathlib import Path

import numpy as np
from lhotse import Recording, SupervisionSegment
from lhotse.utils import fastcopy

from k2remos.data import read_data
from k2remos.errors import OnError
from k2remos.io.audio.files import write_wav
from k2remos.io.data import Data
from k2remos.io.manifests import write_manifest
from k2remos.runtime.seeds import generator

_RATE, _LEVEL, _QUIETEST_DB = 16_000, 0.03, -15


def join(out: Path, on_error: OnError, rooms: list[Data], seed: int) -> None:
    """Write the recording, and a manifest of one cut with a supervision for each turn.

    Args:
        rooms: for each room, the same utterances with that room's reverberation.
    """
    versions = [{utterance.id: utterance for utterance in read_data(room)} for room in rooms]
    by_speaker = sorted(versions[0].values(), key=lambda utterance: utterance.speaker or "")
    speakers = [list(own) for _, own in groupby(by_speaker, lambda utterance: utterance.speaker)]
    segments, turns, start = [], [], 0
    for turn, utterance in enumerate(filter(None, chain(*zip_longest(*speakers)))):
        samples = versions[turn % len(versions)][utterance.id].read(_RATE)[0][0]
        decibels = generator(seed, "level", utterance.id).uniform(_QUIETEST_DB, 0)
        segments.append(samples * (_LEVEL * 10 ** (decibels / 20) / samples.std()))
        span = utterance.id, "long", start / _RATE, len(samples) / _RATE
        text = " ".join(utterance.transcript())
        turns.append(SupervisionSegment(*span, text=text, speaker=utterance.speaker))
        start += len(samples)
    path = out.with_suffix(".wav")
    write_wav(path, np.concatenate(segments), _RATE)
    cut = fastcopy(Recording.from_file(path.absolute(), "long").to_cut(), supervisions=turns)
    write_manifest(out, [cut])
