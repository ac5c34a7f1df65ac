import numpy as np
import pytest

from k2remos.enhancement.config import DEFAULT
from k2remos.enhancement.ctf.passes import Passes
from k2remos.enhancement.ctf.segments import Segment
from k2remos.enhancement.ctf.steadiness import ctf_precision
from k2remos.enhancement.segmentation.turns import PathSignature
from k2remos.enhancement.stft import BINS, Stft
from k2remos.frontend.priors import shipped_prior
from tests.helpers import RATE


@pytest.mark.parametrize(
    ("movement", "snr", "is_held"), [(None, 30, False), (None, 5, False), ("walk", 20, True)]
)
def test_the_taps_are_held_back_for_a_walk_and_not_for_noise(
    read_speech, in_room, data, movement, snr, is_held
):
    for seed, speech in enumerate(read_speech):
        far = in_room(speech, noise=data / "noise", snr=snr, movement=movement, seed=seed)
        spectra = Stft(RATE).of(far)[:1, :, :BINS]
        passes = Passes([Segment(spectra, np.zeros(spectra.shape[1]))], shipped_prior, DEFAULT)
        precision = ctf_precision(
            PathSignature.of(spectra[0]), spectra.shape[1], passes.noise_share, DEFAULT
        )
        assert (precision[0] > 12) == is_held and (np.diff(precision) >= 0).all()
