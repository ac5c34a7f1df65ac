"""Random generators that depend on a seed and some names, and on nothing else."""

import hashlib

import numpy as np


def generator(seed: int, *names: str) -> np.random.Generator:
    digest = hashlib.sha256(repr((seed, *names)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16], "little"))
