"""Reproducible random draws, which depend only on a seed and some names, such as an id."""

import hashlib
import heapq
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item", bound=Any)


def generator(seed: int, *names: str) -> np.random.Generator:
    digest = hashlib.sha256(repr((seed, *names)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16], "little"))


def draw(items: Iterable[Item], count: int, seed: int, *names: str) -> list[Item]:
    """Draw at most `count` items at random. The choice depends on their ids, not their order.

    Args:
        items: ids, or objects that have an `id`.
    """

    def rank(item: Item) -> float:
        return generator(seed, "draw", *names, getattr(item, "id", item)).random()

    return heapq.nsmallest(count, items, key=rank)


def in_order_of(items: Iterable[Item], drawn: Iterable[Item]) -> list[Item]:
    """Put the `drawn` items back in the order of `items`, so that neighbours can share work."""
    ids = {each.id for each in drawn}
    return [each for each in items if each.id in ids]
