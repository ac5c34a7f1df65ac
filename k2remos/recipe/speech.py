"""Plan an experiment's speech: the corpus's folds, in rooms and noise, and after front ends."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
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
from k2remos.recipe.conditions import render_condition
from k2remos.recipe.config import Condition, Config, System, given
from k2remos.recipe.long_recording import join
from k2remos.recipe.noises import find_noise
from k2remos.recipe.recorded import Recorded
from k2remos.recipe.rooms import Room
from k2remos.recipe.steps import Given, Stage, Step, Workshop
from k2remos.recipe.work import apply_front_end
from k2remos.runtime.seeds import draw
from k2remos.workflows.data.prepare import prepare
from k2remos.workflows.data.simulate import simulate

LONG, ARRAY, RECORDED = "long recording", "microphone array", "live recordings"
# The tests other than clean speech and the rooms: their names in the results, by their config keys.
SPECIAL_TESTS = {"long": LONG, "array": ARRAY, "live": RECORDED}
ORACLE_DB = -10.0  # The gain of the late sound after the oracle's ideal dereverberation.


class Scene(NamedTuple):
    """A room and a noise that speech is heard in. With neither, the speech is clean.

    Attributes:
        room: a room's name, a condition's name, or one of the values of `SPECIAL_TESTS`.
    """

    room: str | None = None
    noise: str | None = None
    snr: float | None = None

    def __str__(self) -> str:
        return scene_name(*self)


@dataclass(frozen=True)
class Subset:
    """Iterates over the utterances of `source` that have these ids, in the order of the ids."""

    source: Step | Path | Recorded
    ids: tuple[str, ...]

    @staticmethod
    def of(source: Step | Path | Recorded, ids: list[str]) -> "Subset":
        return Subset(source, tuple(sorted(ids)))

    def __iter__(self) -> Iterator[Utterance]:
        known = _utterances(self.source if isinstance(self.source, Recorded) else Path(self.source))
        return (known[key] for key in self.ids if key in known)


@functools.lru_cache(16)
def _utterances(data: Path | Recorded) -> dict[str, Utterance]:
    return {utterance.id: utterance for utterance in read_data(data)}


def plan_corpus(workshop: Workshop, corpus: str, folder: Path | None, config: Config) -> Step:
    home = folder and Given(folder.absolute())
    options = {"corpus": corpus, "folder": home, "subset": config.subset, "seed": config.seed}
    return workshop.add(Stage.PREPARE, f"{corpus}.txt", _prepare, **options)


def _prepare(
    out: Path, on_error: OnError, corpus: str, folder: Given | None, subset: str | None, seed: int
) -> None:
    """Prepare the corpus, and list each part's manifest in the file `out`."""
    home = out.with_suffix("")
    parts = prepare(corpus, folder, out=home, subset=subset, seed=seed, on_error=on_error)
    write_lines(out, (f"{part} {home.name}/{corpus}_cuts_{part}.jsonl.gz" for part in parts))


