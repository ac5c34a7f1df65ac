"""`run_recipe`: run the recipe's stages, from a corpus to word error rates."""

import logging
import os
import shlex
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path

import filelock
import loky

from k2remos.corpora.registry import CORPORA
from k2remos.errors import InputError, OnError, OutputError, require, require_known, stop
from k2remos.evaluation.report import write_report
from k2remos.evaluation.results import Section
from k2remos.io.atomic import PARTIAL_PREFIX, PathLike, require_utf8
from k2remos.recipe.config import read_config
from k2remos.recipe.plan import Planner
from k2remos.recipe.rooms import find_rooms, plan_simulated_rooms
from k2remos.recipe.scoring import score_experiments
from k2remos.recipe.speech import Speech, plan_corpus
from k2remos.recipe.steps import Stage, Workshop
from k2remos.runtime.workers import Workers

logger = logging.getLogger(__name__)


def run_recipe(
    corpus: str = "demo",
    *,
    corpus_dir: PathLike | None = None,
    rir_dir: PathLike | None = None,
    noise_dir: PathLike | None = None,
    config: PathLike | None = None,
    exp_dir: PathLike | None = None,
    stage: int = 0,
    stop_stage: int | None = None,
    nj: int | None = None,
    on_error: OnError = stop,
) -> list[Section]:
    """Run the experiments of a config, from a corpus to word error rates.

    Steps that an earlier run has finished are not run again.

    Args:
        corpus: the corpus's name, as for `prepare`.
        corpus_dir: the folder that holds the corpus. The demo needs none.
        rir_dir: a folder of room impulse responses, as `<room>/{train,test}/*.wav`. Without it, two
            rooms are simulated.
        noise_dir: a folder of noise recordings, for configs that use them.
        config: a YAML file, or the name of a bundled one.
        exp_dir: where everything is written; `exp/<corpus>` by default.
        stage: the first stage to run.
        stop_stage: the last stage to run.
        nj: how many steps run at a time; by default one per core, up to eight.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        A printable section for each experiment, or none if the run stops before scoring.

    Example:
        >>> k2remos.run_recipe("demo", exp_dir="exp/demo", stop_stage=0, nj=1)
        []
    """
    require_known(corpus, CORPORA, "corpus")
    synthetic = CORPORA[corpus].synthetic
    require(synthetic or corpus_dir, f"--corpus {corpus} needs --corpus-dir")
    require(not (synthetic and corpus_dir), "--corpus-dir needs --corpus, to say which it is")
    for given in filter(None, (corpus_dir, noise_dir)):
        require(Path(given).is_dir(), f"{given}: no such folder")
    last = max(Stage) if stop_stage is None else stop_stage
    require(0 <= stage <= min(last, max(Stage)), f"stages run from 0 to {max(Stage)}, in order")
    settings, experiments = read_config(corpus, config)
    rooms = find_rooms(Path(rir_dir), settings.rooms) if rir_dir else None
    home, noises = (Path(given) if given else None for given in (corpus_dir, noise_dir))
    folder = Path(exp_dir or Path("exp", corpus))
    for path in filter(None, (folder, home)):
        require_utf8(path)
    workers = Workers(min(loky.cpu_count(), 8) if nj is None else nj, on_error=on_error)
    workshop = Workshop(folder, workers)

    def reach(current: Stage) -> None:
        if current < stage:
            workshop.require_done(current)
        elif current <= last:
            workshop.run(current)

    with _exclusive(folder):
        prepared = plan_corpus(workshop, corpus, home, settings)
        simulated = None if rooms else plan_simulated_rooms(workshop, settings.seed)
        reach(Stage.PREPARE)
        rooms = rooms or find_rooms(Path(str(simulated)).with_suffix(""), settings.rooms)
        adapts = any(system.adapt for each in experiments for system in each.systems)
        speech = Speech(workshop, prepared, rooms, noises, home or Path(), settings, adapts)
        planner = Planner(workshop, speech, settings, home or Path())
        plans = [(experiment, planner.trials(experiment)) for experiment in experiments]
        every = [trial for _, trials in plans for trial in trials]
        examples = planner.example(every), planner.recording(every)
        for current in Stage.SIMULATE, Stage.TRAIN, Stage.ADAPT, Stage.DECODE:
            reach(current)
        if last < Stage.SCORE:
            return []
        sections = score_experiments(plans, folder)
        if last >= Stage.REPORT:
            notes = _notes(corpus, synthetic, simulated is not None, len(speech.folds))
            rirs = {name: room["train"] + room["test"] for name, room in rooms.items()}
            logger.info("Stage %d, report: writing %s", Stage.REPORT, folder / "report.html")
            title = f"{corpus}: {sections[0].title if len(sections) == 1 else settings.title}"
            command = _command(corpus, corpus_dir, rir_dir, noise_dir, config)
            write_report(folder / "report.html", title, command, notes, sections, rirs, *examples)
        return sections


def _command(*values: PathLike | None) -> str:
    flags = "--corpus", "--corpus-dir", "--rir-dir", "--noise-dir", "--config"
    given = [
        part for flag, v in zip(flags, values, strict=True) if v for part in (flag, os.fspath(v))
    ]
    return shlex.join(["k2remos", "recipe", *given])


def _notes(corpus: str, synthetic: bool, simulated_rooms: bool, folds: int) -> list[str]:
    return [
        f"Corpus: {corpus}" + (f", with the errors of {folds} folds pooled." if folds > 1 else "."),
        *["This speech is synthetic: the figures show that the recipe works, and no more."]
        * synthetic,
        *["The rooms are simulated."] * simulated_rooms,
    ]


@contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    """Lock the folder against other runs, and delete the partial files that a killed run left."""
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder}: another run is using it; wait, or choose another --exp-dir"
        ) from None
    except OSError as error:
        raise OutputError(f"{folder}: can't be written: {error.strerror}") from error
    try:
        for leftover in filter(Path.is_file, list(folder.rglob(f"{PARTIAL_PREFIX}*"))):
            leftover.unlink()
        yield
    except BrokenExecutor as error:
        raise OutputError("a worker was killed, perhaps for memory; try a lower --nj") from error
    finally:
        lock.release()
