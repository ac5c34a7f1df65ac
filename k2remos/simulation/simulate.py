"""Reverberant and noisy cuts.

The audio is rendered here and the cuts point at it, so any lhotse loads them. lhotse's own
`reverb_rir` can't serve: it shifts and scales each microphone by itself, and aligns on the
signed maximum, which need not be the direct sound.
"""

import hashlib
import io
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
from lhotse import CutSet
from lhotse.cut import Cut

from k2remos.arrays import Samples
from k2remos.errors import OnError, require, stop
from k2remos.io import wav
from k2remos.io.atomic import PathLike, beside
from k2remos.io.audio import AudioStream
from k2remos.io.data import Data, read_data, unique
from k2remos.io.manifests import check_manifest_name, cut_for, write_manifest
from k2remos.io.utterance import Utterance
from k2remos.parallel import Workers
from k2remos.seeds import generator
from k2remos.simulation.noise import Noise, add_noise, open_noise
from k2remos.simulation.pool import Pool
from k2remos.simulation.responses import Response, load_response

AUDIO_FOLDER = "simulated-audio"
_BLOCK_SECONDS = 30  # Of a long recording, in memory at a time. Each gets its own noise excerpt.


def simulate(
    data: Data,
    *,
    rirs: Data | None = None,
    noise: Data | None = None,
    snr: float | None = None,
    late_gain: float = 0.0,
    microphones: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> CutSet:
    """Give each utterance one response and one noise excerpt, fixed by `seed` and its id.

    Ids, transcripts, lengths and frame times stay as they were.

    Args:
        rirs: impulse responses, in any form of DATA.
        noise: noise recordings in any form of DATA, or `white` or `car`.
        snr: in dB, of the reverberant speech at the first microphone.
        late_gain: in dB, for what arrives more than 50 ms after the direct sound. With -10, the
            speech stands for the output of a good dereverberator.
        microphones: how many of a response's channels to use. All, by default.
        out: the manifest to write; the audio goes into `simulated-audio` beside it.
            The cuts are then read from it lazily. Without it, they hold their audio in memory.
    """
    require(rirs is not None or noise is not None, "give responses (--rirs), noise, or both")
    require((noise is None) == (snr is None), "--noise and --snr go together")
    require(snr is None or abs(snr) <= 200, f"the SNR must be from -200 to 200 dB, not {snr}")
    require(microphones is None or microphones > 0, "microphones must be at least 1")
    require(abs(late_gain) <= 200, f"the late gain must be from -200 to 200 dB, not {late_gain}")
    if out is not None:
        check_manifest_name(out)
    scene = _Scene(
        responses=None
        if rirs is None
        else Pool(rirs, partial(load_response, late_gain=late_gain), kept=64),
        noise=None if noise is None else open_noise(noise),
        snr=snr or 0.0,
        microphones=microphones,
        seed=seed,
        folder=None if out is None else Path(out).absolute().parent / AUDIO_FOLDER,
    )
    utterances = unique(read_data(data))
    cuts = Workers(nj, executor, on_error).map(scene.render, utterances, "Simulating")
    if out is None:
        return CutSet.from_cuts(cuts)
    first = next(cuts, None)
    require(first is not None, f"{out}: not written, since no utterance could be simulated")
    write_manifest(out, chain([first], cuts))
    return CutSet.from_jsonl_lazy(Path(out).absolute())


@dataclass(frozen=True)
class _Scene:
    responses: Pool[Response] | None
    noise: Noise | None
    snr: float
    microphones: int | None
    seed: int
    folder: Path | None

    def render(self, utterance: Utterance) -> Cut:
        notes: dict[str, object] = {}
        with utterance.open() as stream:
            rate, response = stream.rate, None
            if self.responses is not None:
                response = self.responses.pick(generator(self.seed, "room", utterance.id), rate)
                notes["rir"] = response.name
            blocks = self._heard(stream, response)
            if self.noise is not None:
                blocks, notes["snr"] = self._noisy(blocks, utterance, response, rate), self.snr
            cut = cut_for(utterance, *self._store(blocks, rate), rate)
        cut.custom = notes
        return cut

    def _heard(self, stream: AudioStream, response: Response | None) -> Iterator[Samples]:
        blocks = _blocks(stream.chunks, _BLOCK_SECONDS * stream.rate)
        if response is not None:
            blocks = response.apply_to_blocks(block[0] for block in blocks)
        return (block[: self.microphones] for block in blocks)

    def _noisy(
        self, blocks: Iterator[Samples], utterance: Utterance, response: Response | None, rate: int
    ) -> Iterator[Samples]:
        assert self.noise is not None
        random = generator(self.seed, "noise", utterance.id)
        first, level = list(islice(blocks, 2)), None
        if len(first) > 1:  # The noise keeps one level throughout, which takes a pass to find.
            with utterance.open() as again:
                sizes = [(part.shape[1], part[0].var()) for part in self._heard(again, response)]
            lengths, variances = zip(*sizes, strict=True)
            level = math.sqrt(np.average(variances, weights=lengths))
        for block in chain(first, blocks):
            yield add_noise(block, self.noise(random, block.shape, rate), self.snr, level)

    def _store(self, blocks: Iterable[Samples], rate: int) -> tuple[Path | bytes, tuple[int, int]]:
        if self.folder is None:
            memory = io.BytesIO()
            shape = wav.write(memory, blocks, rate, np.float32)
            return memory.getvalue(), shape
        with beside(self.folder / "*.wav") as temporary:
            with temporary.open("w+b") as file:
                shape, digest = wav.write(file, blocks, rate, np.float32), hashlib.sha256()
                file.seek(0)
                while content := file.read(1 << 20):
                    digest.update(content)
            # Named by content, so that no run can change what another manifest points at.
            return temporary.replace(self.folder / f"{digest.hexdigest()[:32]}.wav"), shape


def _blocks(chunks: Iterable[Samples], size: int) -> Iterator[Samples]:
    """Blocks of `size` samples. The last takes the rest too, so that none is short."""
    waiting: list[Samples] = []
    for chunk in chunks:
        waiting.append(chunk)
        while sum(part.shape[1] for part in waiting) >= 2 * size:
            block, *waiting = np.hsplit(np.hstack(waiting), [size])
            yield block
    yield np.hstack(waiting)