class Speech:
    """Plans the simulations. An utterance is simulated once per scene and part, for all folds.

    Args:
        adapts: whether any system is adapted. If so, test speech gets the second half of each noise
            recording, and all other speech the first half.
    """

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
        self._adapts, self._home = adapts, corpus_dir
        self._add, self._seed = partial(workshop.add, Stage.SIMULATE), config.seed
        self._test_positions = config.test_positions
        self._folders = {
            test: Given((corpus_dir / name).resolve())
            for test, name in ((ARRAY, config.array), (RECORDED, config.live))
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

    def has(self, test: str) -> bool:
        """Whether this run has the data for a special test."""
        return test == LONG or test in self._folders

    def reference(self, fold: int, scene: Scene, shorter_than: float | None = None) -> Subset:
        """The utterances whose transcripts a test is scored against.

        Speech that was recorded in a room is not split into folds, so the first fold gets all of
        it.
        """
        said = self._clean[fold, "test"]
        if scene.room == RECORDED:
            recorded = Recorded(self._folders[RECORDED])
            said = Subset.of(recorded, list(_utterances(recorded)) if fold == self.folds[0] else [])
        if shorter_than is None:
            return said
        return Subset.of(said.source, [u.id for u in said if _seconds(u) < shorter_than])

    def simulated(self, fold: int, part: str, scene: Scene, system: System | None = None) -> Subset:
        """One part of a fold in a scene, after any blind front end of the system.

        Test speech gets the RIRs at a room's test positions, and other speech those at its training
        positions.
        """
        require((fold, part) in self._clean, f"the corpus has no {part} part, which a system needs")
        clean = self.reference(fold, scene) if part == "test" else self._clean[fold, part]
        oracle = system is not None and system.blind_front_end == "oracle"
        speech = self._rendered(part, scene, oracle, system.channels if system else 1)
        speech = self.after_front_end(speech, system, f"{scene}-{part}", scene.room == LONG)
        return Subset(speech, clean.ids) if isinstance(speech, Step) else clean

    def after_front_end(
        self, speech: Any, system: System | None, name: str, is_joined: bool
    ) -> Any:
        if system is None or system.blind_front_end in (None, "oracle"):
            return speech
        own = given(system.front_end_options)
        if Path(own.get("prior", "")).is_file():  # A prior that is trained again outdates the step.
            own["prior"] = Given(Path(own["prior"]).absolute())
        options = {"front_end": system.front_end, "options": own}
        name = "-".join([name, f"{system.front_end}", *own]) + ".jsonl"
        return self._add(name, apply_front_end, speech=speech, is_joined=is_joined, **options)

    def in_condition(self, condition: Condition) -> Step | None:
        """The test speech in a named condition, or None if one of its folders is missing."""
        own, other = ("test", "train")[:: 1 if self._test_positions == "test" else -1]
        names = {key: getattr(condition, key) for key in ("speech", "rirs", "noise")}
        folders = {key: (self._home / name).resolve() for key, name in names.items() if name}
        if not all(path.exists() for path in folders.values()):
            return None
        speech: Any = _Pooled(tuple(self._clean[fold, "test"] for fold in self.folds))
        rooms: list[Any] = [(room[own], room[other]) for room in self.rooms.values()]
        return self._add(
            f"{condition.name}.jsonl",
            render_condition,
            condition=condition,
            speech=Recorded(Given(folders["speech"])) if condition.speech else speech,
            rooms=[(Given(folders["rirs"]), None)] if condition.rirs else rooms,
            noise=Given(folders["noise"]) if condition.noise else None,
            seed=self._seed,
        )

    def _rendered(self, part: str, scene: Scene, oracle: bool, microphones: int) -> Any:
        name, room = f"{scene}-{part}.jsonl", scene.room
        if room == RECORDED:
            return Recorded(self._folders[RECORDED])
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

    def adaptation(self, fold: int, scene: Scene, utterances: int, system: System) -> Subset:
        """Draw speech to adapt on: from the corpus's adaptation part, or else its training part."""
        part = "adapt" if (fold, "adapt") in self._clean else "train"
        speech = self.simulated(fold, part, scene, replace(system, microphones=1))
        return Subset.of(speech.source, draw(speech.ids, utterances, self._seed, str(fold)))


@dataclass(frozen=True)
class _Pooled:
    """Iterates over the utterances of several folds, each utterance once."""

    folds: tuple[Subset, ...]

    def __iter__(self) -> Iterator[Utterance]:
        return iter({utterance.id: utterance for fold in self.folds for utterance in fold}.values())


def _seconds(utterance: Utterance) -> float:
    samples, rate = utterance.read()
    return samples.shape[1] / rate


def _simulate(
    out: Path, on_error: OnError, speech: Data, noise: Any, half: int | None, **options: Any
) -> None:
    """Run `simulate` as a step.

    Args:
        half: which half of each noise recording to use, 0 or 1, or None for all of it. Halves keep
            a system from being tested on the noise that it was adapted to.
    """
    if half is not None and not isinstance(noise, str):
        noise = [noise_half(utterance, half) for utterance in read_data(noise)]
    simulate(speech, out=out, noise=noise, on_error=on_error, **options)


def noise_half(noise: Utterance, half: int) -> Utterance:
    samples, rate = noise.read()
    return noise.with_audio(ArraySource(np.array_split(samples, 2, axis=1)[half], rate))
