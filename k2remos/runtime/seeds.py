"""Random generators that depend on a seed and some names, and on nothing else."""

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
    """At most `count` ids, or items that have one, chosen by the ids and not by their order."""

    def rank(item: Item) -> float:
        return generator(seed, "draw", *names, getattr(item, "id", item)).random()

    return heapq.nsmallest(count, items, key=rank)


def in_order_of(items: Iterable[Item], drawn: Iterable[Item]) -> list[Item]:
    """The drawn ones as `items` has them, where neighbours can share their work."""
    ids = {each.id for each in drawn}
    return [each for each in items if each.id in ids]
