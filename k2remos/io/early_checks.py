"""What a long run can find out about its input before any work."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain

from k2remos.errors import InputError, OnError
from k2remos.io.audio import wav
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.shard import on_own
from k2remos.io.utterance import FileSource, Utterance

_SHORT_SECONDS = 600  # No such segment fills a WAV file at a usual rate.


def read_through(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """The same, after a fault in a manifest or a clash of ids has had the chance to show.

    It stops early at audio that comes in memory, since a whole corpus of that wouldn't fit.
    """
    return on_own(_read_through, utterances)


def _read_through(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    rest, seen = iter(utterances), []
    for utterance in rest:
        seen.append(utterance)
        if getattr(utterance.source, "is_in_memory", False):
            break
    return chain(seen, rest)


def fitting_wav(
    utterances: Iterable[Utterance], sample_bytes: Callable[[int], int], on_error: OnError
) -> Iterator[Utterance]:
    """`read_through`, and without those whose files state a length that a WAV file can't hold.

    Args:
        sample_bytes: from the number of channels that are read, the bytes written for each instant.
    """

    def fitting(given: Iterable[Utterance]) -> Iterator[Utterance]:
        for utterance in given:
            try:
                with utterance.named_in_errors():
                    channels, length = _stated_shape(utterance)
                    wav.require_fits(length * sample_bytes(channels))
            except InputError as error:
                on_error(error)
            else:
                yield utterance

    return read_through(on_own(fitting, read_through(utterances)))


def _stated_shape(utterance: Utterance) -> tuple[int, int]:
    source = utterance.source
    if not (isinstance(source, FileSource) and can_be_read_again(utterance)):
        return 0, 0
    if source.end is not None and source.end - source.start < _SHORT_SECONDS:
        return 0, 0
    with suppress(InputError), source.open() as stream:  # A fault is named in its own turn.
        if stream.length < _SHORT_SECONDS * stream.rate:
            return 0, 0
        return len(utterance.channels or next(iter(stream.chunks))), stream.length
    return 0, 0
