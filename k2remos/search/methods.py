"""The methods by name, and the options that choose and set up one."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from k2remos.arrays import Array
from k2remos.emissions import noise
from k2remos.emissions.interface import Block
from k2remos.emissions.ipm import Ipm
from k2remos.emissions.method import Method, Setup
from k2remos.emissions.plain import Plain
from k2remos.emissions.sfe import Nss, Sfe
from k2remos.emissions.two_pass import remos_for
from k2remos.errors import require
from k2remos.io.atomic import PathLike
from k2remos.io.tables import MatrixTable
from k2remos.models.acoustic import AcousticModel
from k2remos.models.noise import NoiseModel
from k2remos.models.room import RoomModel
from k2remos.models.stored import opened

METHODS: dict[str, Callable[[Setup], Method]] = {
    "plain": Plain,
    "remos": remos_for,
    "ipm": Ipm,
    "sfe": Sfe,
    "nss": Nss,
}


@dataclass(frozen=True)
class Scoring:
    """How frames are scored. Functions that decode take these as keyword arguments.

    Attributes:
        room: a room model, which turns REMOS on.
        noise: `leading` for the pauses around each utterance; a noise model; or a function from
            an utterance's id to the noise's log-mel mean and variance, each (frames, channels).
        method: `ipm`, `sfe` or `nss`. Without it, the model and `room` decide.
        condition: the rspecifier of interference estimates, for a model trained on a table.
        solver: REMOS's `integrated`, `log-map`, `mesh` or `second-best`.
        segments: the number of line segments in LOG-MAP's constraint.
    """

    room: RoomModel | PathLike | None = None
    noise: NoiseModel | PathLike | Callable[[str], tuple[Array, Array]] | None = None
    method: str | None = None
    condition: str | None = None
    solver: str | None = None
    segments: int = 6

    def build(self, model: AcousticModel, first_pass: Callable[[Iterable[Block]], Array]) -> Method:
        require(
            self.room != "auto", "room='auto' is for decode and enhance; use estimate_room here"
        )
        name = self.method or ("plain" if self.room is None else "remos")
        require(name in METHODS, f"unknown method {name!r}; known: {', '.join(METHODS)}")
        require(self.room is None or name == "remos", f"--method {name} can't use a room model")
        require(self.solver is None or name == "remos", "--solver is for REMOS: give --room")
        require(self.noise is None or name != "plain", "--noise needs --room or --method")
        takes_table = model.condition is not None and model.condition.source == "table"
        require(takes_table or self.condition is None, "--condition: this model takes no table")
        require(self.condition or not takes_table, "this model needs its table: give --condition")
        setup = Setup(
            model,
            first_pass,
            room=None if self.room is None else opened(RoomModel, self.room),
            noise=None if self.noise is None else noise_source(self.noise, model),
            table=None if self.condition is None else MatrixTable(self.condition),
            solver=self.solver,
            segments=self.segments,
        )
        return METHODS[name](setup)


def noise_source(given: Any, model: AcousticModel) -> noise.NoiseSource:
    if isinstance(given, str | os.PathLike) and os.fspath(given) == "leading":
        return noise.leading
    if callable(given):
        return noise.PerFrame(given)
    stored = opened(NoiseModel, given)
    model.features.mel.require_same(stored.mel, "noise model")
    return noise.FromModel(stored)
