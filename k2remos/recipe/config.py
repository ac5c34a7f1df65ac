"""The dataclasses of a recipe's YAML config. docs/recipe.md describes the keys."""

import inspect
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from k2remos.adaptation.registry import ADAPTATIONS
from k2remos.emissions.registry import METHODS
from k2remos.emissions.remos.method import SOLVERS
from k2remos.errors import require
from k2remos.evaluation.whisper import DEFAULT_MODEL
from k2remos.features.config import KINDS, MelConfig
from k2remos.frontend.registry import FRONT_ENDS
from k2remos.io.atomic import PathLike
from k2remos.io.yaml_records import read_yaml

BUNDLED = Path(__file__).with_name("conf")

Source = Literal["clean", "matched", "multi", "left-out", "cross", "other"]
"""Which rooms a model is trained on, relative to the test room; see `Planner._rooms_for`."""


def given(options: Any, *left_out: str) -> dict[str, Any]:
    """The fields of a dataclass that are not None, except those named in `left_out`."""
    return {k: v for k, v in asdict(options).items() if v is not None and k not in left_out}


@dataclass(frozen=True)
class Decoding:
    """Options of `Recognizer`. None keeps the method's default."""

    method: Annotated[str, METHODS.keys] | None = None
    noise: Literal["leading"] | None = None
    solver: Annotated[str, SOLVERS.keys] | None = None
    segments: int | None = None
    word_penalty: float | None = None
    lm_weight: float | None = None
    beam: float | None = None
    max_active: int | None = None
    enhance: bool | None = None
    room: Literal["auto"] | None = None


@dataclass(frozen=True)
class Adaptation:
    """How a system's models are adapted before the test.

    Attributes:
        utterances: how many utterances to adapt on.
        noise, snr: the noise in those utterances, if it is not that of the test.
    """

    method: Annotated[str, ADAPTATIONS.keys]
    utterances: int = 10
    noise: str | None = None
    snr: float | None = None
    # The other fields are passed to `adapt`.
    transcripts: bool | None = None
    states: int | None = None
    mixtures: int | None = None
    iterations: int | None = None
    prior: float | None = None
    order: int | None = None

    def __post_init__(self) -> None:
        require(self.utterances > 0, "adaptation needs at least one utterance")
        require((self.noise is None) == (self.snr is None), "noise and snr go together")


@dataclass(frozen=True)
class Sweep:
    """Runs a system once for each value of one setting, which gives a curve in the report."""

    over: Literal["utterances", "segments", "word_penalty", "beam"]
    values: tuple[int, ...]


@dataclass(frozen=True)
class FrontEndOptions:
    """Arguments for a front end in `FRONT_ENDS`. None keeps its default."""

    prior: str | None = None
    latency: float | None = None
    most_attenuation: float | None = None


@dataclass(frozen=True)
class Condition:
    """A named test set for neural recognisers. Its folders are relative to the corpus's folder.

    Attributes:
        speech: a folder of recordings with their `text`, to use instead of the corpus's test part.
        language: the language of the speech.
        every: use only every n-th utterance.
        in_rooms: whether to add reverberation. The utterances are dealt out to the rooms in turn.
        rirs: a folder of RIRs, to use instead of the experiment's rooms.
        noise: a folder of noise recordings.
        noise_every: use only every n-th noise recording.
        snr, noise_field, movement, microphones: as in `simulate`.
        opus_kbits: pass the far-field speech through the Opus codec, at this many kbit/s.
        joined: join this many consecutive utterances of a speaker into one recording.
        piece_seconds: split the utterances at pauses, and use only the segments shorter than this.
    """

    name: str
    speech: str | None = None
    language: str = "en"
    every: int = 1
    in_rooms: bool = True
    rirs: str | None = None
    noise: str | None = None
    noise_every: int = 1
    snr: float | None = None
    noise_field: Literal["independent", "directional", "diffuse"] = "independent"
    movement: Literal["sway", "walk"] | None = None
    microphones: int = 1
    opus_kbits: int | None = None
    joined: int = 1
    piece_seconds: float | None = None

    def __post_init__(self) -> None:
        require(min(self.every, self.noise_every, self.joined) > 0, "counts must be positive")
        require(self.in_rooms or not (self.noise or self.rirs), "noise and rirs need in_rooms")


