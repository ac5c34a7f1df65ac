"""Turn a config's systems into the steps that train and test them."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from k2remos.errors import require, require_known
from k2remos.evaluation.ctc import CTC_MODELS, CtcRecogniser
from k2remos.evaluation.neural import NeuralRecogniser
from k2remos.evaluation.whisper import Whisper
from k2remos.recipe import work
from k2remos.recipe.config import Condition, Config, Source, System, given
from k2remos.recipe.noises import available
from k2remos.recipe.speech import SPECIAL_TESTS, Scene, Speech, Subset
from k2remos.recipe.steps import Given, Stage, Step, Workshop
from k2remos.runtime.workers import warn_once
from k2remos.training.aligner import ALIGNER_FEATURES, ALIGNER_MIXTURES

logger = logging.getLogger(__name__)

_ALIGNER = System("aligner", ALIGNER_FEATURES, ALIGNER_MIXTURES)


class Trial(NamedTuple):
    """One row of the results: a system, tested in one scene.

    Attributes:
        train: the config's `train`, or in a cross-test the name of the training room.
        sweep: in a sweep, the system's name, the setting that is swept, and its value.
        folds: for each fold, the reference speech and the step that decodes it.
    """

    name: str
    train: str
    scene: Scene
    sweep: tuple[str, str, int] | None
    folds: list[tuple[Subset | Step, Step]]
    system: System


class _Case(NamedTuple):
    """A system in one fold and scene. In a cross-test, `other` is the room that it learns from."""

    system: System
    fold: int
    scene: Scene
    other: str | None


class Planner:
    """Adds the steps that each system needs to a `Workshop`. It runs none of them."""

    def __init__(
        self, workshop: Workshop, speech: Speech, config: Config, corpus_dir: Path
    ) -> None:
        self._add, self._speech, self._config = workshop.add, speech, config
        self._lexicon, self._lm = (
            name and Given((corpus_dir / name).absolute()) for name in (config.lexicon, config.lm)
        )
        self._corpus_dir, self._cache = corpus_dir, str(workshop.folder / "transcripts")
        self._left_out: set[str] = set()
        self._planned: dict[tuple[str, str, Scene], list[Step]] = {}

    def trials(self, experiment: Config) -> list[Trial]:
        # A condition in the user's own file overrides one of that name in an included config.
        conditions = {each.name: each for each in experiment.conditions + self._config.conditions}
        trials = {}
        for trial in (
            trial for system in experiment.systems for trial in self._trials_of(system, conditions)
        ):
            line, steps = (trial.name, trial.train, trial.scene), [step for _, step in trial.folds]
            same = self._planned.setdefault(line, steps) == steps
            require(same, f"two different systems are called {trial.name!r}; rename one")
            trials[line] = trial
        names = {name for system, train, _ in trials for name in (system, f"{system} / {train}")}
        for name in (name for pair in experiment.compare for name in (pair.system, pair.baseline)):
            require(name in names or not trials, f"compare: there is no system {name!r}")
        return list(trials.values())

    def example(self, trials: list[Trial]) -> Step | None:
        """Plan the report's spectrograms, of an utterance in the first tested room."""
        tested = (trial.scene.room for trial in trials if not trial.system.is_neural)
        room = next((room for room in tested if room in self._speech.rooms), None)
        if room is None:
            return None
        fold = self._speech.folds[0]
        clean, far = (
            self._speech.simulated(fold, "test", scene) for scene in (Scene(), Scene(room))
        )
        models = {
            "model": self._model(_ALIGNER, fold, [None]),
            "room": self._measured(fold, [room]),
        }
        return self._add(
            Stage.DECODE,
            "example.npz",
            work.show_example,
            clean=clean,
            far=far,
            room_name=room,
            **models,
        )

    def recording(self, trials: list[Trial]) -> Step | None:
        """Plan the report's audio example, of an utterance in the last tested room."""
        trial = next((t for t in reversed(trials) if t.scene.room in self._speech.rooms), None)
        if trial is None:
            return None
        fold, room = self._speech.folds[0], trial.scene.room
        is_neural = trial.system.is_neural
        return self._add(
            Stage.DECODE,
            "recording.npz",
            work.play_example,
            far=self._speech.simulated(fold, "test", Scene(room)),
            room_name=room,
            model=self._neural(trial.system) if is_neural else self._model(_ALIGNER, fold, [None]),
        )

    def _neural(self, system: System, language: str = "en") -> NeuralRecogniser:
        if system.recognizer in CTC_MODELS:
            return CtcRecogniser(CTC_MODELS[system.recognizer], self._cache)
        folder = self._corpus_dir / (name := system.whisper or self._config.whisper)
        return Whisper(Given(folder.absolute()) if folder.is_dir() else name, self._cache, language)

    def _in_condition(self, system: System, condition: Condition) -> Iterator[Trial]:
        if (said := self._speech.in_condition(condition)) is None:
            warn_once(condition.name, f"The {condition.name} test is left out: it lacks a folder.")
            return
        data = self._speech.after_front_end(said, system, condition.name, condition.joined > 1)
        name, peer = f"{system.name}-{condition.name}.txt", self._neural(system, condition.language)
        step = self._add(Stage.DECODE, name, work.decode_with_neural, data=data, peer=peer)
        yield Trial(system.name, system.train, Scene(condition.name), None, [(said, step)], system)

    def _trials_of(self, listed: System, conditions: dict[str, Condition]) -> Iterator[Trial]:
        for name in listed.conditions:
            require_known(name, conditions, "condition")
            yield from self._in_condition(listed, conditions[name])
        rooms: list[str | None] = list(self._speech.rooms)
        tested = self._tested(listed)
        elsewhere = {"other", "left-out"} & {listed.train, listed.room}
        require(
            len(rooms) > 1 or not elsewhere, f"{listed.name}: needs a second room to learn from"
        )
        noises = [available(name, self._speech.noise_dir) for name in listed.noise]
        levels: list[tuple] = list(product(noises, listed.snr)) or [()]
        scenes = [Scene(room, *noise) for noise in levels for room in tested]
        others = rooms if "cross" in (listed.train, listed.room) else [None]
        for (system, value), other, scene in product(listed.swept(), others, scenes):
            folds: list[tuple[Subset | Step, Step]] = [
                (
                    said,
                    self._decoding(_Case(system, fold, scene, other), said.ids),
                )
                for fold in self._speech.folds
                if (said := self._speech.reference(fold, scene, system.shorter_than)).ids
            ]
            sweep = (
                (system.name, system.sweep.over, value)
                if system.sweep and value is not None
                else None
            )
            name = "{}, {} {}".format(*sweep) if sweep else system.name
            yield Trial(name, other or system.train, scene, sweep, folds, system)

    def _tested(self, system: System) -> list[str | None]:
        """The rooms and special tests to test a system in. None stands for clean speech.

        A room or a special test that the system lists and this run lacks is left out.
        """
        rooms = [room for room in self._speech.rooms if room in (system.rooms or [room])]
        tested: list[str | None] = [None] * ("clean" in system.test)
        if "rooms" in system.test:
            require(
                rooms,
                f"{system.name}: none of its `rooms` is among {', '.join(self._speech.rooms)}",
            )
            tested += rooms
        for key, test in SPECIAL_TESTS.items():
            if key in system.test and self._speech.has(test):
                tested.append(test)
            elif key in system.test and key not in self._left_out:
                self._left_out.add(key)
                logger.warning(
                    "The %s test is left out: `%s` in the config is no folder.", test, key
                )
        return tested

    def _rooms_for(self, source: Source | None, case: _Case) -> list[str | None]:
        """The rooms that `source` selects for training. None stands for clean speech."""
        rooms, tested = list(self._speech.rooms), case.scene.room
        choices: dict[Source, list[str | None]] = {
            "clean": [None],
            "matched": [tested],
            "multi": [None, *rooms],
            "left-out": [None, *(room for room in rooms if room != tested)],
            "cross": [case.other],
            "other": [rooms[(rooms.index(tested) + 1 if tested in rooms else 0) % len(rooms)]],
        }
        return choices[source or "clean"]

    def _decoding(self, case: _Case, ids: tuple[str, ...]) -> Step:
        system, fold, scene, other = case
        name = f"{system.name}-{other or system.train}-{scene}-fold{fold}"
        data = self._speech.simulated(fold, "test", scene, system)
        models = self._models(case) if system.recognizer == "k2remos" or system.remos_prior else {}
        if system.remos_prior and "room" in models:
            noise = system.decode.noise
            enhanced = self._add(
                Stage.ADAPT, f"{name}.jsonl", work.enhance_speech, data=data, noise=noise, **models
            )
            data, models = Subset(enhanced, data.ids), {"model": models["model"]}
        decoding = partial(self._add, Stage.DECODE, f"{name}.txt", data=Subset(data.source, ids))
        if system.is_neural:
            return decoding(work.decode_with_neural, peer=self._neural(system))
        if system.recognizer == "pocketsphinx":
            aligner = self._model(_ALIGNER, fold, [None])
            return decoding(work.decode_with_pocketsphinx, model=aligner, lm=self._lm)
        options = given(system.decode, *["noise"] * system.remos_prior) | models
        preset = system.preset if "room" in options else None
        return decoding(work.decode_speech, lm=self._lm, preset=preset, **options)

    def _models(self, case: _Case) -> dict[str, Any]:
        """Plan the acoustic model and any room and noise model, with their adaptation."""
        system, fold, scene, _ = case
        models = {"model": self._model(system, fold, self._rooms_for(system.train, case))}
        if rooms := [room for room in self._rooms_for(system.room, case) if room]:
            models["room"] = self._measured(fold, rooms, system.preset)
        if (adapt := system.adapt) is None:
            return models
        if adapt.noise is not None:
            scene = Scene(scene.room, available(adapt.noise, self._speech.noise_dir), adapt.snr)
        step = self._add(
            Stage.ADAPT,
            f"{adapt.method}-{scene}-{adapt.utterances}-fold{fold}.npz",
            work.adapt_model,
            data=self._speech.adaptation(fold, scene, adapt.utterances, system),
            **(models if adapt.method == "room" else {"model": models["model"]}),
            **given(adapt, "utterances", "noise", "snr"),
            preset=system.preset if adapt.method == "room" else None,
        )
        return models | {adapt.method if adapt.method in ("room", "noise") else "model": step}

    def _model(self, system: System, fold: int, rooms: list[str | None]) -> Step:
        """Plan the training of an acoustic model on the speech of these rooms.

        Clean speech passes through the front end only if it is pooled with reverberant speech.
        """
        clean, simulated = rooms == [None], self._speech.simulated
        stereo, heard = (
            system.stereo and not clean,
            replace(system, front_end=None) if clean else system,
        )
        plain = not (system.condition or system.combined_order or system.second_stream)
        guided = stereo or (clean and not (plain and system.features == ALIGNER_FEATURES))
        label = f"{system.condition or 'plain'}-{'+'.join(room or 'clean' for room in rooms)}"
        return self._add(
            Stage.TRAIN,
            f"{system.features}-{system.mixtures}g-{label}-fold{fold}.npz",
            work.train_model,
            data=[simulated(fold, "train", Scene(room), heard) for room in rooms],
            clean=simulated(fold, "train", Scene()) if stereo else None,
            aligner=self._model(_ALIGNER, fold, [None]) if guided else None,
            features=system.features,
            mixtures=system.mixtures,
            condition=system.condition,
            combined_order=system.combined_order,
            second_stream=system.second_stream,
            states=self._config.states,
            lexicon=self._lexicon,
            mel=self._config.mel,
        )

    def _measured(self, fold: int, rooms: list[str], preset: str | None = None) -> Step:
        """Plan a room model from the RIRs at the training positions of these rooms."""
        return self._add(
            Stage.ADAPT,
            f"room-{'+'.join(rooms)}-fold{fold}.npz",
            work.estimate_room_model,
            data=self._speech.simulated(fold, "train", Scene()),
            model=self._model(_ALIGNER, fold, [None]),
            rirs=[rir for room in rooms for rir in self._speech.rooms[room]["train"]],
            preset=preset,
            seed=self._config.seed,
        )
