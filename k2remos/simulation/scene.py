"""`Scene`: the room and the noise that were drawn for one utterance, and how to apply them.

lhotse's own `reverb_rir` doesn't suit us. It shifts and scales each microphone separately, and it
aligns on the RIR's signed maximum, which need not be the direct sound.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np

from k2remos.io.audio.stream import AudioStream
from k2remos.runtime.arrays import Samples
from k2remos.runtime.seeds import generator
from k2remos.simulation.excerpts import Excerpt
from k2remos.simulation.movement import MOVEMENTS, MovingRir
from k2remos.simulation.noise import GENERATED, Noise, add_noise
from k2remos.simulation.noise_fields import Sources, late_part
from k2remos.simulation.rirs import Rir, load_rir
from k2remos.simulation.sounds import Sound, cached, utterance_of

_BLOCK_SECONDS = 30  # A long recording is rendered in such blocks, each with its own noise excerpt.
# The keys of a cut's `custom` that a new room, or a new noise, makes out of date. A room does so to
# "snr", because it changes the SNR of any noise that was added before.
_ROOM_KEYS = "rir", "late_gain", "movement", "snr"
_NOISE_KEYS = "noise", "noise_offset", "noise_field", "noise_rirs", "snr"


@dataclass(frozen=True)
class Scene:
    """The room and the noise of one utterance, as plain data that a manifest can hold.

    Attributes:
        rate: the speech's sample rate.
        seed, names: seed the draws that are left to the rendering: the movement, and the noise's
            samples or excerpts.
        microphones: the most channels to keep.
        rir: the room impulse response, or None.
        snr: in dB, or None for no noise.
        generated_noise: the name of a generated noise, or None for excerpts of recordings.
        noise_rirs: the RIRs through which the noise is heard, if it is played in the room.
    """

    rate: int
    seed: int
    names: list[str]
    microphones: int | None = None
    rir: Sound | None = None
    late_gain: float = 0.0
    movement: str | None = None
    snr: float | None = None
    generated_noise: str | None = None
    noise_field: str = "independent"
    noise_rirs: list[Sound] = field(default_factory=list)

    def generator(self, purpose: str) -> np.random.Generator:
        return generator(self.seed, purpose, *self.names)

    def channels(self, given: int) -> int:
        """The number of channels in the rendered audio, if the speech has `given` channels."""
        heard = len(_rir(self.rir, self.rate, self.late_gain).taps) if self.rir else given
        return min(heard, self.microphones or heard)

    def noise_shapes(self, channels: int, length: int) -> list[tuple[int, int]]:
        """The shape of each noise that `render` asks for, in order, to make audio of this shape."""
        size = _BLOCK_SECONDS * self.rate
        count = max(length // size - 1, 0)
        blocks = [size] * count + [length - size * count]
        if not self.noise_rirs:
            return [(channels, block) for block in blocks]
        return [shape for block in blocks for shape in self._sources().shapes(block)]

    def render(
        self,
        speech: AudioStream,
        again: Callable[[], AbstractContextManager[AudioStream]],
        recorded_noise: Noise,
    ) -> Iterator[Samples]:
        """Yield the reverberant, noisy audio in blocks. It has the speech's length and timing.

        Args:
            again: opens the speech once more. A long recording is read twice, first to find its
                level.
            recorded_noise: gives the excerpts of noise recordings.
        """
        blocks = self._reverberant(speech)
        if self.snr is None:
            yield from blocks
            return
        noise = GENERATED[self.generated_noise] if self.generated_noise else recorded_noise
        noise = self._sources().playing(noise) if self.noise_rirs else noise
        random, first, level = self.generator("noise"), list(islice(blocks, 2)), None
        if len(first) > 1:
            with again() as stream:
                sizes = [(part.shape[1], part[0].var()) for part in self._reverberant(stream)]
            lengths, variances = zip(*sizes, strict=True)
            level = math.sqrt(np.average(variances, weights=lengths))
        for block in chain(first, blocks):
            yield add_noise(block, noise(random, block.shape, self.rate), self.snr, level)

    def notes(self, excerpts: list[Excerpt]) -> dict[str, Any]:
        """The entries that describe this scene and its noise excerpts in a cut's `custom`."""
        notes: dict[str, Any] = {}
        if self.rir:
            more = {"late_gain": self.late_gain, "movement": self.movement}
            notes |= {"rir": self.rir["id"]} | {name: v for name, v in more.items() if v}
        if self.snr is not None:
            notes |= {"snr": self.snr, "noise": self.generated_noise or excerpts[0]["noise"]["id"]}
        if excerpts:
            notes["noise_offset"] = excerpts[0]["spans"][0][0][0] / self.rate
        if self.noise_rirs:
            notes["noise_field"] = self.noise_field
            notes["noise_rirs"] = [rir["id"] for rir in self.noise_rirs]
        return notes | {"seed": self.seed}

    def _reverberant(self, speech: AudioStream) -> Iterator[Samples]:
        blocks = _blocks(speech.chunks, _BLOCK_SECONDS * self.rate)
        if self.rir:
            rir = _rir(self.rir, self.rate, self.late_gain).at_first(self.microphones)
            if self.movement:
                rir = MovingRir.of(rir, MOVEMENTS[self.movement], self.generator("movement"))
            blocks = rir.apply_to_blocks(block[0] for block in blocks)
        return (block[: self.microphones] for block in blocks)

    def _sources(self) -> Sources:
        rirs = [_rir(rir, self.rate, 0.0) for rir in self.noise_rirs]
        return Sources(list(map(late_part, rirs)) if self.noise_field == "diffuse" else rirs)


def with_notes(custom: dict[str, Any] | None, notes: dict[str, Any]) -> dict[str, Any]:
    """Add a scene's notes to a cut's `custom`, and drop the earlier notes that they make false."""
    stale = _ROOM_KEYS * ("rir" in notes) + _NOISE_KEYS * ("snr" in notes)
    return {name: value for name, value in (custom or {}).items() if name not in stale} | notes


@cached(128, lambda rir: rir.taps.nbytes)
def _rir(sound: Sound, rate: int, late_gain: float) -> Rir:
    return load_rir(utterance_of(sound), rate, late_gain)


def _blocks(chunks: Iterable[Samples], size: int) -> Iterator[Samples]:
    """Regroup chunks into blocks of `size` samples. The last block also takes the remainder.

    So no block is shorter than `size`, unless all of the audio is.
    """
    waiting: list[Samples] = []
    for chunk in chunks:
        waiting.append(chunk)
        while sum(part.shape[1] for part in waiting) >= 2 * size:
            block, *waiting = np.hsplit(np.hstack(waiting), [size])
            yield block
    yield np.hstack(waiting)
