"""The live front end on spectra, in steps of `STACKED` frames."""

import numpy as np

from k2remos.enhancement.deconvolution import ENVELOPE_SHARE, LEAST_PSD, NOISE_SHARE
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.live.learner import Learner
from k2remos.enhancement.live.places import Places
from k2remos.enhancement.live.smoother import LEAST_POWER, Smoother
from k2remos.enhancement.measures import energy_decay
from k2remos.enhancement.one_room import Acoustics, Estimate, flat_prior_weight
from k2remos.enhancement.passes import Psds
from k2remos.enhancement.prior.causal import CausalNetwork
from k2remos.enhancement.prior.running import STAGE_LAGS, RunningEstimator
from k2remos.enhancement.prior.weights import STACKED
from k2remos.enhancement.stft import frames_in, power_of
from k2remos.enhancement.turns import CELL
from k2remos.runtime.arrays import Array, floats

_LEAST_OPEN_FRAMES = 32
_MEMORIES = floats([[frames_in(3) // STACKED], [4]])  # In steps: of the mean and the recent power.
_IN_STEP = np.arange(STACKED)[::-1]  # The lags of a step's frames.
_STAGES = STAGE_LAGS[:, None] + _IN_STEP


class LiveFilter:
    """Args:
    bins: whole groups of them.
    look_ahead: by how many frames the output lags.
    """

    def __init__(
        self,
        network: CausalNetwork,
        microphones: int,
        bins: int,
        look_ahead: int,
        findings: Findings | None = None,
    ) -> None:
        self.estimator, self._output = RunningEstimator(network, bins), look_ahead + _IN_STEP
        open_frames = max(_LEAST_OPEN_FRAMES, look_ahead + STACKED)
        self._smoother = Smoother(microphones, bins, open_frames)
        self._places, self._learner = Places(microphones, bins), Learner(bins)
        self._recorded = np.zeros((open_frames, microphones, bins), np.complex64)  # By their lag.
        self._powers, self._heard = np.zeros((2, bins), np.float32), 0
        self._cell: list[tuple[Array, ...]] = []
        self._findings = findings

    def step(self, spectra: Array) -> Array:
        """From the next (microphones, STACKED, bins) to earlier frames' dry speech."""
        smoother, place = self._smoother, self._places.current
        self._recorded = np.concatenate([spectra.swapaxes(0, 1)[::-1], self._recorded[:-STACKED]])
        smoother.record(spectra)
        latest = smoother.speech(_STAGES.ravel() - STACKED, 1).reshape(*_STAGES.shape, -1)
        recorded = power_of(self._recorded[_STAGES, 0])
        speech, noise = self.estimator.estimate(power_of(latest), recorded)
        envelope = self._envelope(recorded[0])
        floored = speech + (LEAST_PSD * self._powers[0] + LEAST_POWER)
        smoother.revise(_STAGES[1:].ravel() - STACKED, floored[1:].reshape(-1, speech.shape[-1]))
        smoother.observe(floored[0], NOISE_SHARE * noise[0] + LEAST_POWER, envelope)
        dry = before = self._recorded[self._output, 0]
        if place.is_dry is False:
            dry = smoother.speech(self._output, flat_prior_weight(self._learner.noise_share))
        self._cell.append((self._recorded[_STAGES[-1]], speech[-1], noise[-1], before, dry))
        self._learn()
        return dry

    def interrupt(self) -> None:
        """The next frames don't follow from the last ones."""
        self._smoother.clear()
        self._recorded[:] = 0
        self._cell.clear()
        self._places.current.interrupt()

    def _envelope(self, power: Array) -> Array:
        """What `Room.residual_variance` is a share of."""
        if power.any():
            self._heard += 1
            change = power.sum(axis=0) / STACKED - self._powers
            self._powers += change / np.minimum(_MEMORIES, self._heard)
        mean, recent = self._powers
        return (mean + ENVELOPE_SHARE * (recent - mean))[None].repeat(STACKED, axis=0)

    def _learn(self) -> None:
        place = self._places.current
        if len(self._cell) * STACKED == CELL:
            spectra, *psds, before, dry = map(np.concatenate, zip(*self._cell, strict=True))
            self._cell.clear()
            if self._findings is not None:
                found = Acoustics(place.room, None, energy_decay(place.room))
                used = found if place.is_dry is False else None
                self._findings.add(before, Estimate(dry, psds[1], used, bool(place.is_dry)), 1)
            if self._places.add(spectra.swapaxes(0, 1), Psds(*psds)):
                self._learner.notice(self._places.current)
            if self._places.current is not place:
                self._smoother.use(self._places.current.room)
        elif learnt := self._learner.work(STACKED):
            self._smoother.use(*learnt)
