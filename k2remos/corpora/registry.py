"""The corpora that `prepare` offers, by name."""

from collections.abc import Callable
from typing import NamedTuple

from k2remos.corpora.an4 import prepare_an4
from k2remos.corpora.common import Parts, Request
from k2remos.corpora.demo import prepare_demo
from k2remos.corpora.fsdd import prepare_fsdd
from k2remos.corpora.librispeech import TESTED, prepare_librispeech
from k2remos.corpora.tidigits import GROUPS, prepare_tidigits


class Corpus(NamedTuple):
    read: Callable[[Request], Parts]
    subsets: tuple[str, ...]  # The first is the default.
    synthetic: bool = False


CORPORA = {
    "demo": Corpus(prepare_demo, ("all",), synthetic=True),
    "tidigits": Corpus(prepare_tidigits, tuple(GROUPS)),
    "an4": Corpus(prepare_an4, ("digits", "all", "other-words")),
    "fsdd": Corpus(prepare_fsdd, ("strings", "words")),
    "librispeech": Corpus(prepare_librispeech, tuple(TESTED)),
}
