"""Converting graphs to and from `k2.Fsa`, with only the API that k2 1.23 and 1.24 share."""

import functools
import importlib.util
import io
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from k2remos.errors import InputError
from k2remos.graphs.graph import Graph
from k2remos.runtime.arrays import Array, floats, ints

_ADVICE = (
    "k2 must be the build for your exact torch and Python; see "
    "https://k2-fsa.github.io/k2/installation/, or let local/setup.sh make a matching pair"
)


@functools.cache
def why_no_k2() -> str | None:
    """The reason why k2 can't be imported, or None if it can."""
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


def k2_arcs(columns: Sequence[Array], final: Array) -> tuple[Array, Array, Array]:
    """Lay out a graph's arcs as k2 does.

    k2 has a single final state, the last. Added arcs with the label -1 lead to it, and carry the
    final scores.

    Returns:
        k2's table of arcs, each row's word, and each row's index before sorting. That index counts
        the given arcs first, and then the added ones.
    """
    ends = np.flatnonzero(np.isfinite(final))
    minus_one = np.full(len(ends), -1)
    closing = ends, np.full(len(ends), len(final)), minus_one, minus_one, final[ends]
    source, target, label, word, score = map(np.concatenate, zip(columns, closing, strict=True))
    table = np.stack([source, target, label, floats(score).view(np.int32)], axis=1)
    order = np.argsort(source, kind="stable")
    return ints(table[order]), ints(word[order]), order


def as_fsa(arrays: Mapping[str, Array]) -> Any:
    """Make a `k2.Fsa` from arrays that have the keys of `Fsa.as_dict`."""
    return import_k2().Fsa.from_dict(as_tensors(arrays))


def as_tensors(arrays: Mapping[str, Array]) -> dict[str, Any]:
    import torch

    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def torch_bytes(content: Any) -> bytes:
    """The bytes that `torch.save` gives. If torch wrote the file, it would hide why that failed."""
    import torch

    buffer = io.BytesIO()
    torch.save(content, buffer)
    return buffer.getvalue()


def to_k2(graph: Graph) -> Any:
    """Convert a graph to a `k2.Fsa` for k2's graph algorithms: label 0 stays epsilon."""
    table, words, _ = k2_arcs(graph.columns, graph.final)
    return as_fsa({"arcs": table, "aux_labels": words})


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
