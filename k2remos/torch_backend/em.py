"""The steps of expectation-maximisation (EM) for one microphone, in plain torch.

`enhancement/ctf/em.py` has the model, and `em_triton.py` has the same steps as fused GPU kernels.
Arrays start with `TAPS` frames of no weight. So a circular convolution over the whole array is
exact wherever it counts.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import fft, ifft
from torch.nn import functional

from k2remos.enhancement.ctf.em import LEAST_RESIDUAL_VARIANCE, TAPS
from k2remos.torch_backend.frames import power_of

TINY = 1e-20


class Bins(NamedTuple):
    """The state of EM. Unless stated, an array is (bins, batch, frames), and contiguous.

    Attributes:
        lengths: the frames of each row that follow the first `TAPS`, (batch,).
        frame_mask: 1 for a frame that was recorded and 0 for padding, (batch, frames).
        ctf_precision: that of the prior on each tap, (batch, TAPS).
        speech: the posterior mean of x, complex.
        ctf: h, (bins, batch, TAPS), complex.
        residual: y - h * x, complex.
        residual_variance: (bins, batch, 1).
        weight, variance: the inverse of the noise's variance, and the posterior variance of x.
            `step_speech` sets both, for the steps on the CTF.
    """

    lengths: Tensor
    frame_mask: Tensor
    ctf_precision: Tensor
    envelope: Tensor
    speech_psd: Tensor
    noise_psd: Tensor
    speech: Tensor
    ctf: Tensor
    residual: Tensor
    residual_variance: Tensor
    weight: Tensor
    variance: Tensor

    def only(self, group: slice) -> "Bins":
        """A view of some of the bins."""
        return Bins(*self[:3], *(values[group] for values in self[3:]))


class CtfGradient(NamedTuple):
    """What a step on the CTF needs.

    Attributes:
        gradient: of the expected log-posterior with respect to h, (bins, batch, TAPS), complex.
        uncertainty: what x's variance and the prior add to each tap's precision, of that shape.
        mean_weight: the mean of `weight` where there is speech, (bins, batch, 1).
    """

    gradient: Tensor
    uncertainty: Tensor
    mean_weight: Tensor


def step_speech(bins: Bins) -> None:
    """Take one preconditioned gradient step for x, with an exact line search."""
    response = fft(bins.ctf, bins.speech.shape[2])
    gradient, evidence = _likelihood(bins, response)
    precision = bins.speech_psd.reciprocal()
    torch.reciprocal(precision + evidence, out=bins.variance)
    gradient -= bins.speech * precision
    direction = gradient * bins.variance
    change, squared = ifft(fft(direction).mul_(response)), power_of(direction)
    curvature = _summed(precision * squared) + _summed(bins.weight * power_of(change))
    size = _summed(squared / bins.variance) / (curvature + TINY)
    bins.speech.addcmul_(direction, size)
    bins.residual.addcmul_(change, -size)


def flat_prior_offset(bins: Bins) -> Tensor:
    """What x would gain in each frame if that frame's prior were flat."""
    gradient, evidence = _likelihood(bins, fft(bins.ctf, bins.speech.shape[2]))
    return gradient * (bins.frame_mask / (evidence + TINY))


def ctf_gradient(bins: Bins) -> CtfGradient:
    """The gradient for the CTF, at the present x."""
    uncertainty = _slide(bins.variance[..., : 1 - TAPS], bins.weight) + bins.ctf_precision
    pull = ifft(fft(bins.residual * bins.weight) * fft(bins.speech).conj())[..., :TAPS]
    speech = power_of(bins.speech)
    mean_weight = _summed(bins.weight * speech) / (_summed(speech) + TINY)
    return CtfGradient(pull - bins.ctf * uncertainty, uncertainty, mean_weight)


def step_ctf(bins: Bins, found: CtfGradient, direction: Tensor) -> None:
    """Move the CTF along `direction` by an exact line search, and update the residual variance."""
    change = ifft(fft(direction, bins.speech.shape[2]).mul_(fft(bins.speech)))
    curvature = _summed(found.uncertainty * power_of(direction))
    curvature += _summed(bins.weight * power_of(change))
    size = _summed((found.gradient * direction.conj()).real) / (curvature + TINY)
    bins.ctf.addcmul_(direction, size)
    bins.residual.addcmul_(change, -size)

    spread = _slide(power_of(bins.ctf).flip(2), functional.pad(bins.variance, (TAPS - 1, 0)))
    share = bins.weight * bins.envelope
    left = _summed(share * bins.weight * (spread + power_of(bins.residual)))
    bins.residual_variance.mul_(left / (_summed(share) + TINY)).clamp_(min=LEAST_RESIDUAL_VARIANCE)


def _likelihood(bins: Bins, response: Tensor) -> tuple[Tensor, Tensor]:
    """Set `weight`, and return the log-likelihood's gradient for x and its precision."""
    noise = bins.noise_psd.addcmul(bins.envelope, bins.residual_variance)
    torch.div(bins.frame_mask, noise, out=bins.weight)
    evidence = _slide(power_of(bins.ctf), functional.pad(bins.weight, (0, TAPS - 1)))
    return ifft(fft(bins.residual * bins.weight).mul_(response.conj())), evidence


def _slide(short: Tensor, long: Tensor) -> Tensor:
    """`sums[i] = short @ long[i:]` in each row. An FFT would drown the small sums."""
    rows = short.shape[0] * short.shape[1]
    sums = functional.conv1d(long.reshape(1, rows, -1), short.reshape(rows, 1, -1), groups=rows)
    return sums.view(*short.shape[:2], -1)


def _summed(values: Tensor) -> Tensor:
    return values.sum(2, keepdim=True)
