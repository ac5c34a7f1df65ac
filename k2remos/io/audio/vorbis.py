"""Writing Ogg Vorbis with libsndfile, since PyAV's wheels have no encoder for it."""

from pathlib import Path

import soundfile

from k2remos.io.audio import ogg
from k2remos.io.audio.sndfile import sndfile_name
from k2remos.io.audio.stream import AudioStream

_BLOCK = 4096  # libvorbis puts all the samples of one call on the stack.
_HIGHEST_RATE = 192_000


def write_vorbis(path: Path, sound: AudioStream) -> int:
    """Write mono audio as Ogg Vorbis, and return the file's sample rate."""
    sound = sound.at_rate(min(sound.rate, _HIGHEST_RATE))
    with soundfile.SoundFile(
        sndfile_name(path), "w", sound.rate, 1, "VORBIS", format="OGG"
    ) as file:
        for chunk in sound.chunks:
            for start in range(0, chunk.shape[1], _BLOCK):
                file.write(chunk[0, start : start + _BLOCK])
    # libsndfile draws serial numbers from the clock, but equal samples should give equal bytes.
    with path.open("r+b") as written:
        ogg.clear_serial_numbers(written)
    return sound.rate
