"""A recipe's settings. docs/recipe.md describes each."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from k2remos.errors import require
from k2remos.features.config import KINDS, MelConfig
from k2remos.io.atomic import PathLike
from k2remos.io.yaml_records import read_yaml

BUNDLED = Path(__file__).with_name("conf")

Source = Literal["clean", "matched", "multi", "left-out", "cross"]


@dataclass(frozen=True)
class Decoding:
    """Options of `Recognizer`. None keeps the method's default."""

    word_penalty: float | None = None
    beam: float | None = None
    max_active: int | None = None
    segments: int | None = None


@dataclass(frozen=True)
class System:
    name: str
    features: str = "mfcc39"
    mixtures: int = 1
    condition: Literal["past"] | None = None
    train: Source = "clean"
    stereo: bool = True
    room: Source | None = None
    test: tuple[Literal["clean", "rooms"], ...] = ("clean", "rooms")
    decode: Decoding = field(default_factory=Decoding)

    def __post_init__(self) -> None:
        require(self.name.isprintable() and self.name.strip(), "a name must be one line of text")
        require(self.features in KINDS, f"features must be one of {', '.join(KINDS)}")
        require(self.mixtures > 0, "mixtures must be at least 1")


@dataclass(frozen=True)
class Config:
    systems: tuple[System, ...]
    seed: int = 0
    subset: str | None = None
    states: int | None = None
    mel: MelConfig | None = None
    folds: tuple[int, ...] | None = None
    rooms: tuple[str, ...] | None = None
    train_utterances: int | None = None
    test_utterances: int | None = None

    def __post_init__(self) -> None:
        require(self.systems, "there are no systems")
        counts = self.states, self.train_utterances, self.test_utterances
        require(all(count is None or count > 0 for count in counts), "counts must be positive")


def read_config(corpus: str, config: PathLike | None) -> Config:
    """`main.yaml`, then the corpus's own file, then the user's: a path or a bundled name."""
    paths: list[PathLike] = [BUNDLED / "main.yaml", BUNDLED / f"{corpus}.yaml"]
    if config is not None:
        bundled = BUNDLED / f"{config}.yaml"
        paths.append(bundled if bundled.is_file() and not Path(config).is_file() else config)
    return read_yaml(Config, paths)
