"""Enhance each utterance once, and keep the audio in a temporary file for all who read it."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from k2remos.errors import InputError
from k2remos.frontend.base import FrontEnd
from k2remos.io.audio.stream import AudioStream
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.utterance import ArraySource, NoSource, Source, Utterance
from k2remos.runtime.seeds import in_order_of
from k2remos.runtime.workers import Workers
from k2remos.training.spool import Spool


def enhanced_once(
    front_end: FrontEnd, needed: Iterable[Utterance], whole: list[Utterance], workers: Workers
) -> Callable[[Utterance], Utterance]:
    """Enhance the `needed` utterances now, and return a function that looks up enhanced audio.

    That function takes any utterance in `whole`, the data set of all jobs. One that was not
    `needed` is enhanced whenever it is read. So is a named pipe, which can be read only once.
    """
    by_id = {each.id: each for each in front_end.apply(whole, workers)}
    chosen = [by_id[each.id] for each in in_order_of(whole, filter(can_be_read_again, needed))]
    spool = Spool(workers.map(_in_memory, chosen, "Enhancing"), size=1)
    by_id |= {each.id: each.with_audio(_Spooled(spool, at)) for at, each in enumerate(chosen)}
    return lambda utterance: by_id[utterance.id]


def _in_memory(utterance: Utterance) -> Source:
    """Read an utterance's audio. A failure is kept, and reported when the utterance is scored."""
    try:
        return ArraySource(*utterance.read())
    except InputError as error:
        return NoSource(str(error))


@dataclass(frozen=True)
class _Spooled:
    """The audio source at `index` in a temporary file."""

    spool: Spool[Source]
    index: int

    def open(self) -> AbstractContextManager[AudioStream]:
        return self.spool[self.index][0].open()

    def __reduce__(self) -> Any:
        """Pickle the audio itself, since a worker may be on another machine than the file."""
        source = self.spool[self.index][0]
        return type(source), tuple(vars(source).values())
