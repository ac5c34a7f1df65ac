"""A video whose sound is to be replaced."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any, BinaryIO

import av

from k2remos.errors import InputError
from k2remos.io.audio import containers, ffmpeg
from k2remos.io.audio.callbacks import GuardedFile


@dataclass(frozen=True)
class Video:
    """`file` opens it anew with each call. `track` is the number of a chosen sound track."""

    file: Callable[[], BinaryIO]
    name: str
    track: int | None = None

    @contextmanager
    def open(self) -> Iterator[tuple[Any, Iterator[Any]]]:
        """PyAV's container, and its packets."""
        with self.file() as file:
            head, guarded = file.read(containers.HEAD_BYTES), GuardedFile(file, self.name)
            with ffmpeg.container_of(guarded, head, self.name) as container:
                batches = ffmpeg.in_batches(container.demux(), guarded, self.name)
                yield container, chain.from_iterable(batches)

    def has_pictures(self) -> bool:
        """A cover is none."""
        cover = av.stream.Disposition.attached_pic
        try:
            with self.open() as (container, _):
                return any(not track.disposition & cover for track in container.streams.video)
        except InputError:  # Such as headerless audio.
            return False

    def sound(self, container: Any) -> Any:
        return ffmpeg.sound_track(container, self.track, self.name)

    def start_time(self) -> float:
        """That of the first sample that we read, on its clock."""
        with self.open() as (container, packets), ffmpeg.named_in_errors(self.name):
            own = self.sound(container).index
            frames = (frame for p in packets if p.stream.index == own for frame in p.decode())
            return ffmpeg.start_time(container, next(frames, None))
