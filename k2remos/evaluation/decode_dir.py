"""The folder that `decode --out` writes."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from k2remos.errors import require
from k2remos.evaluation.errors import Score, score
from k2remos.evaluation.files import write_score
from k2remos.io.atomic import write_lines
from k2remos.io.utterance import Utterance
from k2remos.search.hypothesis import Hypothesis


class DecodeDir:
    def __init__(self, folder: Path) -> None:
        require(
            not (folder / "wav.scp").exists(),
            f"{folder} is a data dir, and decoding into it would replace its transcripts",
        )
        self._folder = folder
        self._references: dict[str, tuple[str, ...]] = {}
        self._found: dict[str, Hypothesis] = {}

    def noting(self, utterances: Iterable[Utterance]) -> Iterator[Utterance]:
        """Pass the utterances on, and keep their transcripts to score against."""
        for utterance in utterances:
            if utterance.words is not None:
                self._references[utterance.id] = utterance.words
            yield utterance

    def add(self, hypothesis: Hypothesis) -> None:
        self._found[hypothesis.id] = hypothesis

    def write(self) -> Score | None:
        """Write `text` and `ctm`, and the errors where there were transcripts."""
        require(self._found, f"{self._folder}: not written, since nothing could be decoded")
        write_lines(self._folder / "text", map(str, self._found.values()))
        write_lines(
            self._folder / "ctm", (row for found in self._found.values() for row in found.ctm())
        )
        if not any(self._references.values()):
            return None
        result = score(
            self._references, {k: v for k, v in self._found.items() if k in self._references}
        )
        write_score(result, self._folder, "test")
        return result
