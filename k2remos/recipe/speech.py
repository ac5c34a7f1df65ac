"""The speech of an experiment: the corpus's folds, heard in rooms and noise."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from k2remos.corpora.prepare import prepare
from k2remos.errors import OnError, require
from k2remos.evaluation.results import scene_name
from k2remos.io.atomic import write_lines
from k2remos.io.data import Data, read_data
from k2remos.io.text import read_table
from k2remos.io.utterance import Utterance
from k2remos.recipe.config import Config
from k2remos.recipe.rooms import Room
from k2remos.recipe.steps import Given, Stage, Step, Workshop
from k2remos.seeds import generator
from k2remos.simulation.simulate import simulate

Part = Literal["train", "test"]


class Scene(NamedTuple):
    """Where speech is heard. With no room and no noise it is clean."""

    room: str | None = None
    noise: str | None = None
    snr: float | None = None

    def __str__(self) -> str:
        return scene_name(*self)


@dataclass(frozen=True)
class Subset:
    """DATA: the utterances of `source` that have these ids, in the order of the ids."""

    source: Step | Path
    ids: tuple[str, ...]

    def __iter__(self) -> Iterator[Utterance]:
        known = _utterances(Path(self.source))
        return (known[key] for key in self.ids if key in known)


@functools.lru_cache(16)
def _utterances(path: Path) -> dict[str, Utterance]:
    return {utterance.id: utterance for utterance in read_data(path)}


def plan_corpus(workshop: Workshop, corpus: str, folder: Path | None, config: Config) -> Step:
    given = folder and Given(folder.absolute())
    options = {"corpus": corpus, "folder": given, "subset": config.subset, "seed": config.seed}
    return workshop.add(Stage.PREPARE, f"{corpus}.txt", _prepare, **options)


def _prepare(
    out: Path, on_error: OnError, corpus: str, folder: Given | None, subset: str | None, seed: int
) -> None:
    """Lists each part's manifest in `out`."""
    home = out.with_suffix("")
    parts = prepare(corpus, folder, out=home, subset=subset, seed=seed, on_error=on_error)
    write_lines(out, (f"{part} {home.name}/{corpus}_cuts_{part}.jsonl.gz" for part in parts))


class Speech:
    """Plans simulations. An utterance is rendered once per scene and part, whatever its fold."""

    def __init__(
        self, workshop: Workshop, corpus: Step, rooms: dict[str, Room], config: Config
    ) -> None:
        self._workshop, self.rooms, self._seed = workshop, rooms, config.seed
        listed = {key: corpus.path.parent / row.value for key, row in read_table(corpus).items()}
        prefixes = [name.removesuffix("train") for name in listed if name.endswith("train")]
        self.folds = list(config.folds or range(len(prefixes)))
        for fold in self.folds:
            require(
                0 <= fold < len(prefixes), f"no fold {fold}: the corpus has {len(prefixes)}, from 0"
            )
        limits = {"train": config.train_utterances, "test": config.test_utterances}
        self._clean = {
            (fold, part): self._drawn(listed[prefixes[fold] + part], limit)
            for fold in self.folds
            for part, limit in limits.items()
        }

    def heard(self, fold: int, part: Part, scene: Scene) -> Subset:
        """Training speech is heard from training positions, and test speech from the others."""
        clean = self._clean[fold, part]
        if scene == Scene():
            return clean
        step = self._workshop.add(
            Stage.SIMULATE,
            f"{scene}-{part}.jsonl",
            _simulate,
            speech=[self._clean[each, part] for each in self.folds],
            rirs=scene.room and self.rooms[scene.room][part],
            seed=self._seed,
        )
        return Subset(step, clean.ids)

    def _drawn(self, manifest: Path, limit: int | None) -> Subset:
        ids = sorted(
            _utterances(manifest), key=lambda key: generator(self._seed, "draw", key).random()
        )
        return Subset(manifest, tuple(sorted(ids[:limit])))


def _simulate(out: Path, on_error: OnError, speech: list[Subset], rirs: Data, seed: int) -> None:
    once = {utterance.id: utterance for utterance in read_data(speech)}
    simulate(once.values(), rirs=rirs, microphones=1, seed=seed, out=out, on_error=on_error)
