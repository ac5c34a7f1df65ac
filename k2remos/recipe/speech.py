"""The speech of an experiment: the corpus's folds, heard in rooms and noise."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from k2remos.data import read_data
from k2remos.errors import OnError, require
from k2remos.evaluation.results import scene_name
from k2remos.io.atomic import write_lines
from k2remos.io.data import Data
from k2remos.io.text import read_table
from k2remos.io.utterance import ArraySource, Utterance
from k2remos.recipe.config import Config
from k2remos.recipe.front_ends import FRONT_ENDS, apply_front_end
from k2remos.recipe.live import Live
from k2remos.recipe.long_recording import apply_to_whole, join
from k2remos.recipe.noises import find_noise
from k2remos.recipe.rooms import Room
from k2remos.recipe.steps import Given, Stage, Step, Workshop
from k2remos.runtime.seeds import draw
from k2remos.workflows.data.prepare import prepare
from k2remos.workflows.data.simulate import simulate

LONG, ARRAY, LIVE = "long recording", "microphone array", "live recordings"
PLACES = {"long": LONG, "array": ARRAY, "live": LIVE}
ORACLE_DB = -10.0  # What an ideal dereverberator leaves of the late sound.


class Scene(NamedTuple):
    """Where speech is heard. With no room and no noise it is clean.

    Attributes:
        room: a room's name, or one of `PLACES`.
    """

    room: str | None = None
    noise: str | None = None
    snr: float | None = None

    def __str__(self) -> str:
        return scene_name(*self)


@dataclass(frozen=True)
class Subset:
    """DATA: the utterances of `source` that have these ids, in the order of the ids."""

    source: Step | Path | Live
    ids: tuple[str, ...]

    @staticmethod
    def of(source: Step | Path | Live, ids: list[str]) -> "Subset":
        return Subset(source, tuple(sorted(ids)))

    def __iter__(self) -> Iterator[Utterance]:
        known = _utterances(self.source if isinstance(self.source, Live) else Path(self.source))
        return (known[key] for key in self.ids if key in known)


@functools.lru_cache(16)
def _utterances(data: Path | Live) -> dict[str, Utterance]:
    return {utterance.id: utterance for utterance in read_data(data)}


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
        self,
        workshop: Workshop,
        corpus: Step,
        rooms: dict[str, Room],
        noise_dir: Path | None,
        corpus_dir: Path,
        config: Config,
        adapts: bool,
    ) -> None:
        self._adapts = adapts
        self._add, self._seed = partial(workshop.add, Stage.SIMULATE), config.seed
        self._test_positions = config.test_positions
        self._folders = {
            place: Given((corpus_dir / name).resolve())
            for place, name in ((ARRAY, config.array), (LIVE, config.live))
            if name is not None and (corpus_dir / name).is_dir()
        }
        self.rooms, self.noise_dir = rooms, noise_dir
        listed = {key: corpus.path.parent / row.value for key, row in read_table(corpus).items()}
        prefixes = [name.removesuffix("test") for name in listed if name.endswith("test")]
        self.folds = list(config.folds or range(len(prefixes)))
        self._clean: dict[tuple[int, str], Subset] = {}
        for fold in self.folds:
            require(
                0 <= fold < len(prefixes), f"no fold {fold}: the corpus has {len(prefixes)}, from 0"
            )
            limits = {
                "train": config.train_utterances,
                "test": config.test_utterances,
                "adapt": None,
            }
            for part, limit in limits.items():
                if manifest := listed.get(prefixes[fold] + part):
                    ids = _utterances(manifest)
                    self._clean[fold, part] = Subset.of(
                        manifest, draw(ids, limit or len(ids), self._seed, "")
                    )

    def has(self, place: str) -> bool:
        return place == LONG or place in self._folders

    def reference(self, fold: int, scene: Scene, shorter_than: float | None = None) -> Subset:
        """What is said in a test. Live recordings are not in the folds, and go with the first."""
        said = self._clean[fold, "test"]
        if scene.room == LIVE:
            live = Live(self._folders[LIVE])
            said = Subset.of(live, list(_utterances(live)) if fold == self.folds[0] else [])
        if shorter_than is None:
            return said
        return Subset.of(said.source, [u.id for u in said if _seconds(u) < shorter_than])

    def simulated(
        self, fold: int, part: str, scene: Scene, front_end: str | None = None, microphones: int = 1
    ) -> Subset:
        """Test speech is heard from a room's test positions, and other speech from the rest."""
        require((fold, part) in self._clean, f"the corpus has no {part} part, which a system needs")
        clean = self.reference(fold, scene) if part == "test" else self._clean[fold, part]
        speech = self._rendered(part, scene, front_end == "oracle", microphones)
        if front_end in FRONT_ENDS:
            work = apply_to_whole if scene.room == LONG else apply_front_end
            name = f"{scene}-{part}-{front_end}.jsonl"
            speech = self._add(name, work, speech=speech, front_end=front_end)
        return Subset(speech, clean.ids) if isinstance(speech, Step) else clean

    def _rendered(self, part: str, scene: Scene, oracle: bool, microphones: int) -> Any:
        name, room = f"{scene}-{part}.jsonl", scene.room
        if room == LIVE:
            return Live(self._folders[LIVE])
        if room == LONG:
            rooms = [self._rendered(part, scene._replace(room=r), oracle, 1) for r in self.rooms]
            return self._add(name, join, rooms=rooms, seed=self._seed)
        speech = _Pooled(tuple(self._clean[fold, part] for fold in self.folds))
        if scene == Scene():
            return speech
        positions = self._test_positions if part == "test" else "train"
        return self._add(
            name,
            _simulate,
            speech=speech,
            rirs=room and (self._folders[ARRAY] if room == ARRAY else self.rooms[room][positions]),
            noise=scene.noise and find_noise(scene.noise, self.noise_dir),
            snr=scene.snr,
            half=int(part == "test") if self._adapts and scene.noise else None,
            late_gain=ORACLE_DB if oracle and room else 0.0,
            microphones=microphones,
            # Test speech gets other noise excerpts than the same utterance as training speech.
            seed=self._seed + (part != "test" and scene.noise is not None),
        )

    def adaptation(self, fold: int, scene: Scene, utterances: int, front_end: str | None) -> Subset:
        """From the corpus's adaptation part if it has one, and else from the training speakers."""
        part = "adapt" if (fold, "adapt") in self._clean else "train"
        speech = self.simulated(fold, part, scene, front_end)
        return Subset.of(speech.source, draw(speech.ids, utterances, self._seed, str(fold)))


@dataclass(frozen=True)
class _Pooled:
    """DATA: each utterance of some folds, once."""

    folds: tuple[Subset, ...]

    def __iter__(self) -> Iterator[Utterance]:
        return iter({utterance.id: utterance for fold in self.folds for utterance in fold}.values())


def _seconds(utterance: Utterance) -> float:
    samples, rate = utterance.read()
    return samples.shape[1] / rate


def _simulate(
    out: Path, on_error: OnError, speech: Data, noise: Any, half: int | None, **options: Any
) -> None:
    """Args:
    half: of each noise recording, so that no system is tested in what it was adapted to.
    """
    if half is not None and not isinstance(noise, str):
        noise = [noise_half(utterance, half) for utterance in read_data(noise)]
    simulate(speech, out=out, noise=noise, on_error=on_error, **options)


def noise_half(noise: Utterance, half: int) -> Utterance:
    samples, rate = noise.read()
    return noise.with_audio(ArraySource(np.array_split(samples, 2, axis=1)[half], rate))
