"""Reverberant and noisy cuts.

The audio is rendered here and the cuts point at it, so any lhotse loads them. lhotse's own
`reverb_rir` can't serve: it shifts and scales each microphone by itself, and aligns on the
signed maximum, which need not be the direct sound.
"""

import io
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from lhotse.cut import Cut

from k2remos.io.atomic import beside
from k2remos.io.audio import wav
from k2remos.io.audio.stream import AudioStream
from k2remos.io.journal import Done
from k2remos.io.manifests import cut_for
from k2remos.io.signature import file_digest
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Samples
from k2remos.runtime.seeds import generator
from k2remos.simulation.fields import Field
from k2remos.simulation.movement import MOVEMENTS, MovingRir
from k2remos.simulation.noise import Noise, add_noise
from k2remos.simulation.pool import Pool
from k2remos.simulation.rirs import Rir

AUDIO_FOLDER = "simulated-audio"
_BLOCK_SECONDS = 30  # Of a long recording, in memory at a time. Each gets its own noise excerpt.
Store = Callable[[Iterable[Samples], int], tuple[Any, tuple[int, int]]]


@dataclass(frozen=True)
class Renderer:
    rirs: Pool[Rir] | None
    noise: Noise | None
    snr: float
    microphones: int | None
    seed: int
    movement: str | None = None
    field: Field | None = None

    def render(self, utterance: Utterance) -> Cut:
        """With its audio in memory."""
        return cut_for_rendered(utterance, *self._render(utterance, _in_memory))

    def write(self, folder: Path, utterance: Utterance) -> Done:
        name, facts = self._render(utterance, partial(_in_file, folder))
        return Done([name], facts)

    def _render(self, utterance: Utterance, store: Store) -> tuple[Any, dict[str, Any]]:
        notes: dict[str, object] = {}
        with utterance.open() as stream:
            rate, rir, noise = stream.rate, None, self.noise
            if self.rirs is not None:
                random = generator(self.seed, "room", utterance.id)
                index = random.integers(len(self.rirs.sounds))
                rir = self.rirs.load(index, rate)
                notes["rir"] = rir.name
                if self.field is not None and noise is not None:
                    sources = self.field.around(self.rirs.sounds[index], random, rate)
                    noise = sources.playing(noise)
                    notes["noise_rirs"] = [source.name for source in sources.rirs]
                if self.movement is not None:
                    random = generator(self.seed, "movement", utterance.id)
                    rir = MovingRir.of(rir, MOVEMENTS[self.movement], random)
                    notes["movement"] = self.movement
            blocks = self._reverberant(stream, rir)
            if noise is not None:
                blocks, notes["snr"] = self._noisy(blocks, utterance, rir, noise, rate), self.snr
            audio, shape = store(blocks, rate)
        return audio, {"shape": shape, "rate": rate, "notes": notes}

    def _reverberant(self, stream: AudioStream, rir: Rir | None) -> Iterator[Samples]:
        blocks = _blocks(stream.chunks, _BLOCK_SECONDS * stream.rate)
        if rir is not None:
            blocks = rir.apply_to_blocks(block[0] for block in blocks)
        return (block[: self.microphones] for block in blocks)

    def _noisy(
        self,
        blocks: Iterator[Samples],
        utterance: Utterance,
        rir: Rir | None,
        noise: Noise,
        rate: int,
    ) -> Iterator[Samples]:
        random = generator(self.seed, "noise", utterance.id)
        first, level = list(islice(blocks, 2)), None
        if len(first) > 1:  # The noise keeps one level throughout, which takes a pass to find.
            with utterance.open() as again:
                sizes = [(part.shape[1], part[0].var()) for part in self._reverberant(again, rir)]
            lengths, variances = zip(*sizes, strict=True)
            level = math.sqrt(np.average(variances, weights=lengths))
        for block in chain(first, blocks):
            yield add_noise(block, noise(random, block.shape, rate), self.snr, level)


def cut_for_rendered(utterance: Utterance, audio: Path | bytes, facts: dict[str, Any]) -> Cut:
    cut = cut_for(utterance, audio, facts["shape"], facts["rate"])
    cut.custom = facts["notes"]
    return cut


def _in_memory(blocks: Iterable[Samples], rate: int) -> tuple[bytes, tuple[int, int]]:
    memory = io.BytesIO()
    shape = wav.write(memory, blocks, rate, np.float32)
    return memory.getvalue(), shape


def _in_file(folder: Path, blocks: Iterable[Samples], rate: int) -> tuple[str, tuple[int, int]]:
    """It is named by its content, so that no run can change what another manifest points at."""
    with beside(folder / "*.wav") as temporary:
        with temporary.open("wb") as file:
            shape = wav.write(file, blocks, rate, np.float32)
        return temporary.replace(folder / f"{file_digest(temporary)[:32]}.wav").name, shape


def _blocks(chunks: Iterable[Samples], size: int) -> Iterator[Samples]:
    """Blocks of `size` samples. The last takes the rest too, so that none is short."""
    waiting: list[Samples] = []
    for chunk in chunks:
        waiting.append(chunk)
        while sum(part.shape[1] for part in waiting) >= 2 * size:
            block, *waiting = np.hsplit(np.hstack(waiting), [size])
            yield block
    yield np.hstack(waiting)
