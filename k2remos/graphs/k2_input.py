"""Reading the user's k2 graphs and lattices, from `k2.Fsa` objects or from their `as_dict`."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from k2remos.errors import InputError, require
from k2remos.graphs.graph import MAX_STATES
from k2remos.io.graph_files.symbols import Symbols, as_symbols
from k2remos.io.graph_files.torch_files import Inert
from k2remos.runtime.arrays import Array, floats, ints

NO_LABEL = -1


class Fsa(NamedTuple):
    """A k2 FSA as NumPy arrays, with at most one word on an arc.

    Attributes:
        label: the input label. It is `NO_LABEL` on the arcs into the final state, and on those that
            were added to carry the further words of an arc with several.
        word: the aux label. None for an acceptor.
        lm_score: the part of `score` that k2's `lm_scores` gives, or 0 without that attribute.
        final: per state, 0 if it is final, else -inf.
        words: the FSA's own symbol table, if it has one.
    """

    source: Array
    target: Array
    label: Array
    word: Array | None
    score: Array
    lm_score: Array
    final: Array
    words: Symbols | None


class _Ragged(NamedTuple):
    """The aux labels of all arcs. Those of arc i are `values[splits[i] : splits[i + 1]]`."""

    splits: Array
    values: Array


def is_fsa(given: Any) -> bool:
    if isinstance(given, Mapping):
        return hasattr(given.get("arcs"), "shape")
    return hasattr(given, "as_dict")


def read_fsas(given: Any) -> list[Fsa]:
    """Convert an `FsaVec` or a single `k2.Fsa`, or the `as_dict` of either, to a list of `Fsa`."""
    require(is_fsa(given), "holds no k2 FSA; save one with torch.save(fsa.as_dict(), FILE)")
    saved = given if isinstance(given, Mapping) else given.as_dict()
    table, bounds = _tables(_array(saved["arcs"], "arcs", "i"))
    if not isinstance(given, Mapping):
        table = np.column_stack([table[:, :3], floats(_numpy(given.scores)).view(np.int32)])
    lm_scores = _array(saved.get("lm_scores", np.zeros(len(table))), "lm_scores", "f")
    require(lm_scores.shape == (len(table),), "its lm_scores don't match its arcs")
    aux = None if saved.get("aux_labels") is None else _ragged(saved["aux_labels"], len(table))
    words = _symbols(saved.get("labels_sym" if aux is None else "aux_labels_sym"))
    return [
        _flat(
            table[first:end],
            aux and _Ragged(aux.splits[first : end + 1], aux.values),
            lm_scores[first:end],
            words,
        )
        for first, end in pairwise(bounds)
    ]


def _numpy(tensor: Any) -> Array:
    return tensor.detach().cpu().numpy() if hasattr(tensor, "detach") else np.asarray(tensor)


def _array(tensor: Any, name: str, kind: str) -> Array:
    require(hasattr(tensor, "shape"), f"its {name} are not a tensor")
    array = _numpy(tensor)
    require(array.dtype.kind == kind, f"its {name} have the type {array.dtype}")
    return array


def _tables(saved: Array) -> tuple[Array, Array]:
    """Split saved arcs into one table, (arcs, 4), and the row splits between the FSAs in it.

    A single FSA is saved as that table. An `FsaVec` is saved flat, with its row splits first.
    """
    if saved.ndim == 2 and saved.shape[1] == 4:
        return ints(saved), np.array([0, len(saved)])
    require(saved.ndim == 1 and len(saved) >= 4, f"its arcs have the shape {saved.shape}")
    count = max(int(saved[0]), 0)
    bounds, arcs = saved[count + 3 : 2 * count + 4], saved[2 * count + 4 :]
    require(len(arcs) % 4 == 0 and _are_splits(bounds, count, len(arcs) // 4), "is damaged")
    return ints(arcs.reshape(-1, 4)), bounds


def _are_splits(splits: Array, rows: int, total: int) -> bool:
    fits = splits.shape == (rows + 1,) and splits[0] == 0 and splits[-1] == total
    return bool(fits and (splits[1:] >= splits[:-1]).all())


def _ragged(saved: Any, arcs: int) -> _Ragged:
    if isinstance(saved, Inert) or hasattr(saved, "num_axes"):
        state = saved.state if isinstance(saved, Inert) else saved.__getstate__()
        require(isinstance(state, tuple) and len(state) == 3, "its aux_labels need two axes")
        splits, values = (_array(state[part], "aux_labels", "i") for part in (0, 2))
    else:
        splits, values = np.arange(arcs + 1), _array(saved, "aux_labels", "i")
    require(
        values.ndim == 1 and _are_splits(splits, arcs, len(values)),
        "its aux_labels don't match its arcs",
    )
    return _Ragged(splits, values)


def _symbols(saved: Any) -> Symbols | None:
    if isinstance(saved, Inert):
        saved = saved.state.get("_id2sym") if isinstance(saved.state, dict) else None
    return as_symbols(saved) if isinstance(saved, dict) or hasattr(saved, "ids") else None


def _flat(table: Array, aux: _Ragged | None, lm_score: Array, words: Symbols | None) -> Fsa:
    """Make an `Fsa` from its rows of k2's arc table."""
    source, target, label = table[:, :3].T
    if (table[:, :2] < 0).any() or (table[:, :2] >= MAX_STATES).any():
        raise InputError(f"an arc's state is not between 0 and {MAX_STATES}")
    require(label.min(initial=0) >= NO_LABEL, f"an arc has the label {label.min(initial=0)}")
    # Renumbering keeps memory in proportion to the file, however high its state numbers are.
    states, renamed = np.unique(np.concatenate([[0], source, target]), return_inverse=True)
    source, target = np.split(renamed[1:], 2)
    final = np.full(len(states), -np.inf, np.float32)
    final[target[label == NO_LABEL]] = 0
    score = np.ascontiguousarray(table[:, 3]).view(np.float32)
    fsa = Fsa(source, target, label, None, score, floats(lm_score), final, words)
    return fsa if aux is None else _with_words(fsa, aux)


def _with_words(fsa: Fsa, aux: _Ragged) -> Fsa:
    """Put the aux labels on the arcs as words.

    An arc with several words becomes a chain of arcs, whose first keeps the label and the scores.
    """
    values = aux.values[aux.splits[0] : aux.splits[-1]]
    owner = np.repeat(np.arange(len(fsa.label)), np.diff(aux.splits))[values > 0]
    counts = np.bincount(owner, minlength=len(fsa.label))
    origin = np.repeat(np.arange(len(counts)), np.maximum(counts, 1))
    word = np.zeros(len(origin), np.int64)
    word[counts[origin] > 0] = values[values > 0]
    further = np.flatnonzero(np.diff(origin, prepend=-1) == 0)
    source, target, label = fsa.source[origin], fsa.target[origin], fsa.label[origin]
    score, lm_score = fsa.score[origin], fsa.lm_score[origin]
    source[further] = target[further - 1] = len(fsa.final) + np.arange(len(further))
    label[further], score[further], lm_score[further] = NO_LABEL, 0, 0
    final = np.append(fsa.final, np.full(len(further), -np.inf, np.float32))
    return Fsa(source, target, label, word, score, lm_score, final, fsa.words)
