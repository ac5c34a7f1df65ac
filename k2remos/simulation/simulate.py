"""Reverberant and noisy cuts.

The audio is rendered here and the cuts point at it, so any lhotse loads them. lhotse's own
`reverb_rir` can't serve: it shifts and scales each microphone by itself, and aligns on the
signed maximum, which need not be the direct sound.
"""

import hashlib
import math
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2remos.errors import OnError, require, stop
from k2remos.io.atomic import PathLike
from k2remos.io.audio import write_wav
from k2remos.io.data import Data, read_data, unique
from k2remos.io.manifests import check_manifest_name, cut_of, write_manifest
from k2remos.io.utterance import Utterance
from k2remos.parallel import Workers
from k2remos.seeds import generator
from k2remos.simulation.noise import Noise, add_noise, open_noise
from k2remos.simulation.pool import Pool
from k2remos.simulation.responses import Response, load_response

AUDIO_FOLDER = "simulated-audio"


def simulate(
    data: Data,
    *,
    rirs: Data | None = None,
    noise: Data | None = None,
    snr: float | None = None,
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
        microphones: how many of a response's channels to use. All, by default.
        out: the manifest to write; the audio goes into `simulated-audio` beside it.
            Without it, the cuts hold their audio in memory.
    """
    require(rirs is not None or noise is not None, "give responses (--rirs), noise, or both")
    require((noise is None) == (snr is None), "--noise and --snr go together")
    require(snr is None or math.isfinite(snr), f"the SNR must be a number of dB, not {snr}")
    require(microphones is None or microphones > 0, "microphones must be at least 1")
    if out is not None:
        check_manifest_name(out)
    scene = _Scene(
        responses=None if rirs is None else Pool(rirs, load_response, kept=64),
        noise=None if noise is None else open_noise(noise),
        snr=snr or 0.0,
        microphones=microphones,
        seed=seed,
        folder=None if out is None else Path(out).parent / AUDIO_FOLDER,
    )
    utterances = unique(read_data(data))
    cuts = CutSet.from_cuts(
        Workers(nj, executor, on_error).map(scene.render, utterances, "Simulating")
    )
    if out is not None:
        require(len(cuts), f"{out}: not written, since no utterance could be simulated")
        write_manifest(out, cuts)
    return cuts


@dataclass(frozen=True)
class _Scene:
    responses: Pool[Response] | None
    noise: Noise | None
    snr: float
    microphones: int | None
    seed: int
    folder: Path | None

    def render(self, utterance: Utterance) -> Cut:
        samples, rate = utterance.read()
        notes: dict[str, object] = {}
        with utterance.named_in_errors():
            if self.responses is not None:
                response = self.responses.pick(generator(self.seed, "room", utterance.id), rate)
                samples, notes["rir"] = response.apply(samples[0]), response.name
            samples = samples[: self.microphones]
            if self.noise is not None:
                excerpt = self.noise(
                    generator(self.seed, "noise", utterance.id), samples.shape, rate
                )
                samples, notes["snr"] = add_noise(samples, excerpt, self.snr), self.snr
        path = None
        if self.folder is not None:
            # Named by content, so that no run can change what another manifest points at.
            digest = hashlib.sha256(repr((rate, samples.shape)).encode() + samples.tobytes())
            path = self.folder / f"{digest.hexdigest()[:32]}.wav"
            write_wav(path, samples, rate)
        cut = cut_of(utterance, samples, rate, path)
        cut.custom = notes
        return cut
