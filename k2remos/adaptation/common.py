"""Helpers that the adaptation methods share."""

from collections.abc import Callable
from typing import TypeVar

from k2remos.io.utterance import Utterance
from k2remos.models.densities import Mixtures
from k2remos.runtime.arrays import Array
from k2remos.runtime.workers import Workers

Example = TypeVar("Example")


def read_examples(
    read: Callable[[Utterance], Example], utterances: list[Utterance], workers: Workers
) -> list[Example]:
    """Apply `read` to each utterance, and report and skip those that fail.

    `read` should make every check, so that a bad utterance is reported once, and not per iteration.
    """
    return list(workers.map_some(read, utterances, "Reading speech"))


def chosen(density: Mixtures, pdfs: Array) -> Mixtures:
    """The mixtures of the given pdfs, in that order."""
    return Mixtures(density.weight[pdfs], density.mean[pdfs], density.variance[pdfs])
