"""One-pass REMOS as a `Method`: it picks the solver, and lays out the decodables for it.

Source: the REMOS thesis, section 4.3, (4.27).
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from k2remos.emissions.decodable import Decodable
from k2remos.emissions.method import (
    FirstPass,
    Method,
    MethodOptions,
    Tuning,
    is_thesis,
    spans,
)
from k2remos.emissions.remos.constraint import segment_table
from k2remos.emissions.remos.follow import Followed, follow
from k2remos.emissions.remos.integrated import (
    LEAST_COARSE_VARIANCE,
    FinelyIntegrated,
    Integrated,
    PairFinelyIntegrated,
    PairIntegrated,
)
from k2remos.emissions.remos.logmap import LogMap, SecondBest
from k2remos.emissions.remos.logmap_pairs import PairLogMap, PairSecondBest
from k2remos.emissions.remos.mesh import MeshLogMap, mesh
from k2remos.emissions.remos.observation_model import (
    CLEAN,
    LATE_MEAN,
    LATE_PRECISION,
    NOISE,
    Layout,
    ObservationModel,
    Observed,
    RemosDecodable,
    observation_model,
)
from k2remos.emissions.remos.tail import TailFilter, tail_filter
from k2remos.emissions.remos.thesis import PairThesis, Thesis, densities
from k2remos.errors import InputError, require, require_known
from k2remos.features.config import FeatureConfig, static_features
from k2remos.features.level import log_mel
from k2remos.features.observation import Observation
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures
from k2remos.models.room import RoomModel
from k2remos.runtime.arrays import Array, Frames

EXACT_LAGS = 6  # Lags of the tail that are kept as they are; exponentials stand for the rest.
SEGMENTS = 6  # Line segments in LOG-MAP's constraint.
MARGIN_SHARE = 0.005  # The search's `margin`, as a share of the beam.
# Diagonal log-mel Gaussians are the most overconfident, so they need the widest beam.
_ON_LOG_MEL, _ON_PAIRS, _IN_NOISE = (
    Tuning(penalty, beam, margin_share=MARGIN_SHARE)
    for penalty, beam in ((20, 300), (10, 200), (20, 200))
)
_AS_PUBLISHED = Tuning(50, 600), Tuning(50, 300)  # On log-mel, and on frequency-filtered pairs.


class Solver(NamedTuple):
    """A way to split a frame into direct and late sound: one choice of `--solver`.

    Attributes:
        single: the decodable class for independent log-mel channels.
        pairs: the class for frequency-filtered features, if the solver has one.
        constraint: builds the solver's table from the number of line segments.
        direct_scale, late_scale: multiply the room model's variances. Those are measured as if the
            room's errors were independent from frame to frame; narrower densities recognise better.
    """

    single: type[RemosDecodable]
    pairs: type[RemosDecodable] | None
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
    """REMOS's estimates along one path, in log-mel. Each is (frames, channels).

    Attributes:
        clean: the clean speech.
        late, late_variance: the Gaussian of the late sound: the reverberation tail and any noise.
            With the solver `mesh`, it is the tail alone.
        noise: the noise, which only the solver `mesh` estimates.
    """

    clean: Frames
    late: Frames
    late_variance: Frames
    noise: Frames | None


@dataclass(frozen=True, eq=False)
class RemosUtterance:
    """One utterance, ready for REMOS. Calling it with a range of frames gives their decodable.

    Attributes:
        observation: the utterance. With noise, it is relative to the level of the speech alone.
        noise: the noise's log-mel mean and variance, each (frames, channels). Without noise, they
            have no frames.
        kind: the solver's decodable class.
        constraint: the solver's table.
    """

    observation: Observation
    noise: tuple[Frames, Frames]
    kind: type[RemosDecodable]
    layout: Layout
    model: ObservationModel
    constraint: Any

    def __call__(self, span: slice) -> RemosDecodable:
        place, (mean, variance) = self.layout.place, self.noise
        observed = log_mel(self.observation.power[span], self.observation.config)
        frames = Observed(place(observed), place(mean[span]), place(variance[span], 1))
        return self.kind(frames, self.model, self.constraint)

    def all(self) -> Iterator[RemosDecodable]:
        return map(self, spans(len(self.observation)))

    def read(self, followed: Followed) -> Estimates:
        """Unpack a replayed path's memories and estimates from their lanes into mel channels."""
        (memory, estimates, _), restore = followed, self.layout.restore
        return Estimates(
            clean=restore(estimates[:, CLEAN]),
            late=restore(memory[:, LATE_MEAN]),
            late_variance=restore(1 / memory[:, LATE_PRECISION]),
            noise=restore(estimates[:, NOISE]) if self.kind is MeshLogMap else None,
        )

    def estimates(self, pdfs: Array) -> Estimates:
        """Compute the estimates along a path through the utterance, given as a pdf per frame."""
        frames = len(self.observation)
        # Without noise, the late variance is the room's in every frame, so a view will do.
        steady = np.broadcast_to(
            self.layout.restore(self.model.late.variance), self.observation.power.shape
        )
        whole = Estimates(
            clean=np.empty_like(steady, order="C"),
            late=np.empty_like(steady, order="C"),
            late_variance=np.empty_like(steady, order="C") if len(self.noise[0]) else steady,
            noise=np.empty_like(steady, order="C") if self.kind is MeshLogMap else None,
        )
        # A path that came to a dead end in the graph is shorter than the utterance.
        parts = map(self.read, follow(self.all(), np.pad(pdfs, (0, frames - len(pdfs)))))
        for span, part in zip(spans(frames), parts, strict=True):
            for column, rows in zip(whole, part, strict=True):
                if column is not None and column is not steady:
                    column[span] = rows
        return whole


