"""Noise that is played in the room: from one position (directional) or all sides (diffuse)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from k2remos.errors import require
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Samples, floats
from k2remos.simulation.noise import Noise
from k2remos.simulation.rirs import EARLY_SECONDS, Rir, convolve
from k2remos.simulation.sounds import Pool, Sound

FIELDS = "independent", "directional", "diffuse"
_DIFFUSE_SOURCES = 4


@dataclass(frozen=True)
class NoiseField:
    """Where in the room the noise comes from.

    Attributes:
        name: "directional" or "diffuse".
        rirs: the RIRs of the positions that the noise may come from.
        by_folder: whether only the RIRs in the same folder as the talker's RIR belong to its room.
    """

    name: str
    rirs: Pool
    by_folder: bool

    def around(self, talker: Utterance, random: np.random.Generator) -> list[Sound]:
        """Draw an RIR for each noise source, in the same room as the talker's RIR, `talker`."""
        room = [
            index
            for index, stored in enumerate(self.rirs.utterances)
            if not self.by_folder or Path(stored.place).parent == Path(talker.place).parent
        ]
        if self.name == "diffuse":
            return [self.rirs[i] for i in np.resize(random.permutation(room), _DIFFUSE_SOURCES)]
        others = [index for index in room if not _same(self.rirs.utterances[index], talker)]
        require(
            others,
            f"{talker.place}: directional noise needs a second response of this room, "
            "beside this one or in --noise-rirs",
        )
        return [self.rirs[random.choice(others)]]


def _same(a: Utterance, b: Utterance) -> bool:
    return a.id == b.id and Path(a.place).resolve() == Path(b.place).resolve()


def late_part(rir: Rir) -> Rir:
    """The part of an RIR after its first 50 ms, normalised.

    That sound comes from all sides, so it has the coherence of a diffuse field between microphones.
    """
    late = rir.taps[:, rir.onset + round(EARLY_SECONDS * rir.rate) :]
    require(late[0].any(), f"the response {rir.name} has no late sound to make noise diffuse with")
    return Rir(rir.name, late / np.linalg.norm(late[0]), 0, rir.rate)


@dataclass(frozen=True)
class Sources:
    """The noise sources in a room, each with its RIR."""

    rirs: list[Rir]

    def shapes(self, length: int) -> list[tuple[int, int]]:
        """The shape of each source's excerpt. It starts an RIR's length early, to fill the room."""
        return [(1, rir.taps.shape[1] + length) for rir in self.rirs]

    def playing(self, noise: Noise) -> Noise:
        """A `Noise` that gives what the microphones hear if each source plays its own excerpt."""

        def draw(random: np.random.Generator, shape: tuple[int, ...], rate: int) -> Samples:
            (microphones, length), heard = shape, np.zeros(shape)
            for rir, played in zip(self.rirs, self.shapes(length), strict=True):
                channels, lead = rir.taps.shape
                require(
                    channels >= microphones,
                    f"the noise's response {rir.name} has {channels} of the talker's "
                    f"{microphones} microphones",
                )
                [excerpt] = noise(random, played, rate)
                heard += convolve(excerpt, rir.taps[:microphones])[:, lead : lead + length]
            return floats(heard)

        return draw
