"""The streaming front end on spectra, in steps of `STACKED` frames."""

import numpy as np

from k2remos.enhancement.ceiling import Ceiling
from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.measures import energy_decay
from k2remos.enhancement.ctf.one_room import Acoustics, Estimate
from k2remos.enhancement.ctf.passes import Psds
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.live.learner import Learner
from k2remos.enhancement.live.positions import Positions
from k2remos.enhancement.live.smoother import Smoother
from k2remos.enhancement.live.variances import Variances
from k2remos.enhancement.prior.causal import CausalNetwork
from k2remos.enhancement.prior.running import STAGE_LAGS, RunningEstimator
from k2remos.enhancement.prior.weights import STACKED
from k2remos.enhancement.segmentation.turns import CELL
from k2remos.runtime.arrays import Array

_LEAST_OPEN_FRAMES = 24
_IN_STEP = np.arange(STACKED)[::-1]  # The lags of a step's frames.
_STAGES = (STAGE_LAGS[:, None] + _IN_STEP).ravel() - STACKED  # Before the step is observed.
_FIRST, _LATER, _LAST = slice(STACKED), slice(STACKED, None), slice(-STACKED, None)


class LiveFilter:
    """Runs the causal prior, the Kalman smoother and the learning of CTFs on each step.

    Args:
        bins: their number, which is a multiple of the lanes' width.
        look_ahead: by how many frames the output lags.
    """

    def __init__(
        self,
        network: CausalNetwork,
        microphones: int,
        bins: int,
        look_ahead: int,
        config: EnhancementConfig,
        findings: Findings | None = None,
    ) -> None:
        self.estimator, self._output = RunningEstimator(network, bins), look_ahead + _IN_STEP
        open_frames = max(_LEAST_OPEN_FRAMES, look_ahead + STACKED)
        self._smoother = Smoother(microphones, bins, open_frames)
        self._positions, self._learner = Positions(microphones, bins), Learner(bins, config)
        self._variances, self._config = Variances(bins, config), config
        self._ceiling = Ceiling(bins, config)
        self._cell: list[tuple[Array, ...]] = []
        self._findings = findings

    def step(self, spectra: Array) -> Array:
        """Take the next (microphones, STACKED, bins), and return earlier frames' dry speech."""
        smoother, position = self._smoother, self._positions.current
        smoother.record(spectra)
        recorded = smoother.recorded(_STAGES)
        psds = self.estimator.estimate(smoother.speech(_STAGES, 1), recorded[0])
        variances = self._variances(recorded[0, _FIRST], psds)
        smoother.revise(_STAGES[_LATER], variances[0, _LATER])
        smoother.observe(variances[0, _FIRST], variances[1, _FIRST], variances[2, _FIRST])
        dry = before = smoother.recorded(self._output)[0]
        if position.is_dry is False:
            dry = smoother.speech(self._output, self._config.flat_weight(self._learner.noise_share))
        limited = self._ceiling(before, dry, psds[1, _LAST])
        dry = limited if position.is_dry is False else before
        self._cell.append((recorded[:, _LAST], psds[:, _LAST], before, dry))
        self._learn()
        return dry

    def interrupt(self) -> None:
        """Forget the latest sound, since the next frames don't continue it."""
        self._smoother.clear()
        self._cell.clear()
        self._positions.current.interrupt()

    def _learn(self) -> None:
        position = self._positions.current
        if len(self._cell) * STACKED == CELL:
            parts = zip(*self._cell, strict=True)
            spectra, psds, before, dry = (np.concatenate(own, axis=-2) for own in parts)
            self._cell.clear()
            if self._findings is not None:
                found = Acoustics(position.room, None, energy_decay(position.room))
                used = found if position.is_dry is False else None
                self._findings.add(before, Estimate(dry, psds[1], used, bool(position.is_dry)), 1)
            if self._positions.add(spectra, Psds(*psds)):
                self._learner.notice(self._positions.current)
            if self._positions.current is not position:
                self._smoother.use(self._positions.current.room)
        elif learnt := self._learner.work(STACKED):
            self._smoother.use(*learnt)
