"""From a config's systems to the steps that train and test them."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

from k2remos.errors import require
from k2remos.recipe import work
from k2remos.recipe.config import Config, Source, System
from k2remos.recipe.speech import Scene, Speech, Subset
from k2remos.recipe.steps import Stage, Step, Workshop
from k2remos.training.train import ALIGNER_FEATURES, ALIGNER_MIXTURES


class Trial(NamedTuple):
    """One line of the results: per fold, the references and the step that decodes them."""

    system: System
    train: str
    scene: Scene
    folds: list[tuple[Subset, Step]]


class Planner:
    def __init__(self, workshop: Workshop, speech: Speech, config: Config) -> None:
        self._workshop, self._speech, self._config = workshop, speech, config

    def trials(self) -> list[Trial]:
        trials = [trial for system in self._config.systems for trial in self._trials_of(system)]
        lines = [(trial.system.name, trial.train, str(trial.scene)) for trial in trials]
        for index, line in enumerate(lines):
            require(line not in lines[:index], f"two systems are {line[0]!r}, trained on {line[1]}")
        return trials

    def _trials_of(self, system: System) -> Iterator[Trial]:
        rooms: list[str | None] = list(self._speech.rooms)
        tested = [room for room in [None, *rooms] if ("rooms" if room else "clean") in system.test]
        for other in rooms if "cross" in (system.train, system.room) else [None]:
            for scene in map(Scene, tested):
                folds = [
                    (
                        self._speech.heard(fold, "test", Scene()),
                        self._decoding(system, fold, scene, other),
                    )
                    for fold in self._speech.folds
                ]
                yield Trial(system, other or system.train, scene, folds)

    def _rooms_for(self, source: Source, scene: Scene, other: str | None) -> list[str | None]:
        """The rooms to learn from. None stands for clean speech."""
        pooled = [None, *self._speech.rooms]
        choices: dict[Source, list[str | None]] = {
            "clean": [None],
            "matched": [scene.room],
            "multi": pooled,
            "left-out": [room for room in pooled if room is None or room != scene.room],
            "cross": [other],
        }
        return choices[source]

    def _decoding(self, system: System, fold: int, scene: Scene, other: str | None) -> Step:
        model = self._model(system, fold, self._rooms_for(system.train, scene, other))
        rooms = self._rooms_for(system.room or "clean", scene, other)
        options = {key: value for key, value in asdict(system.decode).items() if value is not None}
        return self._workshop.add(
            Stage.DECODE,
            f"{system.name}-{other or system.train}-{scene}-fold{fold}.txt",
            work.decode_speech,
            data=self._speech.heard(fold, "test", scene),
            model=model,
            room=self._room_model(fold, [room for room in rooms if room]),
            **options,
        )

    def _aligner(self, fold: int) -> Step:
        """The clean-trained model whose alignments all stereo training shares."""
        system = System("aligner", ALIGNER_FEATURES, ALIGNER_MIXTURES)
        return self._model(system, fold, [None])

    def _model(self, system: System, fold: int, rooms: list[str | None]) -> Step:
        clean = rooms == [None]
        stereo = system.stereo and not clean
        aligns_itself = system.features == ALIGNER_FEATURES and not system.condition
        guided = stereo or (clean and not aligns_itself)
        label = f"{system.condition or 'plain'}-{'+'.join(room or 'clean' for room in rooms)}"
        return self._workshop.add(
            Stage.TRAIN,
            f"{system.features}-{system.mixtures}g-{label}-fold{fold}.npz",
            work.train_model,
            data=[self._speech.heard(fold, "train", Scene(room)) for room in rooms],
            clean=self._speech.heard(fold, "train", Scene()) if stereo else None,
            aligner=self._aligner(fold) if guided else None,
            features=system.features,
            mixtures=system.mixtures,
            condition=system.condition,
            states=self._config.states,
            mel=self._config.mel,
        )

    def _room_model(self, fold: int, rooms: list[str]) -> Step | None:
        if not rooms:
            return None
        return self._workshop.add(
            Stage.ADAPT,
            f"room-{'+'.join(rooms)}-fold{fold}.npz",
            work.estimate_room_model,
            data=self._speech.heard(fold, "train", Scene()),
            model=self._aligner(fold),
            rirs=[response for room in rooms for response in self._speech.rooms[room]["train"]],
            seed=self._config.seed,
        )
