"""`prepare`: write a corpus's lhotse manifests."""

from pathlib import Path

from k2remos.corpora.common import Parts, Request
from k2remos.corpora.registry import CORPORA
from k2remos.errors import OnError, require, require_known, stop
from k2remos.io.atomic import PathLike, require_utf8
from k2remos.io.manifests import write_part


def prepare(
    corpus: str,
    corpus_dir: PathLike | None = None,
    *,
    out: PathLike,
    subset: str | None = None,
    seed: int = 0,
    on_error: OnError = stop,
) -> Parts:
    """Write a corpus's lhotse manifests into `out`.

    Args:
        corpus: `demo`, `tidigits`, `an4`, `fsdd` or `librispeech`.
        corpus_dir: the folder that holds the corpus. The demo needs none.
        out: the folder for the manifests.
        subset: `adults` (default), `children` or `all` of TIDIGITS; `digits` (default), `all` or
            `other-words` of AN4; `strings` (default) or `words` of FSDD; `test` (default), `tune`
            or `other` of LibriSpeech.
        seed: fixes the demo's sentences, and how FSDD's digits are joined into strings.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        A `CutSet` for each part.

    Example:
        >>> list(k2remos.prepare("demo", out="data/manifests"))
        ['train', 'test']
    """
    require_known(corpus, CORPORA, "corpus")
    read, subsets, synthetic = CORPORA[corpus]
    subset = subset or subsets[0]
    require(subset in subsets, f"{corpus} has no subset {subset!r}; it has {', '.join(subsets)}")
    folder = Path(corpus_dir or ".")
    if not synthetic:
        require(corpus_dir is not None, f"{corpus}: give the folder that holds the corpus")
        require(folder.is_dir(), f"{folder}: no such folder")
    require_utf8(out if synthetic else folder)
    parts = read(Request(folder, Path(out), subset, seed, on_error))
    for part, cuts in parts.items():
        write_part(Path(out), corpus, part, cuts)
    return parts
