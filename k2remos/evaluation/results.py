"""An experiment's results, as text tables and as `results.tsv`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from k2remos.evaluation.wer import Score
from k2remos.io.atomic import PathLike, write_tsv


@dataclass(frozen=True)
class Result:
    """One system's score on one test set, pooled over the folds.

    Attributes:
        train: the name of the speech that the acoustic model was trained on.
        room, noise, snr: the test condition. `test` joins them into its name.
        sweep: in a sweep, the system's name without the value, the swept setting, and its value.
        given: what the system was told about the rooms and the noise.
        ours: whether the system uses one of our methods, and so is no baseline.
    """

    system: str
    train: str
    room: str | None
    noise: str | None
    snr: float | None
    score: Score
    sweep: tuple[str, str, int] | None = None
    given: str = ""
    ours: bool = False

    @property
    def test(self) -> str:
        return scene_name(self.room, self.noise, self.snr)


def scene_name(room: str | None, noise: str | None, snr: float | None) -> str:
    """The name of a test condition, such as `lecture+babble@10dB` or `clean`."""
    parts = [room, noise and f"{noise}@{snr:g}dB"]
    return "+".join(part for part in parts if part) or "clean"


@dataclass(frozen=True)
class Row:
    """A table row: one system in one noise. `cells` has a score per room, or under `clean`."""

    system: str
    train: str
    noise: str
    cells: dict[str, Score]
    given: str = ""
    ours: bool = False

    @property
    def rooms(self) -> Score | None:
        """The score pooled over all rooms. They have the same words, so its WER is their mean."""
        scores = [score for room, score in self.cells.items() if room != "clean"]
        return sum(scores, Score(())) if scores else None


class Comparison(NamedTuple):
    """The scores of a system (`ours`) and of its baseline (`theirs`) on one test set."""

    system: str
    baseline: str
    test: str
    ours: Score
    theirs: Score


class Table(NamedTuple):
    """A table of strings. Printing it aligns the columns.

    Attributes:
        lines: the header, and then the rows.
        labels: the number of text columns on the left. The other columns hold numbers.
        ours: for each line, whether it is a system with one of our methods.
    """

    lines: list[list[str]]
    labels: int
    ours: tuple[bool, ...] = ()

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.lines, strict=True)]
        fields = (
            f"{{:{'<' if n < self.labels else '>'}{width}}}" for n, width in enumerate(widths)
        )
        pattern = "  ".join(fields)
        return "\n".join(pattern.format(*line).rstrip() for line in self.lines)


@dataclass(frozen=True)
class Section:
    """One experiment's results. Printing it gives its tables."""

    title: str
    results: list[Result]
    comparisons: list[Comparison]

    def __str__(self) -> str:
        compared = f"\n\n{comparison_table(self.comparisons)}" if self.comparisons else ""
        return f"{self.title}: word error rate in %\n{result_table(self.results)}{compared}"


def rows_of(results: Sequence[Result]) -> list[Row]:
    rows: dict[tuple[str, str, str], Row] = {}
    for result in results:
        noise = scene_name(None, result.noise, result.snr) if result.noise else ""
        key = result.system, result.train, noise
        rows.setdefault(key, Row(*key, {}, result.given, result.ours)).cells[
            result.room or "clean"
        ] = result.score
    return list(rows.values())


def columns_of(rows: Sequence[Row]) -> list[str]:
    """The names of the rooms in the rows, with `clean` first."""
    names = dict.fromkeys(room for row in rows for room in row.cells)
    return sorted(names, key=lambda room: room != "clean")


def with_interval(score: Score | None) -> str:
    """Format a WER with its 95 % confidence interval. None gives an empty string."""
    return "" if score is None else "{:.1f} [{:.1f}, {:.1f}]".format(score.wer, *score.interval())


def result_table(results: Sequence[Result], intervals: bool = False) -> Table:
    """A table of word error rates in %, with a column per room.

    Args:
        intervals: whether each cell shows its confidence interval. The mean of the rooms always
            does, and so do the cells of a table without rooms.
    """
    rows = rows_of(results)
    columns, noisy = columns_of(rows), any(row.noise for row in rows)
    pooled = any(row.rooms for row in rows)
    lines = [
        [
            "system",
            "train",
            "given",
            *["noise"] * noisy,
            *columns,
            *["mean of rooms [95 %]"] * pooled,
        ]
    ]
    for row in rows:
        scores = [row.cells.get(room) for room in columns]
        shown = intervals or not pooled
        cells = [with_interval(s) if shown or s is None else f"{s.wer:.1f}" for s in scores]
        lines.append(
            [
                row.system,
                row.train,
                row.given,
                *[row.noise] * noisy,
                *cells,
                *[with_interval(row.rooms)] * pooled,
            ]
        )
    return Table(lines, labels=3 + noisy, ours=(False, *(row.ours for row in rows)))


def comparison_table(comparisons: Sequence[Comparison]) -> Table:
    header = [
        "system",
        "baseline",
        "test",
        "WER",
        "baseline's",
        "ratio",
        "difference [paired 95 %]",
    ]
    lines = [header]
    for system, baseline, test, ours, theirs in comparisons:
        ratio = f"{ours.errors / theirs.errors:.2f}" if theirs.errors else ""
        change = "{:+.1f} [{:+.1f}, {:+.1f}]".format(
            ours.wer - theirs.wer, *ours.difference(theirs)
        )
        lines.append(
            [system, baseline, test, f"{ours.wer:.1f}", f"{theirs.wer:.1f}", ratio, change]
        )
    return Table(lines, labels=3)


def write_results(results: Sequence[Result], path: PathLike) -> None:
    rows = dict.fromkeys(
        (r.system, r.train, r.test, str(r.score.errors), str(r.score.words), f"{r.score.wer:.2f}")
        for r in results
    )
    write_tsv(path, [("system", "train", "test", "errors", "words", "wer"), *rows])
