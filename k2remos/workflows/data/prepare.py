"""`prepare`: write a corpus's lhotse manifests."""

from pathlib import Path

from lhotse import CutSet

from k2remos.corpora.common import Parts, Request
from k2remos.corpora.registry import CORPORA
from k2remos.errors import OnError, require, require_known, stop
from k2remos.io.atomic import PathLike, require_utf8
from k2remos.io.manifests import write_part
from k2remos.runtime.seeds import draw, in_order_of


def prepare(
    corpus: str,
    corpus_dir: PathLike | None = None,
    *,
    out: PathLike,
    subset: str | None = None,
    train_utterances: int | None = None,
    test_utterances: int | None = None,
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
        train_utterances, test_utterances: draw at most this many utterances for each training part,
            or for each test part. The recipe's config keys of these names draw the same ones.
        seed: fixes that draw, the demo's sentences, and how FSDD's digits are joined into strings.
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
    limits = {"train": train_utterances, "test": test_utterances}
    for kind, limit in limits.items():
        require(limit is None or limit > 0, f"{kind}_utterances must be at least 1, not {limit}")
    require_utf8(out if synthetic else folder)
    parts = read(Request(folder, Path(out), subset, seed, on_error))
    for part, cuts in parts.items():
        if limit := limits.get(part.rpartition("_")[2]):
            parts[part] = CutSet.from_cuts(in_order_of(cuts, draw(cuts, limit, seed, "")))
        write_part(Path(out), corpus, part, parts[part])
    return parts
