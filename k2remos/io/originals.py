"""Access the file or pipe behind an utterance, for `enhance` on a single recording."""

import os
import sys
from contextlib import suppress
from dataclasses import replace

from k2remos.errors import InputError, require
from k2remos.io.audio import stdin
from k2remos.io.audio.arriving import ArrivingSource
from k2remos.io.audio.output import AudioOutput, Original
from k2remos.io.audio.raw import RawFormat, RawSource
from k2remos.io.utterance import FileSource, Utterance, files_of


def original_of(utterance: Utterance) -> Original | None:
    """The file that an utterance is all of, or None if it is a segment or is computed.

    Audio is computed if it comes from a command, or if only lhotse can load it.
    """
    source = utterance.source
    if isinstance(source, stdin.StdinSource):
        return Original(source.file, stdin.NAME, source.track)
    if isinstance(source, FileSource) and source == FileSource(source.path, track=source.track):
        return Original(lambda: source.path.open("rb"), str(source.path), source.track)
    return None


def as_raw(utterance: Utterance, raw: RawFormat) -> Utterance:
    """Make the utterance read its file as headerless PCM in the format `raw`."""
    if (original := original_of(utterance)) is None:
        raise InputError(f"{utterance.id}: --raw is for a whole file, or for standard input")
    return replace(utterance, source=RawSource(original.file, original.name, raw))


def is_piped(utterance: Utterance) -> bool:
    """Whether an utterance is the whole of a pipe, named or on standard input."""
    source = utterance.source
    if original_of(utterance) is None or getattr(source, "track", None) is not None:
        return False
    return source.path.is_fifo() if isinstance(source, FileSource) else not sys.stdin.seekable()


def as_it_arrives(utterance: Utterance, raw: RawFormat | None) -> Utterance:
    """Make an utterance that `is_piped` yield its audio as it arrives, for streaming."""
    source = utterance.source
    if isinstance(source, FileSource):
        return replace(utterance, source=ArrivingSource(source.path, str(source.path), raw))
    return replace(utterance, source=ArrivingSource(sys.stdin.fileno(), stdin.NAME, raw))


def require_apart(utterance: Utterance, output: AudioOutput) -> None:
    """Refuse to write over the audio that is to be read."""
    if (out := output.path) is None or not out.exists():
        return
    itself = any(path.exists() and out.samefile(path) for path in files_of(utterance.source))
    if isinstance(utterance.source, stdin.StdinSource):
        with suppress(OSError):  # Standard input may have no file descriptor.
            itself = os.path.samestat(os.fstat(sys.stdin.fileno()), out.stat())
    require(not itself, f"{output.path} is the audio that is to be read; choose another name")
