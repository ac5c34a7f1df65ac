"""Train densities on fixed alignments. In stereo training, those come from the clean speech.

Source: the REMOS thesis, section 3.1.5-C.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from k2remos.emissions import conditional, gmm
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers, progress
from k2remos.training.baum_welch import schedule
from k2remos.training.spool import Spool
from k2remos.training.statistics import (
    Accumulator,
    Alignment,
    fit_joint,
    fit_mixtures,
    split_heaviest,
)

Fitted = TypeVar("Fitted")


@dataclass(frozen=True, eq=False)
class Aligned:
    """An utterance's feature streams with its fixed alignment.

    Attributes:
        streams: the features first, and then any others that the model needs; see `Streams`.
    """

    streams: tuple[Frames, ...]
    alignment: Alignment


@dataclass(frozen=True)
class Family(Generic[Fitted]):
    """A kind of mixture whose Gaussians' log-densities are linear in some terms of a frame.

    Attributes:
        terms: computes those terms from the feature streams.
        coefficients: gives the linear coefficients of fitted mixtures.
        fit: the M-step, from the summed terms to mixtures.
    """

    terms: Callable[..., Frames]
    coefficients: Callable[[Any], Array]
    fit: Callable[[Array], Fitted]


PLAIN = Family(gmm.terms, gmm.coefficients, fit_mixtures)
JOINT = Family(conditional.terms, conditional.coefficients, fit_joint)


def fit_aligned(
    family: Family[Fitted], examples: Spool[Aligned], pdfs: int, mixtures: int, workers: Workers
) -> Fitted:
    """Grow and fit each pdf's mixture by EM. The state alignments stay fixed."""
    streams = next(iter(examples))[0].streams
    blank = np.zeros((pdfs, 1, family.terms(*streams).shape[1]))
    sums = sum_terms(family.terms, blank, examples, workers)
    passes = list(schedule(mixtures, first_passes=0))
    for grow in progress(passes, "Fitting mixtures", len(passes)):
        sums = split_heaviest(sums, streams[0].shape[1]) if grow else sums
        sums = sum_terms(family.terms, family.coefficients(family.fit(sums)), examples, workers)
    return family.fit(sums)


def respool(examples: Spool[Aligned], change: Callable[[Aligned], Aligned]) -> Spool[Aligned]:
    """A new spool in which `change` is applied to each example."""
    return Spool(change(example) for batch in examples for example in batch)


def only(examples: Spool[Aligned], streams: slice) -> Spool[Aligned]:
    """A new spool whose examples keep only these streams."""
    return respool(examples, lambda example: Aligned(example.streams[streams], example.alignment))


def sum_terms(
    terms: Callable[..., Frames], coefficients: Array, examples: Spool[Aligned], workers: Workers
) -> Array:
    """The E-step: the statistics of all examples, (pdfs, components, terms)."""
    parts = workers.map(partial(_sum_batch, terms, coefficients), examples)
    return sum(parts, np.zeros_like(coefficients))


def _sum_batch(terms: Callable[..., Frames], coefficients: Array, batch: list[Aligned]) -> Array:
    accumulator = Accumulator(coefficients)
    for example in batch:
        accumulator.add(terms(*example.streams), example.alignment)
    return accumulator.sums
