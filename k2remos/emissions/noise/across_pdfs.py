"""The log of a product over feature dimensions, for kernels with one pdf in each SIMD lane."""

import math
from typing import NamedTuple

from k2remos.kernels.jit import step
from k2remos.kernels.lanemath import LOG_2, log
from k2remos.kernels.lanes import Lanes, exponent, fill, from_bits


class Product(NamedTuple):
    """A running product, mantissa * 2 ** octaves.

    Keeping the exponent apart avoids overflow, and the whole product needs only one logarithm.
    """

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
