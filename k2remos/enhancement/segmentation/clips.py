"""Clips are recordings that are too short to learn a CTF from, so they share one.

Clips are grouped by their acoustic path. The longest of each group are deconvolved together, which
gives their dry speech and the CTF. The others are then deconvolved one by one, starting from it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.ctf.one_room import Backend, Estimate
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.offset import without_offset
from k2remos.enhancement.segmentation.turns import PathSignature
from k2remos.enhancement.segmentation.window import Window, windows
from k2remos.enhancement.stft import Stft, frames_in
from k2remos.runtime.arrays import Samples

# An array needs less than `clip_seconds`, and loses more if two positions look alike.
_ARRAY_SECONDS = 2
_ENOUGH = frames_in(10)  # A CTF is learnt from about so many frames.


class Excerpt(NamedTuple):
    """A clip, or the first `clip_seconds` of a longer recording."""

    samples: Samples
    rate: int

    @property
    def seconds(self) -> float:
        return self.samples.shape[1] / self.rate

    def sources(self) -> list[Window]:
        samples = np.hstack(list(without_offset([self.samples], self.rate)))
        return windows(Stft(self.rate).of(samples), self.rate)


@dataclass
class _Path:
    """The excerpts that came by one acoustic path.

    Attributes:
        equipment: the rate and the usable channels. A CTF fits no others.
        training: the excerpts that the CTF is learnt from, with `frames` frames in all.
        estimates: the results for those excerpts, once the CTF is learnt.
    """

    signature: PathSignature
    equipment: tuple[int, ...]
    training: list[str] = field(default_factory=list)
    frames: int = 0
    estimates: dict[str, Estimate] = field(default_factory=dict)


class Clips:
    """Enhances excerpts that may share a position. No result depends on which are asked for."""

    def __init__(self, excerpts: Mapping[str, Excerpt], backend: Backend) -> None:
        self._excerpts, self._backend = excerpts, backend
        self._paths: list[_Path] = []
        self._path_of: dict[str, _Path] = {}
        for key in sorted(excerpts, key=lambda k: (not self._is_clip(k), -excerpts[k].seconds)):
            if self._is_clip(key) or any(path.frames < _ENOUGH for path in self._paths):
                self._assign(key)

    def shares_a_room(self, key: str) -> bool:
        return key in self._path_of

    def enhance(self, key: str, findings: Findings) -> Samples:
        """The dry speech of a clip that `shares_a_room`, (1, samples)."""
        path, (samples, rate) = self._path_of[key], self._excerpts[key]
        if not path.estimates:
            segments = [self._excerpts[other].sources()[0].low for other in path.training]
            estimates = self._backend.dereverberate(segments)
            path.estimates = dict(zip(path.training, estimates, strict=True))
        [window], known = self._excerpts[key].sources(), path.estimates[path.training[0]].acoustics
        estimate = path.estimates.get(key) or self._backend.dereverberate([window.low], known)[0]
        spectra = window.dry([(window.turns[0], estimate)], self._backend.config, findings)
        return next(Stft(rate).synthesise([spectra]))[None, : samples.shape[1]]

    def _is_clip(self, key: str) -> bool:
        return self._excerpts[key].seconds < self._backend.config.clip_seconds

    def _assign(self, key: str) -> None:
        excerpt = self._excerpts[key]
        window, *others = excerpt.sources()
        signature = PathSignature.of(window.low.spectra[0])
        if signature is None or others or len(window.turns) > 1:
            return
        equipment = excerpt.rate, *window.microphones
        same = (p for p in self._paths if p.equipment == equipment)
        path = next((p for p in same if p.signature.same_path(signature)), None)
        if path is None:
            if not self._is_clip(key):
                return
            self._paths.append(path := _Path(signature, equipment))
        if len(window.microphones) == 1 or excerpt.seconds < _ARRAY_SECONDS:
            self._path_of[key] = path
        if path.frames < _ENOUGH:
            path.training.append(key)
            path.frames += len(window.low.times)
