"""What kernels share that lay pdfs across the lanes and multiply over the dimensions."""

import math
from typing import NamedTuple

import numpy as np

from k2remos.arrays import Array, floats
from k2remos.jit import step
from k2remos.lanemath import LOG_2, log, logaddexp
from k2remos.lanes import WIDTH, Lanes, exponent, fill, from_bits, load, pad, store


class Product(NamedTuple):
    """A product of many factors, which can't overflow and takes one logarithm in all."""

    octaves: Lanes
    mantissa: Lanes


@step
def empty_product() -> Product:
    return Product(fill(0), fill(1))


@step
def times(product: Product, factor: Lanes) -> Product:
    octaves = exponent(factor * math.sqrt(2))
    mantissa = factor * from_bits(127 * 2.0**23 - octaves * 2.0**23)
    return Product(product.octaves + octaves, product.mantissa * mantissa)


@step
def log_of(product: Product) -> Lanes:
    return product.octaves * LOG_2 + log(product.mantissa)


@step
def add_component(scores: Array, group: int, score: Lanes, first: bool) -> None:
    """Add a component's likelihood to those of a group's mixtures, in the log domain."""
    at = group * WIDTH
    store(scores, at, score if first else logaddexp(score, load(scores, at)))


def in_groups(values: Array) -> Array:
    """From (pdfs, ...) to (groups, ..., lanes). Spare lanes hold 1, which is safe in any role."""
    padded = pad(np.moveaxis(values, 0, -1), 1.0)
    return floats(np.moveaxis(padded.reshape(*values.shape[1:], -1, WIDTH), -2, 0))
