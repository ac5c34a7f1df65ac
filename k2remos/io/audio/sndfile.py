"""Reading audio with libsndfile."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import soundfile

from k2remos.errors import InputError
from k2remos.io.audio.callbacks import GuardedFile
from k2remos.io.audio.stream import CHUNK, MAX_CHANNELS
from k2remos.runtime.arrays import Samples

_UNKNOWN_LENGTH = 1 << 62
_SEEKABLE = "PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW", "IMA_ADPCM", "MS_ADPCM", "VORBIS", "OPUS"
_LONGEST_VORBIS_PAGE = 255 * 4096  # Samples.


def sndfile_name(path: Path) -> str | bytes:
    """A path in the form that soundfile can open, even if it is not valid UTF-8."""
    return str(path) if os.name == "nt" else os.fsencode(path)


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Keep soundfile from seeking after each read, which fails in a FLAC file from a pipe."""
        return False


class Sndfile:
    """A file that libsndfile has opened.

    Attributes:
        length: the number of samples that the file states, or 0.
        can_seek: whether a segment can be read without decoding the audio before it.
    """

    def __init__(self, sound: soundfile.SoundFile, file: GuardedFile, name: str) -> None:
        self._sound, self._file, self._name = sound, file, name
        self.rate, self.channels, self.close = sound.samplerate, sound.channels, sound.close
        self.length = sound.frames if sound.frames < _UNKNOWN_LENGTH else 0
        self.is_flac = sound.format == "FLAC"
        self.can_seek = sound.subtype.startswith(_SEEKABLE)

    @staticmethod
    def open(file: BinaryIO, name: str) -> "Sndfile | None":
        """Open a file, or return None if it is one for FFmpeg."""
        # A view has no name to guess the format from, and no descriptor, which Windows can't pass.
        guarded = GuardedFile(file, name)
        try:
            with guarded.calling():
                sound = _Sound(guarded)
        except soundfile.LibsndfileError:
            return None
        if sound.format.startswith("MAT"):  # libsndfile takes any two variables for audio.
            fault = "is a MATLAB file, and is not audio"
        elif sound.channels > MAX_CHANNELS:
            fault = f"claims {sound.channels} channels; the limit is {MAX_CHANNELS}"
        elif sound.subtype.startswith("MPEG"):  # libsndfile drops damaged MP3 frames silently.
            sound.close()
            return None
        else:
            return Sndfile(sound, guarded, name)
        sound.close()
        raise InputError(f"{name}: {fault}")

    def seek_point(self, sample: int) -> int:
        """The latest sample, up to `sample`, from which reading gives the right audio."""
        if self._sound.subtype == "VORBIS":  # A seek into the last page lands at a wrong time.
            return max(0, min(sample, self.length - _LONGEST_VORBIS_PAGE))
        if self._sound.subtype == "OPUS":  # The decoder needs time to settle after a seek.
            sample = max(0, sample - self.rate // 2)
        return min(sample, self._sound.frames) if self.can_seek else 0

    def chunks(self, first: int, stop: int | None) -> Iterator[Samples]:
        """Yield the audio from the seek point `first` up to the sample `stop`."""
        sound = self._sound
        left = (sound.frames if stop is None else min(stop, sound.frames)) - first
        try:
            if first and left:
                with self._file.calling():
                    sound.seek(first)
            while left > 0:
                with self._file.calling():
                    chunk = sound.read(min(left, CHUNK // self.channels), "float32", always_2d=True)
                if not len(chunk):
                    return
                left -= len(chunk)
                yield chunk.T
        except soundfile.LibsndfileError as error:
            raise InputError(f"{self._name}: damaged or truncated: {error.error_string}") from None
