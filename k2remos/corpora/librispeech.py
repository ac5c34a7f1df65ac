"""LibriSpeech: read English books, by Panayotov, Chen, Povey and Khudanpur."""

from collections.abc import Iterator
from pathlib import Path

from lhotse import CutSet

from k2remos.corpora.common import Entry, Parts, Request, file_cuts
from k2remos.errors import require
from k2remos.io.audio.folders import find_audio
from k2remos.io.text import read_rows

# For each subset, the folders that may hold its test part. The first that exists is used.
TESTED = {
    "test": ("test", "test-clean"),
    "tune": ("tune", "dev-clean"),
    "other": ("test-other",),
}
_TRAINING = "train-clean-5", "train-clean-100"


def prepare_librispeech(request: Request) -> Parts:
    """Prepare a test part and, if it is there, a train part. Pretrained recognisers need none."""
    home, parts = request.corpus_dir, {}
    for part, names in ("train", _TRAINING), ("test", TESTED[request.subset]):
        folder = next((home / name for name in names if (home / name).is_dir()), None)
        require(
            folder or part == "train", f"{home}: not LibriSpeech: it lacks {' or '.join(names)}"
        )
        if folder:
            entries = list(_entries(folder))
            require(entries, f"{folder}: holds no <speaker>/<chapter>/*.trans.txt")
            parts[part] = CutSet.from_cuts(file_cuts(entries, request))
    return parts


def _entries(folder: Path) -> Iterator[Entry]:
    for listing in sorted(folder.glob("*/*/[!.]*.trans.txt")):
        files = {path.stem: path for path in find_audio(listing.parent)}
        for row in read_rows(listing):
            path = files.get(row.key, listing.with_name(f"{row.key}.flac"))
            yield Entry(row.key, path, row.value.lower(), listing.parent.parent.name)
