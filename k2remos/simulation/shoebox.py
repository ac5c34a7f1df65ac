"""Simulate shoebox rooms with pyroomacoustics, for a recipe run without measured RIRs."""

from pathlib import Path

import numpy as np
import pyroomacoustics

from k2remos.io.audio.files import write_wav
from k2remos.runtime.arrays import Samples
from k2remos.runtime.seeds import generator

RATE = 16_000
# Each room's size in metres, and its Sabine reverberation time in seconds.
ROOMS = {"small": ((5.0, 4.0, 2.8), 0.35), "large": ((10.0, 7.5, 3.8), 0.65)}
POSITIONS = {"train": 3, "test": 2}
_MICROPHONE_SPACING = 0.15


def write_rooms(folder: Path, seed: int) -> None:
    """Write `<room>/{train,test}/position<n>.wav`, each with two microphones."""
    pyroomacoustics.constants.set("num_threads", 1)  # Its sums depend on the number of threads.
    for room, (size, t60) in ROOMS.items():
        for part, count in POSITIONS.items():
            for position in range(count):
                taps = _response(size, t60, generator(seed, room, part, str(position)))
                write_wav(folder / room / part / f"position{position}.wav", taps, RATE)


def _response(size: tuple[float, ...], t60: float, random: np.random.Generator) -> Samples:
    absorption, order = pyroomacoustics.inverse_sabine(t60, size)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, RATE, materials=walls, max_order=order)
    room.add_source([size[0] * random.uniform(0.55, 0.7), size[1] * random.uniform(0.3, 0.7), 1.5])
    for offset in 0, _MICROPHONE_SPACING:
        room.add_microphone([size[0] * 0.3, size[1] * 0.45 + offset, 1.2])
    room.compute_rir()
    length = min(len(microphone[0]) for microphone in room.rir)
    return np.stack([microphone[0][:length] for microphone in room.rir])
