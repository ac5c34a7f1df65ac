"""Opening a file with FFmpeg, through PyAV, and choosing its sound track."""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any, BinaryIO

from k2remos.errors import InputError, require
from k2remos.io.audio import containers
from k2remos.io.audio.callbacks import GuardedFile
from k2remos.io.audio.view import read_at

TAG_ERRORS = "surrogateescape"  # A tag that is not UTF-8 is copied byte for byte.
_BATCH = 128
# These would open other files or addresses, which a recording has no right to name.
_PLAYLISTS = {"concat", "dash", "hls", "image2", "imf", "lavfi", "rtp", "rtsp", "sap", "sdp"}
_PLAYLISTS |= {"avisynth", "dvdvideo", "vapoursynth", "vobsub", "webm_dash_manifest"}
_log_lock = threading.RLock()  # PyAV's log settings are global.


class Demuxer:
    """A file that FFmpeg has opened.

    Attributes:
        container: PyAV's container.
        kind: FFmpeg's name for the container's format.
        has_complained: whether the demuxer has logged an error. Some demuxers skip damage, and
            give no other sign of it.
    """

    def __init__(self, file: BinaryIO, name: str) -> None:
        import av

        self.file, self.name, self._guarded = file, name, GuardedFile(file, name)
        self._complainers: set[str] = set()
        head = read_at(file, 0, containers.HEAD_BYTES)
        known = containers.format_of(head)
        # Any format may follow an ID3 tag, and many have no signature that we know.
        kind = None if head.startswith(b"ID3") else known
        options = {"format_whitelist": _safe_formats(), "protocol_whitelist": "none"}
        if containers.format_of(read_at(file, containers.after_id3(file, 0), 2)) == "aac":
            options["fflags"] = "+noparse+nofillin"  # The parser would hide the packets' offsets.
        with self._calling(is_known=known is not None):
            self.container: Any = av.open(
                self._guarded, "r", kind, container_options=options, metadata_errors=TAG_ERRORS
            )
        self.kind: str = self.container.format.name.partition(",")[0]
        self.close = self.container.close

    @property
    def has_complained(self) -> bool:
        return any(source.partition(",")[0] == self.kind for source in self._complainers)

    def packets(self, *tracks: Any) -> Iterator[Any]:
        """Yield the packets of some tracks, or of all. Iterate over them within `in_batches`."""
        with suppress(IndexError):  # PyAV raises it at the end if damage has looked like a track.
            yield from self.container.demux(*tracks)

    def in_batches(self, items: Iterator[Any]) -> Iterator[list[Any]]:
        """Batch an iterator that reads the file. Read errors and Ctrl-C are raised in between."""
        while True:
            with self._calling():
                batch = list(islice(items, _BATCH))
            if not batch:
                return
            yield batch

    def sound_track(self, index: int | None) -> Any:
        """The sound track with this index, or else the default one."""
        import av

        tracks = list(self.container.streams.audio)
        if index is not None and tracks:
            require_track(index, len(tracks), self.name)
            tracks = [tracks[index]]
        usable = [track for track in tracks if track.codec_context and track.rate]
        require(usable, f"{self.name}: has no sound that can be decoded")
        default = av.stream.Disposition.default
        return max(usable, key=lambda track: bool(track.disposition & default))

    @contextmanager
    def _calling(self, is_known: bool = True) -> Iterator[None]:
        import av

        try:
            with self._guarded.calling(), _captured_errors() as errors:
                yield
        except InputError:
            raise
        except (av.FFmpegError, ValueError) as error:
            fault = "damaged or truncated" if is_known else "not readable as audio"
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self.name}: {fault}: {cause}") from None
        self._complainers |= {source for level, source, _ in errors if level <= av.logging.ERROR}


def require_track(index: int, count: int, name: str) -> None:
    require(0 <= index < count, f"{name}: no sound track {index}: it has {count}, from 0")


@functools.cache
def _safe_formats() -> str:
    import av

    return ",".join(sorted(set(av.formats_available) - _PLAYLISTS))


@contextmanager
def _captured_errors() -> Iterator[list[tuple[int, str, str]]]:
    """Collect FFmpeg's error log as (level, source, message), and restore the log settings."""
    from av import logging

    with _log_lock, ExitStack() as stack:
        stack.callback(logging.set_level, logging.get_level())
        stack.callback(logging.set_skip_repeated, logging.get_skip_repeated())
        logging.set_level(logging.ERROR)
        logging.set_skip_repeated(False)
        yield stack.enter_context(logging.Capture())
