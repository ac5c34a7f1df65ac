"""Graphs to and from `k2.Fsa`, through calls that k2 1.23 and 1.24 share."""

import functools
import importlib.util
from types import ModuleType
from typing import Any

import numpy as np

from k2remos.errors import InputError
from k2remos.graphs.graph import Graph

_ADVICE = (
    "k2 must be the build for your exact torch and Python; see "
    "https://k2-fsa.github.io/k2/installation/, or let local/setup.sh make a matching pair"
)


@functools.cache
def why_no_k2() -> str | None:
    """None where k2 works."""
    if importlib.util.find_spec("k2") is None:
        return "k2 is not installed"
    import torch  # k2's extension needs torch's libraries to be loaded first.

    try:
        importlib.import_module("k2")
    except (ImportError, OSError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        return f"k2 is installed but can't be imported beside torch {torch.__version__}: {cause}"
    return None


def import_k2() -> ModuleType:
    if reason := why_no_k2():
        raise InputError(f"This needs k2, but {reason}. {_ADVICE}.")
    return importlib.import_module("k2")


def to_k2(graph: Graph) -> Any:
    """In k2 a single last state is final, and arcs labelled -1 carry the final scores to it."""
    k2 = import_k2()
    import torch

    ends = np.flatnonzero(np.isfinite(graph.final))
    minus_one = np.full(len(ends), -1)
    closing = ends, np.full(len(ends), graph.states), minus_one, minus_one, graph.final[ends]
    source, target, label, word, score = map(
        np.concatenate, zip(graph.columns, closing, strict=True)
    )
    table = np.stack([source, target, label, score.view(np.int32)], axis=1).astype(np.int32)
    order = np.argsort(source, kind="stable")
    words = torch.from_numpy(word[order].astype(np.int32))
    return k2.Fsa(torch.from_numpy(table[order]), aux_labels=words)


def from_k2(fsa: Any) -> Graph:
    source, target, label = fsa.arcs.values()[:, :3].numpy().T
    word, score = fsa.aux_labels.numpy(), fsa.scores.numpy()
    closing = label == -1
    final = np.full(max(fsa.shape[0] - 1, 1), -np.inf)
    np.maximum.at(final, source[closing], score[closing])
    return Graph.of((column[~closing] for column in (source, target, label, word, score)), final)


def compose(left: Graph, right: Graph) -> Graph:
    k2 = import_k2()
    result = k2.compose(to_k2(left), k2.arc_sort(to_k2(right)), treat_epsilons_specially=True)
    return from_k2(k2.connect(result))
