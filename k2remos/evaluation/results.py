"""An experiment's results, as a file and as a table to read."""

from collections.abc import Sequence
from dataclasses import dataclass

from k2remos.evaluation.errors import Score
from k2remos.io.atomic import PathLike, write_lines


@dataclass(frozen=True)
class Result:
    """A system's score on one test set, pooled over the folds. The test set's name is `test`."""

    system: str
    train: str
    room: str | None
    noise: str | None
    snr: float | None
    score: Score

    @property
    def test(self) -> str:
        return scene_name(self.room, self.noise, self.snr)


def scene_name(room: str | None, noise: str | None, snr: float | None) -> str:
    parts = [room, noise and f"{noise}@{snr:g}dB"]
    return "+".join(part for part in parts if part) or "clean"


@dataclass(frozen=True)
class Row:
    """One system in one noise. `cells` goes by room, with `clean` for none."""

    system: str
    train: str
    noise: str
    cells: dict[str, Score]

    @property
    def rooms(self) -> Score | None:
        """All rooms pooled. They have the same words, so this is also their mean."""
        scores = [score for room, score in self.cells.items() if room != "clean"]
        return sum(scores, Score(())) if scores else None


def rows_of(results: Sequence[Result]) -> list[Row]:
    rows: dict[tuple[str, str, str], Row] = {}
    for result in results:
        noise = scene_name(None, result.noise, result.snr) if result.noise else ""
        key = result.system, result.train, noise
        rows.setdefault(key, Row(*key, {})).cells[result.room or "clean"] = result.score
    return list(rows.values())


def columns_of(rows: Sequence[Row]) -> list[str]:
    names = dict.fromkeys(room for row in rows for room in row.cells)
    return sorted(names, key=lambda room: room != "clean")


def with_interval(score: Score | None) -> str:
    return "" if score is None else "{:.1f} [{:.1f}, {:.1f}]".format(score.wer, *score.interval())


def format_table(results: Sequence[Result]) -> str:
    rows = rows_of(results)
    columns, noisy = columns_of(rows), any(row.noise for row in rows)
    lines = [["system", "train", *["noise"] * noisy, *columns, "mean of rooms [95 %]"]]
    for row in rows:
        cells = [f"{row.cells[room].wer:.1f}" if room in row.cells else "" for room in columns]
        lines.append(
            [row.system, row.train, *[row.noise] * noisy, *cells, with_interval(row.rooms)]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    signs = "<" * (2 + noisy) + ">" * (len(columns) + 1)
    pattern = "  ".join(f"{{:{sign}{width}}}" for sign, width in zip(signs, widths, strict=True))
    return "\n".join(["Word error rate in %", *(pattern.format(*line).rstrip() for line in lines)])


def write_results(results: Sequence[Result], path: PathLike) -> None:
    lines = (
        f"{r.system}\t{r.train}\t{r.test}\t{r.score.errors}\t{r.score.words}\t{r.score.wer:.2f}"
        for r in results
    )
    write_lines(path, ["system\ttrain\ttest\terrors\twords\twer", *lines])
