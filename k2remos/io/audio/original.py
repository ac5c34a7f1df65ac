"""The input file, from which an output file inherits tags and pictures."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import BinaryIO, NamedTuple

from k2remos.errors import InputError, require
from k2remos.io.audio.ffmpeg import Demuxer
from k2remos.io.audio.joined import parts_of
from k2remos.io.audio.tags import Tags, is_cover


class Original(NamedTuple):
    """The file that the sound came from.

    Attributes:
        file: opens the file anew with each call.
        track: the index of the sound track that was read, if that is not the default one.
    """

    file: Callable[[], BinaryIO]
    name: str
    track: int | None = None

    def tags(self) -> Tags:
        with self._opened() as demuxer:
            return Tags.of(demuxer) if demuxer else Tags()

    @contextmanager
    def video(self) -> Iterator[Demuxer | None]:
        """Open the file if it has pictures to copy. A cover doesn't count."""
        with self._opened() as demuxer:
            if demuxer is None or all(map(is_cover, demuxer.container.streams.video)):
                yield None
                return
            require(
                len(parts_of(demuxer.file)) == 1,
                f"{self.name}: is several videos joined, whose pictures can't be copied into one; "
                "give --out the suffix of an audio file",
            )
            yield demuxer

    @contextmanager
    def _opened(self) -> Iterator[Demuxer | None]:
        with ExitStack() as stack:
            file, demuxer = stack.enter_context(self.file()), None
            with suppress(InputError):  # FFmpeg can't open headerless audio, for example.
                demuxer = stack.enter_context(closing(Demuxer(file, self.name)))
            yield demuxer
