"""Check whether a conf file describes the MFCCs that a Kaldi model was trained on.

The model's Gaussians give the variance of each feature. We compute the features of some speech, and
search for the two scale factors that match those variances best: one for the first cepstrum (C0 or
the energy), and one for all the others. With the right conf file, both are near 1.
"""

import numpy as np

from k2remos.features.kaldi_mfcc import KaldiFeatures
from k2remos.runtime.arrays import Array, Frames

ENOUGH_FRAMES = 200
_SCALES = np.geomspace(1 / 64, 64, 49)
_FAR = 2.5  # No speaker or room explains a scale above this, or below its inverse.
# Standard deviations in speech: the range of the log-energy's, and the lowest of C0's. Rooms and
# narrow bands can put either feature in the gap between the two.
_ENERGY_DEVIATIONS, _LEAST_C0_DEVIATION = (2.4, 4.5), 6.0


def misfit(features: KaldiFeatures, expected: Array, utterances: list[Frames]) -> str | None:
    """Return a message that says how the features differ from the model's, or None if they fit.

    Args:
        expected: each feature's variance over all of the model's Gaussians.
        utterances: the MFCCs of each utterance, before CMVN.
    """
    if features.norm_vars or features.mfcc.num_ceps < 2:  # There are no scales to compare.
        return None
    centred = [cepstra - cepstra.mean(axis=0) for cepstra in utterances]
    is_first = np.arange(features.mfcc.num_ceps) == -features.mfcc.htk_compat % len(features.basis)
    first, rest = (
        np.vstack([features.transformed(cepstra * mask, slice(None)) for cepstra in centred])
        for mask in (is_first, ~is_first)
    )
    a, b = _SCALES[:, None, None], _SCALES[None, :, None]
    own, other = first.var(axis=0), rest.var(axis=0)
    both = (first + rest).var(axis=0) - own - other
    errors = np.square(np.log((a * a * own + a * b * both + b * b * other + 1e-12) / expected))
    scale, others = _SCALES[list(np.unravel_index(errors.sum(axis=2).argmin(), errors.shape[:2]))]
    if not 1 / _FAR < others < _FAR:
        return (
            f"the conf file's MFCCs vary {1 / others:.2g} times as widely as the model's features. "
            "Was it trained on PLP, which isn't imported, or with another --cepstral-lifter?"
        )
    spread = scale * np.vstack(centred)[:, is_first].std()
    if features.mfcc.use_energy and spread > _LEAST_C0_DEVIATION and scale > _FAR:
        return "the model was trained on C0, not on energy: its conf file needs --use-energy=false"
    if (
        not features.mfcc.use_energy
        and _ENERGY_DEVIATIONS[0] < spread < _ENERGY_DEVIATIONS[1]
        and scale < 1 / _FAR
    ):
        return "the model was trained on energy, not on C0: its conf file needs --use-energy=true"
    return None