class Remos(Method):
    """One-pass REMOS, with one Gaussian per state over log-mel or frequency-filtered features.

    Args:
        rough: True for a first pass, whose estimates are used and whose scores are not. It keeps
            the coarse integration grid even if the room's late variance is small.
    """

    def __init__(self, model: AcousticModel, options: MethodOptions, rough: bool = False) -> None:
        super().__init__(model, options)
        if options.room is None:
            raise InputError("REMOS needs a room model: give --room")
        self._published = is_thesis(options.preset)
        name = options.solver or ("log-map" if self._published else "integrated")
        require_known(name, SOLVERS, "solver")
        require(name != "mesh" or options.noise, "the mesh solver is for noise: give --noise")
        self._solver, self._noise = SOLVERS[name], options.noise
        self._clean, features = clean_gaussians(model)
        self._layout = Layout(features.mel.channels, pairs=features.kind.basis == "pairs")
        segments = SEGMENTS if options.segments is None else options.segments
        model.features.mel.require_same(options.room.mel, "room model")
        self.room, self._constraint = options.room, self._solver.constraint(segments)
        narrow = self.room.late_variance.min() * self._solver.late_scale < LEAST_COARSE_VARIANCE
        if name == "integrated" and (options.noise or (narrow and not rough)):
            self._solver = self._solver._replace(
                single=FinelyIntegrated, pairs=PairFinelyIntegrated
            )
        kind = self._solver.pairs if self._layout.pairs else self._solver.single
        if kind is None:
            raise InputError(f"the {name} solver needs a log24 model with one Gaussian per state")
        self._kind: type[RemosDecodable] = kind
        self.tuning = (
            _IN_NOISE if options.noise else _ON_PAIRS if self._layout.pairs else _ON_LOG_MEL
        )
        if self._published:
            self._as_published(name)
        else:
            require(
                not self.room.adapted,
                "this room was adapted for --preset thesis, and needs that option",
            )
        self._in_room = self.model_in(self.room)

    def _as_published(self, solver: str) -> None:
        """Switch to the scores and settings of `--preset thesis`."""
        require(solver != "integrated", "--preset thesis has no integrated solver")
        require(
            self.model.static is None and not self.options.blind,
            "--preset thesis needs a log24 or ff24 model with one Gaussian, and a room model",
        )
        self.tuning, room = _AS_PUBLISHED[self._layout.pairs], self.room
        if self._noise is None:
            self._kind = PairThesis if self._layout.pairs else Thesis
            table = self._constraint, solver == "second-best"
            self._constraint = densities(self._clean, room, self._layout, *table)
        elif room.adapted:
            # In noise, the tail's error a has no estimate of its own to be scored by the adapted
            # density. So the adapted moments replace the measured ones.
            self.room = replace(room, **vars(room.adapted), adapted=None)

    def model_in(self, room: RoomModel, tail: TailFilter | None = None) -> ObservationModel:
        """The observation model in `room`. Without `tail`, a tail filter is fitted to the room."""
        lags = len(room.late_gain) if self._published else EXACT_LAGS
        tail = tail or tail_filter(np.exp(room.late_gain + room.late_mean), lags)
        if self._published:
            return observation_model(self._clean, room, tail, self._layout, cut_excess=np.inf)
        narrowed = replace(
            room,
            direct_variance=room.direct_variance * self._solver.direct_scale,
            late_variance=room.late_variance * self._solver.late_scale,
        )
        return observation_model(self._clean, narrowed, tail, self._layout)

    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        return map(self.prepare(observation), spans)

    def prepare(self, observation: Observation) -> RemosUtterance:
        mean = variance = observation.power[:0]
        if self._noise is not None:
            noise = self._noise(observation)
            observation = noise.observation
            mean, variance = (
                np.broadcast_to(a, observation.power.shape) for a in (noise.mean, noise.variance)
            )
        shared = self._kind, self._layout, self._in_room, self._constraint
        return RemosUtterance(observation, (mean, variance), *shared)


def clean_gaussians(model: AcousticModel) -> tuple[Mixtures, FeatureConfig]:
    """One clean-speech Gaussian for each pdf, and the static features that they model."""
    density, features = model.density, model.features
    if not isinstance(density, Mixtures):
        raise InputError("REMOS needs a plain model of clean speech, and this one is not")
    require(not model.hmm.reach, "this model is state-filtered: give REMOS the clean one")
    if model.static is not None:
        density, features = model.static, static_features(features.mel)
    require(features.kind.basis != "cosine", "this model lacks the static part that REMOS needs")
    return density.merged(), features
