"""The decoding options of the public functions, as dataclasses, and the method they choose.

`help(Recognizer)` describes each option.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, TypeAlias

from k2remos.emissions.method import Method, MethodOptions
from k2remos.emissions.noise.sources import noise_source
from k2remos.emissions.registry import METHODS, build_method
from k2remos.errors import require, require_known
from k2remos.features.interference import Condition, InterferenceEstimator, from_table
from k2remos.frontend.priors import GivenPrior
from k2remos.frontend.wpe import late_sound
from k2remos.graphs.source import GraphSource
from k2remos.io.archive import opened
from k2remos.io.atomic import PathLike
from k2remos.io.kaldi.tables import MatrixTable
from k2remos.models.acoustic import AcousticModel
from k2remos.models.kaldi import KaldiModel, opened_model
from k2remos.models.noise import NoiseModel
from k2remos.models.room import RoomModel
from k2remos.rooms.blind import Utt2Room
from k2remos.rooms.family import RoomFamily
from k2remos.runtime.arrays import Array
from k2remos.search.search import MAX_ACTIVE

Model: TypeAlias = AcousticModel | KaldiModel | PathLike
Room: TypeAlias = RoomModel | PathLike | None
Noise: TypeAlias = NoiseModel | PathLike | Callable[[str], tuple[Array, Array]] | None


@dataclass(frozen=True)
class MethodChoice:
    """The options that choose how frames are scored."""

    room: Room = None
    noise: Noise = None
    method: str | None = None
    condition: str | None = None
    solver: str | None = None
    segments: int | None = None
    preset: str | None = None


@dataclass(frozen=True)
class SearchOptions:
    beam: float | None = None
    lattice_beam: float | None = None
    max_active: int = MAX_ACTIVE
    word_penalty: float | None = None
    acoustic_scale: float | None = None


@dataclass(frozen=True)
class SpeechOptions:
    """The options for what is done to the speech before it is scored."""

    utt2room: Utt2Room = None
    enhance: bool = False
    prior: GivenPrior = None


@dataclass(frozen=True)
class DecodingOptions:
    method: MethodChoice
    graph: GraphSource
    search: SearchOptions
    speech: SpeechOptions

    @staticmethod
    def among(arguments: Mapping[str, Any]) -> "DecodingOptions":
        groups = MethodChoice, GraphSource, SearchOptions, SpeechOptions
        return DecodingOptions(*(options_among(arguments, group) for group in groups))


def options_among(arguments: Mapping[str, Any], group: Any) -> Any:
    """Fill the dataclass `group` from a public function's `locals()`, by its fields' names."""
    return group(**{f.name: arguments[f.name] for f in fields(group) if f.name in arguments})


def open_method(given: Model, choice: MethodChoice) -> Method:
    """Check that the options fit together, load the files that they name, and build the method."""
    model, room, noise = opened_model(given), choice.room, choice.noise
    name = choice.method or ("plain" if room is None else "remos")
    require_known(name, METHODS, "method")
    require(room is None or name == "remos", f"--method {name} can't use a room model")
    require(choice.solver is None or name == "remos", "--solver is for REMOS: give --room")
    require(choice.preset is None or name == "remos", "--preset is for REMOS: give --room")
    require(noise is None or name != "plain", "--noise needs --room or --method")
    options = replace(
        room_and_noise(model.acoustic, room, noise),
        name=name,
        estimator=interference_estimator(model.acoustic.condition, choice.condition),
        solver=choice.solver,
        segments=choice.segments,
        preset=choice.preset,
    )
    return build_method(model, options)


def clean_model(given: Model) -> AcousticModel:
    """The model of clean speech that REMOS uses: one of ours, or an imported model's statics."""
    model = opened_model(given)
    if isinstance(model, AcousticModel):
        return model
    require(model.static, "this model has no Gaussians for REMOS: give import-kaldi --data")
    return model.for_remos


def room_and_noise(model: AcousticModel, room: Room, noise: Noise) -> MethodOptions:
    """Load the `room` and `noise` arguments. "auto" gives a placeholder room, marked as blind."""
    if blind := isinstance(room, str) and room == "auto":
        family = RoomFamily.generic(model.features.mel)
        room = family.room(family.member(t60=0.5, late=0.2))
    room = None if room is None else opened(RoomModel, room)
    return MethodOptions(room=room, blind=blind, noise=noise_source(noise, model))


def interference_estimator(
    condition: Condition | None, rspecifier: str | None
) -> InterferenceEstimator | None:
    """The external estimator that a conditional model needs: a table's reader, WPE or none."""
    if condition and condition.source == "table":
        require(rspecifier, "this model needs its table: give --condition")
        return partial(from_table, MatrixTable(str(rspecifier)))
    require(rspecifier is None, "--condition: this model takes no table")
    return (
        partial(late_sound, condition.microphones)
        if condition and condition.source == "wpe"
        else None
    )
