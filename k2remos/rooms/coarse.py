"""A small generic speech model, so that estimating a room takes no longer for a large model."""

import numpy as np

from k2remos.emissions.remos.method import clean_gaussians
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures
from k2remos.models.hmm import SILENCE, Hmm, Pronunciation, Unit
from k2remos.runtime.arrays import Array

_SELF_LOOP, _ITERATIONS = 0.8, 5


def coarse(model: AcousticModel, states: int) -> AcousticModel:
    """Merge a model's static Gaussians by k-means into at most `states` one-state units.

    A model that is small enough already is returned as it is.
    """
    density, features = clean_gaussians(model)
    mean, variance = density.mean[:, 0], density.variance[:, 0]
    if len(mean) <= states:
        return model
    members = _clusters(mean / np.sqrt(variance.mean(axis=0)), states)
    groups = [members == number for number in np.unique(members)]
    merged = Mixtures(
        np.ones((len(groups), 1)),
        np.array([mean[own].mean(axis=0) for own in groups])[:, None],
        np.array([variance[own].mean(axis=0) + mean[own].var(axis=0) for own in groups])[:, None],
    )
    units = tuple(Unit(str(pdf) if pdf else SILENCE, 1) for pdf in range(len(groups)))
    hmm = Hmm(units, (Pronunciation(SILENCE, (SILENCE,)),), np.full(len(groups), _SELF_LOOP))
    return AcousticModel(features, hmm, merged)


def _clusters(points: Array, count: int) -> Array:
    """Cluster the points by k-means, and return each point's cluster.

    Each initial centre is the point furthest from the earlier ones, so that silence gets a cluster
    of its own.
    """

    def distances(centres: list[Array]) -> Array:
        return np.array([np.square(points - centre).sum(axis=1) for centre in centres])

    centres, nearest = [points[0]], distances([points[0]])[0]
    while len(centres) < count:
        centres.append(points[nearest.argmax()])
        nearest = np.minimum(nearest, distances(centres[-1:])[0])
    for _ in range(_ITERATIONS):
        members = distances(centres).argmin(axis=0)
        centres = [points[members == number].mean(axis=0) for number in np.unique(members)]
    return members
