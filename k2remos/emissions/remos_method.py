"""REMOS as a method: it picks the variant, and lays out its blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from k2remos.arrays import Array, Frames
from k2remos.emissions.constraint import segment_table
from k2remos.emissions.follow import Followed, follow
from k2remos.emissions.integrated import Integrated, PairIntegrated
from k2remos.emissions.logmap import LogMap, SecondBest
from k2remos.emissions.logmap_pairs import PairLogMap, PairSecondBest
from k2remos.emissions.mesh import MeshLogMap, mesh
from k2remos.emissions.method import Setup, Tuning, spans
from k2remos.emissions.remos import (
    CLEAN,
    LATE_MEAN,
    LATE_PRECISION,
    NOISE,
    Heard,
    Layout,
    RemosBlock,
    Scene,
    make_scene,
)
from k2remos.emissions.tail import TailFilter, tail_filter
from k2remos.errors import InputError, require
from k2remos.features.config import static_features
from k2remos.features.level import log_mel
from k2remos.features.observation import Observation
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures
from k2remos.models.room import RoomModel

EXACT_LAGS = 6
# Diagonal log-mel Gaussians are the most overconfident, so they need the widest beam.
_ON_LOG_MEL, _ON_PAIRS, _IN_NOISE = Tuning(20, 400), Tuning(10, 200), Tuning(20, 200)


class Solver(NamedTuple):
    """Attributes:
    direct_scale, late_scale: for the room's variances. These are measured as if the room's
        errors were independent from frame to frame; narrower densities recognise better.
    """

    single: type[RemosBlock]
    pairs: type[RemosBlock] | None
    constraint: Callable[[int], Any]
    direct_scale: float = 0.25
    late_scale: float = 0.5


SOLVERS = {
    "integrated": Solver(Integrated, PairIntegrated, segment_table, late_scale=0.7),
    "log-map": Solver(LogMap, PairLogMap, segment_table),
    "mesh": Solver(MeshLogMap, None, mesh),
    "second-best": Solver(SecondBest, PairSecondBest, segment_table),
}


class Estimates(NamedTuple):
    """What REMOS makes of each frame along one path: log-mel, each (frames, channels).

    Attributes:
        late, late_variance: of the tail, and any noise with it.
        noise: only the mesh estimates it.
    """

    clean: Frames
    late: Frames
    late_variance: Frames
    noise: Frames | None


@dataclass(frozen=True, eq=False)
class RemosBlocks:
    """One utterance, ready for the search.

    Attributes:
        observation: in noise, at the level of the speech alone.
        noise: its log-mel mean and variance, each (frames, channels); or with no frames.
    """

    observation: Observation
    noise: tuple[Frames, Frames]
    kind: type[RemosBlock]
    layout: Layout
    scene: Scene
    constraint: Any

    def __call__(self, span: slice) -> RemosBlock:
        place, (mean, variance) = self.layout.place, self.noise
        observed = log_mel(self.observation.power[span], self.observation.config)
        heard = Heard(place(observed), place(mean[span]), place(variance[span], 1))
        return self.kind(heard, self.scene, self.constraint)

    def all(self) -> list[RemosBlock]:
        return [self(span) for span in spans(len(self.observation))]

    def read(self, followed: Followed) -> Estimates:
        (memory, estimates, _), restore = followed, self.layout.restore
        return Estimates(
            clean=restore(estimates[:, CLEAN]),
            late=restore(memory[:, LATE_MEAN]),
            late_variance=restore(1 / memory[:, LATE_PRECISION]),
            noise=restore(estimates[:, NOISE]) if self.kind is MeshLogMap else None,
        )

    def estimates(self, pdfs: Array) -> Estimates:
        """Along a path through the whole utterance."""
        frames = len(self.observation)
        # Without noise, the variance is the room's and needs no memory.
        steady = np.broadcast_to(
            self.layout.restore(self.scene.late.variance), self.observation.power.shape
        )
        whole = Estimates(
            clean=np.empty_like(steady, order="C"),
            late=np.empty_like(steady, order="C"),
            late_variance=np.empty_like(steady, order="C") if len(self.noise[0]) else steady,
            noise=np.empty_like(steady, order="C") if self.kind is MeshLogMap else None,
        )
        parts = map(self.read, follow(map(self, spans(frames)), pdfs))
        for span, part in zip(spans(frames), parts, strict=True):
            for column, rows in zip(whole, part, strict=True):
                if column is not None and column is not steady:
                    column[span] = rows
        return whole


class Remos:
    """Searches with one Gaussian per state, over log-mel or frequency-filtered features."""

    def __init__(self, setup: Setup) -> None:
        if setup.room is None:
            raise InputError("REMOS needs a room model: give --room")
        name = setup.solver or "integrated"
        require(name in SOLVERS, f"unknown solver {name!r}; known: {', '.join(SOLVERS)}")
        require(name != "mesh" or setup.noise, "the mesh solver is for noise: give --noise")
        self._solver, self._noise = SOLVERS[name], setup.noise
        self._clean, self._layout = _clean_gaussians(setup.model)
        kind = self._solver.pairs if self._layout.pairs else self._solver.single
        if kind is None:
            raise InputError(f"the {name} solver needs a log24 model with one Gaussian per state")
        self._kind, self._constraint = kind, self._solver.constraint(setup.segments)
        setup.model.features.mel.require_same(setup.room.mel, "room model")
        self.room, self._scene = setup.room, self.scene_of(setup.room)
        self.tuning = _IN_NOISE if setup.noise else _ON_PAIRS if self._layout.pairs else _ON_LOG_MEL

    def scene_of(self, room: RoomModel, tail: TailFilter | None = None) -> Scene:
        tail = tail or tail_filter(np.exp(room.late_gain + room.late_mean), EXACT_LAGS)
        narrowed = replace(
            room,
            direct_variance=room.direct_variance * self._solver.direct_scale,
            late_variance=room.late_variance * self._solver.late_scale,
        )
        return make_scene(self._clean, narrowed, tail, self._layout)

    def prepare(self, observation: Observation) -> RemosBlocks:
        mean = variance = observation.power[:0]
        if self._noise is not None:
            noise = self._noise(observation)
            observation = noise.observation
            mean, variance = (
                np.broadcast_to(a, observation.power.shape) for a in (noise.mean, noise.variance)
            )
        shared = self._kind, self._layout, self._scene, self._constraint
        return RemosBlocks(observation, (mean, variance), *shared)


def _clean_gaussians(model: AcousticModel) -> tuple[Mixtures, Layout]:
    density, features = model.density, model.features
    if not isinstance(density, Mixtures):
        raise InputError("REMOS needs a plain model of clean speech, and this one is not")
    require(not model.hmm.reach, "this model is state-filtered: give REMOS the clean one")
    if model.static is not None:
        density, features = model.static, static_features(features.mel)
    require(features.kind.basis != "cosine", "this model lacks the static part that REMOS needs")
    return density.merged(), Layout(features.mel.channels, pairs=features.kind.basis == "pairs")
