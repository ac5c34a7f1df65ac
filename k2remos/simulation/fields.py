"""Noise as a room's microphones hear it: from one place, or from all sides."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from k2remos.errors import require
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Samples, floats
from k2remos.simulation.noise import Noise
from k2remos.simulation.pool import Pool
from k2remos.simulation.rirs import EARLY_SECONDS, Rir, convolve

FIELDS = "independent", "directional", "diffuse"
_DIFFUSE_SOURCES = 4


@dataclass(frozen=True)
class Field:
    """Attributes:
    rirs: the places that the noise may come from.
    by_folder: whether only those beside the talker's response are in the talker's room.
    """

    is_diffuse: bool
    rirs: Pool[Rir]
    by_folder: bool

    def around(self, talker: Utterance, random: np.random.Generator, rate: int) -> "Sources":
        """The noise's sources in the room of the response `talker`."""
        room = [
            index
            for index, stored in enumerate(self.rirs.sounds)
            if not self.by_folder or Path(stored.place).parent == Path(talker.place).parent
        ]
        if self.is_diffuse:
            chosen = np.resize(random.permutation(room), _DIFFUSE_SOURCES)
            return Sources([_late_part(self.rirs.load(index, rate)) for index in chosen])
        others = [index for index in room if not _same(self.rirs.sounds[index], talker)]
        require(
            others,
            f"{talker.place}: directional noise needs a second response of this room, "
            "beside this one or in --noise-rirs",
        )
        return Sources([self.rirs.load(random.choice(others), rate)])


def _same(a: Utterance, b: Utterance) -> bool:
    return a.id == b.id and Path(a.place).resolve() == Path(b.place).resolve()


def _late_part(rir: Rir) -> Rir:
    """It comes from all sides, and so has the coherence that diffuse sound has at this array."""
    late = rir.taps[:, rir.onset + round(EARLY_SECONDS * rir.rate) :]
    require(late[0].any(), f"the response {rir.name} has no late sound to make noise diffuse with")
    return Rir(rir.name, late / np.linalg.norm(late[0]), 0, rir.rate)


@dataclass(frozen=True)
class Sources:
    rirs: list[Rir]

    def playing(self, noise: Noise) -> Noise:
        """Each plays its own excerpt, and has done so for a while."""

        def draw(random: np.random.Generator, shape: tuple[int, ...], rate: int) -> Samples:
            (microphones, length), heard = shape, np.zeros(shape)
            for rir in self.rirs:
                channels, lead = rir.taps.shape
                require(
                    channels >= microphones,
                    f"the noise's response {rir.name} has {channels} of the talker's "
                    f"{microphones} microphones",
                )
                [excerpt] = noise(random, (1, lead + length), rate)
                heard += convolve(excerpt, rir.taps[:microphones])[:, lead : lead + length]
            return floats(heard)

        return draw
