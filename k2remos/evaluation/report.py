"""The report: one HTML page that needs no other file, script or network."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from k2remos.data import read_responses
from k2remos.evaluation import figures
from k2remos.evaluation.results import Section, Table, comparison_table, result_table
from k2remos.evaluation.terms import terms_in
from k2remos.io import archive
from k2remos.io.atomic import PathLike, write_lines
from k2remos.io.audio.files import wav_bytes
from k2remos.io.data import Data
from k2remos.simulation.measures import measure
from k2remos.simulation.rirs import Rir, load_rir
from k2remos.simulation.screening import impulse_responses

_MOST_RESPONSES = 24  # The most RIRs of one room that are measured and plotted.


def write_report(
    path: PathLike,
    title: str,
    command: str,
    notes: Sequence[str],
    sections: Sequence[Section],
    rooms: Mapping[str, Data],
    example: PathLike | None,
    recording: PathLike | None,
) -> None:
    """Write a recipe's report to `path`.

    Args:
        command: the command line that made the results.
        rooms: each room's RIRs. Only the rooms that were tested are shown.
        example, recording: the files of a `figures.Example` and a `figures.Recording`, if any.
    """
    tested = {result.room for section in sections for result in section.results}
    rirs = {
        room: list(map(load_rir, impulse_responses(read_responses(data))[:_MOST_RESPONSES]))
        for room, data in rooms.items()
        if room in tested
    }
    shown = None if example is None else archive.load(figures.Example, example)
    template = Path(__file__).with_name("report.html").read_text("utf-8")
    # Names are users' text: Jinja escapes them, and matplotlib must not read `$` as mathematics.
    with matplotlib.rc_context({"text.parse_math": False}):
        page = jinja2.Template(template, autoescape=True).render(
            title=title,
            command=command,
            notes=notes,
            terms=terms_in(str(section) for section in sections),
            recording=recording and _playable(archive.load(figures.Recording, recording)),
            sections=[_section(section) for section in sections],
            rooms=rirs and (_room_table(rirs), _images([figures.decays(rirs)])),
            example=shown and (shown, _images([figures.spectrograms(shown)])),
        )
    write_lines(path, [page])


def _section(section: Section) -> dict[str, object]:
    return {
        "title": section.title,
        "results": result_table(section.results, intervals=True),
        "comparisons": section.comparisons and comparison_table(section.comparisons),
        "bars": _images(figures.bars(section.results)),
        "heat_maps": _images(figures.heat_maps(section.results)),
        "curves": _images(figures.curves(section.results)),
    }


def _playable(recording: figures.Recording) -> tuple[figures.Recording, list[str]]:
    """The recording, and each of its sounds as a peak-normalised WAV file in a data URL."""
    sounds = (0.9 * sound / max(float(np.abs(sound).max()), 1e-9) for sound in recording.sounds)
    files = (wav_bytes(sound, recording.rate, np.int16) for sound in sounds)
    return recording, ["data:audio/wav;base64," + base64.b64encode(f).decode() for f in files]


def _room_table(rooms: dict[str, list[Rir]]) -> Table:
    """A table of the range of T60, DRR and D50 over each room's RIRs."""
    lines = [["room", "positions", "T60 in s", "DRR in dB", "D50"]]
    for room, rirs in rooms.items():
        columns = zip(np.transpose([measure(rir) for rir in rirs]), (2, 1, 2), strict=True)
        spans = (
            f"{values.min():.{digits}f} to {values.max():.{digits}f}" for values, digits in columns
        )
        lines.append([room, str(len(rirs)), *spans])
    return Table(lines, labels=1)


def _images(drawn: Iterable[Figure]) -> list[str]:
    """Render each figure as a PNG in a data URL."""
    images = []
    for figure in drawn:
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
        images.append("data:image/png;base64," + base64.b64encode(content.getvalue()).decode())
    return images
