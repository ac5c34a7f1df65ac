"""`simulate`: reverberant and noisy cuts from clean speech."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lhotse import CutSet
from lhotse.cut import Cut

from k2remos.data import read_cut_by_cut, read_data
from k2remos.errors import BatchError, InputError, OnError, require, require_known, stop
from k2remos.io.as_cuts import as_cut
from k2remos.io.atomic import PathLike, require_utf8, write_json_lines
from k2remos.io.data import Data
from k2remos.io.early_checks import fitting_wav, read_through
from k2remos.io.fields import Plain
from k2remos.io.journal import Journal
from k2remos.io.kaldi.fields import with_data_dir_fields
from k2remos.io.manifests import check_manifest_name, deserialised, nodes, read_manifest
from k2remos.io.new_cuts import as_line
from k2remos.io.output_dir import SIMULATED_AUDIO
from k2remos.io.shard import Shard, job_of, on_own, unique
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers
from k2remos.simulation.conditions import Conditions, Copy
from k2remos.simulation.lazy import LazyRenderer, warn_of_mixes
from k2remos.simulation.render import AUDIO_FORMATS, Renderer, Task, rendered_cut
from k2remos.workflows.data.conditions import Snr, open_conditions

_ANY_RATE = 16_000


def simulate(
    data: Data,
    *,
    rirs: Data | None = None,
    noise: Data | None = None,
    snr: Snr | None = None,
    rir_prob: float = 1.0,
    noise_prob: float = 1.0,
    copies: int = 1,
    noise_field: str = "independent",
    noise_rirs: Data | None = None,
    movement: str | None = None,
    late_gain: float = 0.0,
    microphones: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    audio_format: str = "wav",
    lazy: bool = False,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> CutSet:
    """Add reverberation and noise to clean speech.

    Each random draw depends only on the seed, the utterance's id and the copy's number. Lengths,
    frame times and the cuts' fields stay as they were. Each cut's `custom` records the `seed` and,
    if they were applied, its `rir`, `noise`, `noise_offset` and `snr`.

    Args:
        data: the speech, in any form that `read_data` takes.
        rirs: room impulse responses (RIRs), in any form of DATA.
        noise: noise recordings in any form of DATA, or `white` or `car`.
        snr: the SNR in dB of the reverberant speech at the first microphone: one value, or a range
            (low, high) to draw from.
        rir_prob: the probability that an utterance gets an RIR.
        noise_prob: the probability that an utterance gets noise.
        copies: the number of copies of each utterance. If there are several, their ids end in
            `_copy1` and so on.
        noise_field: `independent` adds the noise as it was recorded, with another excerpt for each
            microphone that it lacks. `directional` plays it from another position in the room, and
            `diffuse` from all sides.
        noise_rirs: the RIRs to play the noise through. By default, those in the same folder as the
            talker's RIR.
        movement: `sway` is a head that moves 2 cm to each side, and `walk` is a walk at 0.5 m/s.
        late_gain: the gain in dB of what arrives more than 50 ms after the direct sound. With -10,
            the speech resembles the output of a good dereverberator.
        microphones: how many of an RIR's channels to use. All, by default.
        seed: fixes the draws.
        out: the manifest to write; the audio goes into `simulated-audio` beside it. The cuts are
            then read from it lazily. Without it, they hold their audio in memory.
        audio_format: "wav" has 32-bit floats. "flac" has 16 bits, and audio that would clip or is
            very quiet is scaled by a `gain`.
        lazy: store no audio. The cuts keep their form, and are rendered whenever they are loaded.
            Another program must `import k2remos.lhotse` before it reads their manifest.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use in their place; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        The cuts.

    Example:
        >>> k2remos.simulate("data/test", rirs="rirs", noise="white", snr=20)[0].snr
        20
    """
    require(copies >= 1, f"copies must be at least 1, not {copies}")
    require_known(audio_format, AUDIO_FORMATS, "audio format")
    if out is not None:
        check_manifest_name(out)
        if not lazy:
            require_utf8(Path(out).parent)
    conditions = open_conditions(
        rirs=rirs,
        noise=noise,
        snr=snr,
        rir_prob=rir_prob,
        noise_prob=noise_prob,
        noise_field=noise_field,
        noise_rirs=noise_rirs,
        movement=movement,
        late_gain=late_gain,
        microphones=microphones,
        seed=seed,
        scans_noise=True,
    )
    utterances = with_data_dir_fields(unique(read_cut_by_cut(data) if lazy else read_data(data)))
    workers, versions = (
        Workers(nj, executor, on_error),
        [Copy(n + 1, copies) for n in range(copies)],
    )
    renderer, lazily = Renderer(conditions, audio_format), LazyRenderer(conditions, audio_format)
    if out is None:
        work = partial(_lazy_cut, lazily) if lazy else partial(_cut_in_memory, renderer)
        return CutSet.from_cuts(workers.map(work, _tasks(utterances, versions), "Simulating"))
    path = Path(out).absolute()
    utterances = on_own(partial(map, partial(_not_from, path.resolve())), utterances)
    if lazy:
        own, jobs = _by_job(utterances, versions)
        lines = workers.map_some(partial(_lazy_line, lazily), _tasks(own, versions), "Simulating")
        _write_manifest(path, lines, jobs)
    else:
        _write_audio(renderer, utterances, versions, path, workers)
    return CutSet.from_jsonl_lazy(path)


def _tasks(utterances: Iterable[Utterance], copies: list[Copy]) -> Iterator[Task]:
    return (Task(utterance, copy) for utterance in utterances for copy in copies)


def _cut_in_memory(renderer: Renderer, task: Task) -> Cut:
    return deserialised(renderer.in_memory(task), task.utterance.id)


def _lazy_cut(renderer: LazyRenderer, task: Task) -> Cut:
    given, names = as_cut(task.utterance), task.copy.names(task.utterance.id)
    with task.utterance.named_in_errors():
        cut = renderer.with_scene(given, names, task.copy)
    warn_of_mixes(cut)
    return cut


def _lazy_line(renderer: LazyRenderer, task: Task) -> Plain:
    plain = _lazy_cut(renderer, task).to_dict()
    for _, node in nodes(plain):
        if node.get("type") == "memory":
            what = f"the sound {node['id']}" if "id" in node else "its audio"
            raise BatchError(
                f"{task.utterance.id}: {what} is in memory or in a Shar folder, where a manifest "
                "can't point at it; simulate without --lazy, or use ReverbAndNoise"
            )
    return plain


def _write_audio(
    renderer: Renderer,
    utterances: Iterator[Utterance],
    copies: list[Copy],
    out: Path,
    workers: Workers,
) -> None:
    folder = out.parent / SIMULATED_AUDIO
    journal = Journal(folder / f".{out.name}.{job_of(utterances) or 'all'}.journal", folder)
    if renderer.audio_format == "wav":
        sizes = partial(_sample_bytes, renderer.conditions)
        utterances = fitting_wav(utterances, sizes, journal.noting(workers.on_error))
    own, jobs = _by_job(read_through(utterances), copies)
    work, tasks = partial(renderer.write, folder), _tasks(own, copies)
    finished = journal.map(work, tasks, renderer, workers, "Simulating")
    cuts = (rendered_cut(task, folder / done.files[0], done.facts) for task, done in finished)
    with closing(finished):  # If the manifest can't be written, this stops the workers.
        _write_manifest(out, cuts, jobs)
    if not journal.is_needed:
        journal.path.unlink(missing_ok=True)


def _sample_bytes(conditions: Conditions, channels: int) -> int:
    """A lower bound on the bytes per sample over all channels, before an RIR has been drawn."""
    rirs = conditions.rirs
    if rirs is not None and (len(rirs) > 1 or conditions.rir_prob < 1):
        return 4
    return 4 * conditions.draw([], _ANY_RATE).channels(channels)


class _Jobs(NamedTuple):
    """The ids of this job's cuts and of all jobs' utterances. Both are empty without `--job`."""

    own: set[str]
    everyone: list[str]
    copies: list[Copy]

    def require_no_other(self, out: Path) -> None:
        """Refuse to replace a manifest that holds only other jobs' cuts."""
        stored = set()
        if self.own and out.is_file():
            with suppress(InputError):
                stored = {cut.id for cut in read_manifest(out)}
        others = (key + copy.suffix for key in self.everyone for copy in self.copies)
        require(
            not stored or not stored.isdisjoint(self.own) or stored.isdisjoint(others),
            f"{out}: holds the work of another job; give each job a manifest of its own",
        )


