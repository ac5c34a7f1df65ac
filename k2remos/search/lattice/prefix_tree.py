"""A prefix tree of input label sequences, for determinisation.

A sequence is known by the index of its entry, so equal sequences have one index, and prefixes share
their memory. Entry `t` is the root of the sequences that start in frame `t`, and stands for the
empty one.
"""

from typing import NamedTuple

import numpy as np

from k2remos.kernels.jit import kernel, step
from k2remos.runtime.arrays import Array

# `frame` is the frame at which the sequence ends. `child` and `sibling` chain an entry's children,
# and 0 ends that chain, since a root is never a child. `stamp` and `suffix` are scratch space.
_FIELDS = "parent", "label", "frame", "child", "sibling", "stamp", "suffix"
_ENTRY = np.dtype([(name, np.int32) for name in _FIELDS])
_SPARE_ENTRIES = 4096


class PrefixTree(NamedTuple):
    entries: Array
    size: Array  # One number: how many entries are in use.
    listed: Array  # The prefixes that `common_prefix` found, for `remove_prefix`.


def new_tree(frames: int) -> PrefixTree:
    entries = np.zeros(frames + 1 + _SPARE_ENTRIES, _ENTRY)
    entries["frame"][: frames + 1] = np.arange(frames + 1)
    return PrefixTree(entries, np.array([frames + 1]), np.empty(len(entries), np.int32))


def doubled(tree: PrefixTree) -> PrefixTree:
    entries = np.zeros(2 * len(tree.entries), _ENTRY)
    entries[: tree.size[0]] = tree.entries[: tree.size[0]]
    return PrefixTree(entries, tree.size, np.empty(len(entries), np.int32))


def labels_of(tree: PrefixTree, sequence: int) -> tuple[int, ...]:
    count = _backwards(tree.entries, sequence, tree.listed)
    return tuple(tree.listed[:count].tolist()[::-1])


@kernel
def _backwards(entries: Array, sequence: int, labels: Array) -> int:
    """Write a sequence's labels to `labels` from last to first, and return their number."""
    count = 0
    while entries[sequence].label:
        labels[count], sequence = entries[sequence].label, entries[sequence].parent
        count += 1
    return count


@step
def has_room(tree: PrefixTree, count: int) -> bool:
    return tree.size[0] + count <= len(tree.entries)


@step
def extended(tree: PrefixTree, sequence: int, label: int) -> int:
    """Append a label to a sequence, unless it is epsilon. This may use one new entry."""
    if not label:
        return sequence
    parent = tree.entries[sequence]
    child = parent.child
    while child and tree.entries[child].label != label:
        child = tree.entries[child].sibling
    if not child:
        child = tree.size[0]
        tree.size[0] += 1
        entry = tree.entries[child]
        entry.parent, entry.label, entry.frame = sequence, label, parent.frame + 1
        entry.sibling, parent.child = parent.child, child
    return child


@step
def common_prefix(tree: PrefixTree, holders: Array, stamp: int) -> tuple[int, int]:
    """Find the longest common prefix of the sequences in the holders' field `labels`.

    All distinct prefixes of those sequences are left in `tree.listed`, each after its parent.

    Args:
        stamp: a number that no earlier call had.

    Returns:
        The common prefix, and the number of prefixes in `tree.listed`.
    """
    entries, common, count = tree.entries, holders[0].labels, 0
    for at in range(len(holders)):
        sequence, first = holders[at].labels, count
        while entries[sequence].label and entries[sequence].stamp != stamp:
            entries[sequence].stamp, tree.listed[count] = stamp, sequence
            sequence, count = entries[sequence].parent, count + 1
        for offset in range((count - first) // 2):
            low, high = first + offset, count - 1 - offset
            tree.listed[low], tree.listed[high] = tree.listed[high], tree.listed[low]
        if at and entries[sequence].frame < entries[common].frame:
            common = sequence
    return common, count


@step
def remove_prefix(tree: PrefixTree, holders: Array, common: int, count: int) -> None:
    """Remove the common prefix from each holder's `labels`, using at most `count` new entries.

    Args:
        common, count: the results of `common_prefix`.
    """
    entries, frame = tree.entries, tree.entries[common].frame
    entries[common].suffix = frame
    for at in range(count):
        entry = entries[tree.listed[at]]
        if entry.frame > frame:
            entry.suffix = extended(tree, entries[entry.parent].suffix, entry.label)
    for at in range(len(holders)):
        holders[at].labels = entries[holders[at].labels].suffix
