import numpy as np

from k2remos.features.config import MelConfig
from k2remos.features.filterbank import mel_power


def distance(audio, clean):
    """The mean square difference in log-mel, whatever each channel's gain."""
    a, b = (mel_power(np.ravel(x), MelConfig()) for x in (audio, clean))
    return np.mean((np.log(a / a.mean(0) + 0.01) - np.log(b / b.mean(0) + 0.01)) ** 2)


def difference_db(found, expected):
    """The energy of the difference between two signals, relative to the expected one's."""
    found, expected = (np.asarray(each, float) for each in (found, expected))
    return 10 * np.log10(np.square(found - expected).sum() / np.square(expected).sum() + 1e-30)