def _by_job(
    utterances: Iterator[Utterance], copies: list[Copy]
) -> tuple[Iterable[Utterance], _Jobs]:
    if not isinstance(utterances, Shard):
        return utterances, _Jobs(set(), [], copies)
    own = list(utterances)
    ids = {each.id + copy.suffix for each in own for copy in copies}
    return own, _Jobs(ids, utterances.all_jobs().ids(), copies)


def _write_manifest(out: Path, cuts: Iterable[Plain], jobs: _Jobs) -> None:
    def checked() -> Iterator[Plain]:
        jobs.require_no_other(out)
        yield from map(as_line, cuts)
        jobs.require_no_other(out)  # Another job may have ended in the meantime.

    write_json_lines(out, checked())


def _not_from(out: Path, utterance: Utterance) -> Utterance:
    same = utterance.place.endswith(out.name) and Path(utterance.place).resolve() == out
    require(not same, f"{out} is the manifest that is to be read; choose another name")
    # A manifest may point at simulated audio, but a scan of its folder would grow with each rerun.
    audio, listed_in = out.with_name(SIMULATED_AUDIO), Path(utterance.place).parent
    is_own = listed_in.name == audio.name and listed_in.resolve() == audio
    require(not is_own, f"{audio} holds the audio that is to be read; choose a new folder")
    return utterance