@dataclass(frozen=True)
class System:
    """One recogniser to test: its model, training data and front end, and its tests."""

    name: str
    features: str = "mfcc39"
    mixtures: int = 1
    condition: Literal["past", "wpe"] | None = None
    combined_order: bool = False
    second_stream: bool | None = None
    preset: Literal["thesis"] | None = None
    train: Source = "clean"
    stereo: bool = True
    room: Source | None = None
    adapt: Adaptation | None = None
    front_end: Annotated[str, lambda: ("oracle", *FRONT_ENDS)] | None = None
    front_end_options: FrontEndOptions = field(default_factory=FrontEndOptions)
    recognizer: Literal["k2remos", "pocketsphinx", "whisper", "wav2vec2", "parakeet"] = "k2remos"
    whisper: str | None = None
    test: tuple[Literal["clean", "rooms", "long", "array", "live"], ...] = ("clean", "rooms")
    conditions: tuple[str, ...] = ()
    rooms: tuple[str, ...] | None = None
    microphones: int | None = None
    shorter_than: float | None = None
    noise: tuple[str, ...] = ()
    snr: tuple[float, ...] = ()
    decode: Decoding = field(default_factory=Decoding)
    sweep: Sweep | None = None

    def __post_init__(self) -> None:
        require(self.name.isprintable() and self.name.strip(), "a name must be one line of text")
        require(self.features in KINDS, f"features must be one of {', '.join(KINDS)}")
        require(self.mixtures > 0, "mixtures must be at least 1")
        require(bool(self.noise) == bool(self.snr), "noise and snr go together")
        counts_utterances = self.sweep is not None and self.sweep.over == "utterances"
        require(self.adapt or not counts_utterances, "a sweep over utterances needs `adapt`")
        require(self.microphones is None or self.microphones > 0, "microphones must be at least 1")
        require(not self.remos_prior or self.train == "clean", "REMOS needs a clean model")
        require(not (self.noise and "live" in self.test), "live recordings take no added noise")
        needs_rirs = "matched" in (self.train, self.room) or self.adapt is not None
        elsewhere = {"long", "array", "live"} & set(self.test)
        require(
            not (needs_rirs and elsewhere),
            "`matched` and `adapt` need training positions, which the tests `long`, `array` and "
            "`live` don't have",
        )
        require(self.is_neural or not self.conditions, "`conditions` need a neural recognizer")
        if self.blind_front_end in FRONT_ENDS:
            known = inspect.signature(FRONT_ENDS[self.blind_front_end]).parameters
            unknown = given(self.front_end_options).keys() - known
            require(not unknown, f"{self.front_end} takes no {', '.join(unknown)}")

    @property
    def is_neural(self) -> bool:
        return self.recognizer not in ("k2remos", "pocketsphinx")

    @property
    def channels(self) -> int:
        """The number of microphones to simulate."""
        return self.microphones or (2 if self.condition == "wpe" else 1)

    @property
    def remos_prior(self) -> bool:
        """Whether the front end is `enhance` with REMOS as its prior, instead of the network."""
        adapts_room = self.adapt is not None and self.adapt.method == "room"
        return self.front_end == "enhance" and (self.room is not None or adapts_room)

    @property
    def blind_front_end(self) -> str | None:
        """The front end's name, unless it needs REMOS's acoustic model and room model."""
        return None if self.remos_prior else self.front_end

    @property
    def is_ours(self) -> bool:
        """Whether the system uses one of this package's methods, and is not a baseline."""
        adapted = self.adapt is not None and self.adapt.method not in ("mllr", "cmllr", "ss-map")
        searched = self.room or self.decode.room or self.decode.method in ("ipm", "sfe")
        enhanced = self.front_end in ("enhance", "live") or self.decode.enhance
        return bool(adapted or searched or enhanced or self.condition)

    @property
    def knowledge(self) -> str:
        """What the system is given about the rooms and the noise, in words for the report."""
        whose = {"matched": "the room", "multi": "all rooms", "left-out": "the other rooms"}
        parts = [f"speech in {whose.get(self.train, 'one room')}"] * (self.train != "clean")
        if self.room not in (None, "clean"):
            parts.append(f"responses of {whose.get(str(self.room), 'one room')}")
        if adapt := self.adapt:
            count = "some" if self.sweep and self.sweep.over == "utterances" else adapt.utterances
            parts.append(f"{count} {'un' * (adapt.transcripts is False)}transcribed utterances")
        parts += ["the true late sound"] * (self.front_end == "oracle")
        parts += ["a second microphone"] * (self.condition == "wpe")
        return ", ".join(parts) or "nothing"

    def swept(self) -> Iterator[tuple["System", int | None]]:
        """Yield a system for each value of the sweep, with that value, or else only this one."""
        if self.sweep is None:
            yield self, None
            return
        for value in self.sweep.values:
            if self.adapt and self.sweep.over == "utterances":
                yield replace(self, adapt=replace(self.adapt, utterances=value)), value
            else:
                setting: dict[str, Any] = {self.sweep.over: value}
                yield replace(self, decode=replace(self.decode, **setting)), value


@dataclass(frozen=True)
class Pair:
    """Two systems to compare. Each is a name, or `name / train` if several share that name.

    Attributes:
        pool: the conditions whose errors are added up for the comparison. By default, each
            condition is compared separately.
    """

    system: str
    baseline: str
    pool: tuple[str, ...] = ()


@dataclass(frozen=True)
class Config:
    title: str = "Results"
    systems: tuple[System, ...] = ()
    compare: tuple[Pair, ...] = ()
    conditions: tuple[Condition, ...] = ()
    include: tuple[str, ...] = ()
    seed: int = 0
    subset: str | None = None
    states: int | None = None
    lexicon: str | None = None
    lm: str | None = None
    mel: MelConfig | None = None
    folds: tuple[int, ...] | None = None
    rooms: tuple[str, ...] | None = None
    train_utterances: int | None = None
    test_utterances: int | None = None
    test_positions: Literal["test", "train"] = "test"
    array: str | None = None
    live: str | None = None
    whisper: str = DEFAULT_MODEL

    def __post_init__(self) -> None:
        counts = self.states, self.train_utterances, self.test_utterances
        require(all(count is None or count > 0 for count in counts), "counts must be positive")


def read_config(corpus: str, config: PathLike | None) -> tuple[Config, list[Config]]:
    """Read a run's config.

    Args:
        config: the user's file, as a path or the name of a bundled config. Its keys override those
            of the corpus's own file. If it neither has systems nor includes other configs, the
            systems of `main` are run.

    Returns:
        The settings, and the experiments: the config's own systems, and each config that it
        includes.
    """
    path = None if config is None else _find(config, Path())
    settings = read_yaml(Config, [BUNDLED / f"{corpus}.yaml", *filter(None, [path])])
    names = settings.include or ([] if settings.systems else ["main"])
    included = [
        read_yaml(Config, [_find(name, path.parent if path else BUNDLED)]) for name in names
    ]
    return settings, [experiment for experiment in (settings, *included) if experiment.systems]


def _find(name: PathLike, folder: Path) -> Path:
    bundled = BUNDLED / f"{name}.yaml"
    return bundled if bundled.is_file() and not (folder / name).is_file() else folder / name
