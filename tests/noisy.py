"""What the tests of the methods for noise share."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

import k2remos
from k2remos.emissions.ipm import Ipm
from k2remos.emissions.sfe import Nss, Sfe
from k2remos.features.config import MelConfig
from k2remos.models.noise import NoiseModel
from k2remos.search.methods import METHODS
from tests.helpers import RATE, random_mixtures, tones

METHODS.update(ipm=Ipm, sfe=Sfe, nss=Nss)


def random_noise(random, states, components, channels):
    density = random_mixtures(random, states, components, channels)
    chances = random.dirichlet(np.ones(states) * 2, states + 1)
    return NoiseModel(MelConfig(channels=channels), density, chances[1:], chances[0])


def slow_max_scores(frames, speech, noise):
    """The max model's log-likelihoods, (frames, noise states, pdfs)."""
    heard = frames.astype(float)[:, None, None, None, None]
    b = heard, speech.mean[None, :, :, None], np.sqrt(speech.variance)[None, :, :, None]
    a = heard, noise.mean[:, None, None], np.sqrt(noise.variance)[:, None, None]
    each = np.logaddexp(norm.logpdf(*b) + norm.logcdf(*a), norm.logpdf(*a) + norm.logcdf(*b))
    weight = speech.weight[None, :, :, None] * noise.weight[:, None, None]
    return logsumexp(each.sum(axis=5) + np.log(weight), axis=(3, 4))


def with_bad_utterances():
    """Two that can be used with `random_model`, among three that can't."""
    sound = tones(["low", "mid"])
    said = {
        "good": (sound, RATE, "a b"),
        "short": (sound[:500], RATE, "a b c"),
        "unknown": (sound, RATE, "a z"),
        "empty": (sound[:10], RATE, "a"),
        "fine": (tones(["high"]), RATE, "c"),
    }
    return list(k2remos.read_data(said))
