"""The scoring stage: add up the folds' errors, compare systems, and write the result files."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from k2remos.data import read_data
from k2remos.evaluation.files import write_score
from k2remos.evaluation.neural import normalised
from k2remos.evaluation.results import Comparison, Result, Section, scene_name, write_results
from k2remos.evaluation.wer import Score
from k2remos.io.data import Data
from k2remos.io.utterance import Utterance
from k2remos.recipe.config import Config, Pair
from k2remos.recipe.plan import Trial
from k2remos.recipe.steps import Stage
from k2remos.workflows.data.score import score

logger = logging.getLogger(__name__)


def score_experiments(plans: list[tuple[Config, list[Trial]]], folder: Path) -> list[Section]:
    logger.info("Stage %d, score: writing %s", Stage.SCORE, folder / "results.tsv")
    sections = []
    for experiment, trials in (plan for plan in plans if plan[1]):
        results = [_result(trial) for trial in trials]
        apart = {name for system in experiment.systems for name in system.conditions}
        comparisons = [
            found for pair in experiment.compare for found in compare_pair(pair, results, apart)
        ]
        sections.append(Section(experiment.title, results, comparisons))
    write_scores(sections, folder)
    return sections


def write_scores(sections: list[Section], folder: Path) -> None:
    """Write icefall's files for each result into `scores/`, and all results as `results.tsv`."""
    results = [result for each in sections for result in each.results]
    for result in results:
        name = f"{result.system} {result.train} {result.test}".replace(",", "")
        write_score(result.score, folder / "scores", "-".join(name.split()))
    write_results(results, folder / "results.tsv")


def _result(trial: Trial) -> Result:
    as_written = _normalised if trial.system.is_neural else read_data
    pooled = sum((score(as_written(said), found) for said, found in trial.folds), Score(()))
    return Result(
        trial.name,
        trial.train,
        *trial.scene,
        pooled,
        trial.sweep,
        trial.system.knowledge,
        trial.system.is_ours,
    )


def _normalised(said: Data) -> list[Utterance]:
    return [
        replace(each, words=normalised(" ".join(each.transcript()))) for each in read_data(said)
    ]


def compare_pair(pair: Pair, results: list[Result], apart: set[str]) -> Iterator[Comparison]:
    """Compare two systems in each noise, pooled over the rooms that both were tested in.

    If they have no room in common, their scores without a room are compared.

    Args:
        apart: the names of the conditions. Each is compared separately, unless `pair.pool` has it.
    """
    ours, theirs = (_named(name, results) for name in (pair.system, pair.baseline))
    groups = defaultdict(list)
    for room, noise, snr in (scene for scene in ours if scene in theirs):
        if not pair.pool or room in pair.pool:
            name = " + ".join(pair.pool) or (room if room in apart else None)
            groups[name, noise, snr].append(room)
    for (name, noise, snr), rooms in groups.items():
        rooms = [room for room in rooms if room] or [None]
        pooled = (sum((s[room, noise, snr] for room in rooms), Score(())) for s in (ours, theirs))
        test = name or scene_name("rooms" if len(rooms) > 1 else rooms[0], noise, snr)
        yield Comparison(pair.system, pair.baseline, test, *pooled)


def _named(name: str, results: list[Result]) -> dict[tuple, Score]:
    """A system's score in each scene. A cross-test's scores are pooled over its training rooms."""
    scores: dict[tuple, Score] = defaultdict(lambda: Score(()))
    for result in results:
        if name in (result.system, f"{result.system} / {result.train}"):
            scores[result.room, result.noise, result.snr] += result.score
    return dict(scores)
