"""The corpora by name."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from k2remos.corpora.an4 import prepare_an4
from k2remos.corpora.common import Parts, Request
from k2remos.corpora.demo import prepare_demo
from k2remos.corpora.fsdd import prepare_fsdd
from k2remos.corpora.tidigits import GROUPS, prepare_tidigits
from k2remos.errors import OnError, require, stop
from k2remos.io.atomic import PathLike
from k2remos.io.manifests import write_part


class Corpus(NamedTuple):
    read: Callable[[Request], Parts]
    subsets: tuple[str, ...]  # The first is the default.
    synthetic: bool = False


CORPORA = {
    "demo": Corpus(prepare_demo, ("all",), synthetic=True),
    "tidigits": Corpus(prepare_tidigits, tuple(GROUPS)),
    "an4": Corpus(prepare_an4, ("digits", "all", "other-words")),
    "fsdd": Corpus(prepare_fsdd, ("strings", "words")),
}


def prepare(
    corpus: str,
    corpus_dir: PathLike | None = None,
    *,
    out: PathLike,
    subset: str | None = None,
    seed: int = 0,
    on_error: OnError = stop,
) -> Parts:
    """Write a corpus's lhotse manifests into `out`, and return its cuts by part.

    Args:
        corpus: `demo`, `tidigits`, `an4` or `fsdd`.
        corpus_dir: where the corpus lies. The demo needs none.
        subset: `adults` (default), `children` or `all` of TIDIGITS; `digits` (default), `all`
            or `other-words` of AN4; `strings` (default) or `words` of FSDD.
        seed: fixes what the demo says, and how FSDD's digits are joined.
    """
    require(corpus in CORPORA, f"unknown corpus {corpus!r}; known: {', '.join(CORPORA)}")
    read, subsets, synthetic = CORPORA[corpus]
    subset = subset or subsets[0]
    require(subset in subsets, f"{corpus} has no subset {subset!r}; it has {', '.join(subsets)}")
    folder = Path(corpus_dir or ".")
    if not synthetic:
        require(corpus_dir is not None, f"{corpus}: give the folder that holds the corpus")
        require(folder.is_dir(), f"{folder}: no such folder")
    parts = read(Request(folder, Path(out), subset, seed, on_error))
    for part, cuts in parts.items():
        write_part(Path(out), corpus, part, cuts)
    return parts
