"""`simulate`: reverberant and noisy cuts from clean speech."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from lhotse import CutSet
from lhotse.cut import Cut

from k2remos.errors import InputError, OnError, require, stop
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data, unique
from k2remos.io.early_checks import fitting_wav
from k2remos.io.journal import Journal
from k2remos.io.manifests import check_manifest_name, read_manifest, write_manifest
from k2remos.io.shard import Shard, job_of, on_own
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers
from k2remos.simulation.fields import FIELDS, Field
from k2remos.simulation.movement import MOVEMENTS
from k2remos.simulation.noise import open_noise
from k2remos.simulation.pool import Pool
from k2remos.simulation.render import AUDIO_FOLDER, Renderer, cut_for_rendered
from k2remos.simulation.rirs import load_rir
from k2remos.simulation.screening import impulse_responses
from k2remos.workflows.common.docstrings import with_shared_arguments

_KEPT_RIRS, _ANY_RATE = 64, 16_000


@with_shared_arguments
def simulate(
    data: Data,
    *,
    rirs: Data | None = None,
    noise: Data | None = None,
    snr: float | None = None,
    noise_field: str = "independent",
    noise_rirs: Data | None = None,
    movement: str | None = None,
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
        rirs: room impulse responses, in any form of DATA.
        noise: noise recordings in any form of DATA, or `white` or `car`.
        snr: in dB, of the reverberant speech at the first microphone.
        noise_field: `independent` adds the noise as it was recorded, with another excerpt for each
            microphone that it lacks. `directional` plays it from another place in the room, and
            `diffuse` from all sides.
        noise_rirs: the responses of those places. By default, those in the talker's folder.
        movement: `sway` is a head that moves 2 cm to each side, and `walk` is a walk at 0.5 m/s.
        late_gain: in dB, for what arrives more than 50 ms after the direct sound. With -10, the
            speech stands for the output of a good dereverberator.
        seed: fixes the draws.
        microphones: how many of a response's channels to use. All, by default.
        out: the manifest to write; the audio goes into `simulated-audio` beside it.
            The cuts are then read from it lazily. Without it, they hold their audio in memory.

    Returns:
        The cuts.

    Example:
        >>> k2remos.simulate("data/test", rirs="rirs", noise="white", snr=20)[0].snr
        20
    """
    require(rirs is not None or noise is not None, "give responses (--rirs), noise, or both")
    require((noise is None) == (snr is None), "--noise and --snr go together")
    require(snr is None or abs(snr) <= 200, f"the SNR must be from -200 to 200 dB, not {snr}")
    require(microphones is None or microphones > 0, "microphones must be at least 1")
    require(abs(late_gain) <= 200, f"the late gain must be from -200 to 200 dB, not {late_gain}")
    require(noise_field in FIELDS, f"the noise field must be one of {', '.join(FIELDS)}")
    require(movement in (None, *MOVEMENTS), f"the movement must be one of {', '.join(MOVEMENTS)}")
    require(movement is None or rirs is not None, "--movement needs --rirs")
    in_room = noise_field != "independent"
    require(
        not in_room or (rirs is not None and noise is not None),
        f"{noise_field} noise needs --rirs and --noise",
    )
    require(in_room or noise_rirs is None, "--noise-rirs is for a directional or diffuse field")
    if out is not None:
        check_manifest_name(out)
    responses, field = None if rirs is None else impulse_responses(rirs), None
    if in_room and responses:
        places = responses if noise_rirs is None else impulse_responses(noise_rirs)
        pool = Pool(places, load_rir, _KEPT_RIRS)
        field = Field(noise_field == "diffuse", pool, by_folder=noise_rirs is None)
    renderer = Renderer(
        rirs=Pool(responses, partial(load_rir, late_gain=late_gain), _KEPT_RIRS)
        if responses
        else None,
        noise=None if noise is None else open_noise(noise),
        snr=np.asarray(snr or 0.0).item(),
        microphones=microphones,
        seed=seed,
        movement=movement,
        field=field,
    )
    utterances, workers = unique(read_data(data)), Workers(nj, executor, on_error)
    if out is None:
        return CutSet.from_cuts(workers.map(renderer.render, utterances, "Simulating"))
    _write(renderer, utterances, Path(out).absolute(), workers)
    return CutSet.from_jsonl_lazy(Path(out).absolute())


def _write(
    renderer: Renderer, utterances: Iterator[Utterance], out: Path, workers: Workers
) -> None:
    folder, job = out.parent / AUDIO_FOLDER, job_of(utterances)
    journal = Journal(folder / f".{out.name}.{job or 'all'}.journal", folder)
    utterances = on_own(partial(map, partial(_not_from, out.resolve())), utterances)
    sizes, on_error = partial(_sample_bytes, renderer), journal.noting(workers.on_error)
    utterances = fitting_wav(utterances, sizes, on_error)
    own, others = _by_job(utterances)

    def cuts() -> Iterator[Cut]:
        _require_no_other_job(out, own, others)
        work = partial(renderer.write, folder)
        for utterance, done in journal.map(
            work, own or utterances, renderer, workers, "Simulating"
        ):
            yield cut_for_rendered(utterance, folder / done.files[0], done.facts)
        _require_no_other_job(out, own, others)  # One may have ended in the meantime.

    write_manifest(out, cuts())
    if not journal.failed:
        journal.path.unlink(missing_ok=True)


def _sample_bytes(renderer: Renderer, channels: int) -> int:
    """At the least: which response an utterance gets is not known yet."""
    if (rirs := renderer.rirs) is not None:
        channels = len(rirs.load(0, _ANY_RATE).taps) if len(rirs.sounds) == 1 else 1
    return 4 * min(channels, renderer.microphones or channels)


def _by_job(utterances: Iterator[Utterance]) -> tuple[list[Utterance], set[str]]:
    """Of a shard, its own utterances and the ids of the other jobs. Of whole data, nothing."""
    if not isinstance(utterances, Shard):
        return [], set()
    own = list(utterances)
    return own, {each.id for each in utterances.whole()} - {each.id for each in own}


def _require_no_other_job(out: Path, own: list[Utterance], others: set[str]) -> None:
    stored = set()
    if others and out.is_file():
        with suppress(InputError):
            stored = {cut.id for cut in read_manifest(out)}
    require(
        stored.isdisjoint(others) or not stored.isdisjoint(each.id for each in own),
        f"{out}: holds the work of another job; give each job a manifest of its own",
    )


def _not_from(out: Path, utterance: Utterance) -> Utterance:
    same = utterance.place.endswith(out.name) and Path(utterance.place).resolve() == out
    require(not same, f"{out} is the manifest that is to be read; choose another name")
    return utterance
