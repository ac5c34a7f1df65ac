"""Check a long run's input before any work is done, so that a mistake shows at once."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain

from k2remos.errors import InputError, OnError
from k2remos.io.audio import wav
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.shard import on_own
from k2remos.io.utterance import FileSource, Utterance

_SHORT_SECONDS = 600  # Shorter audio can't fill a WAV file at a usual sample rate.


def read_through(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """List the utterances ahead of the work, so that a bad manifest or a duplicate id raises now.

    The listing stops at the first audio that is held in memory, since a corpus of that may not fit.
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
    """Do `read_through`, and report and drop each utterance that is too long for a WAV file.

    Args:
        sample_bytes: maps the number of input channels to the bytes that are written per sample.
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
    """The channels and samples that a long file's header states, or zeros if there is no risk."""
    source = utterance.source
    if not (isinstance(source, FileSource) and can_be_read_again(utterance)):
        return 0, 0
    if source.end is not None and source.end - source.start < _SHORT_SECONDS:
        return 0, 0
    with suppress(InputError), source.open() as stream:  # The work itself reports a fault.
        if stream.length < _SHORT_SECONDS * stream.rate:
            return 0, 0
        return len(utterance.channels or next(iter(stream.chunks))), stream.length
    return 0, 0
