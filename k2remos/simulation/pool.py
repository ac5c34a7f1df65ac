"""A set of responses or noise recordings to draw from."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import numpy as np

from k2remos.io.utterance import Utterance

Sound = TypeVar("Sound")


class Pool(Generic[Sound]):
    """Loads a sound when it is drawn, and keeps the first `kept`: a noise corpus can be huge."""

    def __init__(
        self, sounds: Iterable[Utterance], load: Callable[[Utterance, int], Sound], kept: int
    ) -> None:
        self.sounds = sorted(sounds, key=lambda sound: sound.id)
        self._load, self._kept = load, kept
        self._loaded: dict[tuple[int, int], Sound] = {}

    @property
    def identity(self) -> object:
        return self.sounds, [sound.place for sound in self.sounds], self._load

    def pick(self, random: np.random.Generator, rate: int) -> Sound:
        return self.load(random.integers(len(self.sounds)), rate)

    def load(self, index: int | np.integer, rate: int) -> Sound:
        key = int(index), rate
        if key in self._loaded:
            return self._loaded[key]
        sound = self._load(self.sounds[key[0]], rate)
        if len(self._loaded) < self._kept:
            self._loaded[key] = sound
        return sound

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_loaded": {}}
