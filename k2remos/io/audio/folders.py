"""Finding the audio and video files in a folder."""

from collections.abc import Callable, Iterator
from pathlib import Path

from k2remos.io.audio.containers import HEAD_BYTES, format_of

_NAMES = (
    "wav wave w64 rf64 bwf flac mp3 mp2 ogg oga opus spx sph aif aiff aifc au snd caf "
    "m4a m4b aac wma amr ac3 wv ape tta voc mka weba dts eac3 "
    "mp4 m4v mov 3gp 3g2 mkv webm avi flv ogv wmv asf mpeg mpg vob m2ts mts ts mxf"
)
MEDIA_SUFFIXES = {f".{name}" for name in _NAMES.split()}
_ALSO_TYPESCRIPT = ".ts", ".mts"


def is_audio(path: Path) -> bool:
    """Whether a file's content or suffix says that it holds audio.

    The suffix counts so that an empty or damaged recording is reported, and not skipped.
    """
    suffix = path.suffix.lower()
    if suffix in MEDIA_SUFFIXES and suffix not in _ALSO_TYPESCRIPT:
        return True
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        return True
    is_text = head and b"\0" not in head and b"\xff" not in head
    return format_of(head) is not None or (suffix in _ALSO_TYPESCRIPT and not is_text)


def find_audio(folder: Path, wanted: Callable[[Path], bool] = is_audio) -> list[Path]:
    """List the audio files at any depth and behind links. Hidden files are skipped."""
    return list(filter(wanted, _files(folder, set())))


def _files(folder: Path, above: set[Path]) -> Iterator[Path]:
    above = above | {folder.resolve()}
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir() and path.resolve() not in above:
            yield from _files(path, above)
        elif path.is_file() or not path.exists():  # A dead link is reported when it is read.
            yield path
