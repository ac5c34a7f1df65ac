"""The report: one HTML page that needs no other file, script or network."""

import base64
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from k2remos.data import read_responses
from k2remos.evaluation import figures
from k2remos.evaluation.results import Section, Table, comparison_table, result_table
from k2remos.io import archive
from k2remos.io.atomic import PathLike, write_lines
from k2remos.io.audio.files import wav_bytes
from k2remos.io.data import Data
from k2remos.simulation.measures import measure
from k2remos.simulation.rirs import Rir, load_rir
from k2remos.simulation.screening import impulse_responses

_MOST_RESPONSES = 24  # The most RIRs of one room that are measured and plotted.
# The legend of the tables: a pattern that shows a term is in use, the term, and what it means.
_TERMS = [
    ("train", "train", "the speech that the acoustic model learnt from"),
    ("given", "given", "all that a system was told of the rooms and the noise"),
    ("matched", "matched", "speech from other positions in the test room"),
    ("multi", "multi", "clean speech, and speech from all rooms"),
    ("left-out", "left-out", "clean speech, and speech from all rooms but the test room"),
    (r"\dG", "1G, 3G", "the number of Gaussians in each state"),
    ("log24", "log24", "24 log-mel channels"),
    ("ff24", "ff24", "sums and differences of pairs of log-mel channels (frequency filtering)"),
    (
        r"mfcc\S+",
        "mfcc",
        "mel cepstra; mfcc39 has deltas and accelerations, and its mean is removed",
    ),
    ("enhance", "enhance", "our front end, which removes reverberation before any recogniser"),
    (
        "REMOS",
        "REMOS",
        "reverberation modelling for speech recognition: "
        "each path of the search carries its own reverberation tail",
    ),
    ("blind", "blind", "the room is estimated from untranscribed speech"),
    ("thesis", "thesis", "as it was published, without our changes"),
    ("LOG-MAP", "LOG-MAP", "REMOS that scores only the likeliest split into direct and late sound"),
    ("conditional", "conditional", "densities that depend on an estimate of the interference"),
    ("CTC", "CTC", "a small neural network, trained by connectionist temporal classification"),
    ("enhanced", "enhanced", "clean speech, and noisy speech from all rooms after enhance"),
    ("WPE", "WPE", "weighted prediction error, a front end"),
    ("oracle", "oracle", "the true response after 50 ms, turned down by 10 dB"),
    ("C?MLLR", "MLLR, CMLLR", "(constrained) maximum likelihood linear regression, an adaptation"),
    ("IPM", "IPM", "integrated parametric model: speech or noise, whichever is louder"),
    ("SFE", "SFE", "stochastic feature extraction, which subtracts the noise's whole distribution"),
    ("NSS", "NSS", "nonlinear spectral subtraction"),
    (
        "(NP|SS)-MAP",
        "NP-MAP, SS-MAP",
        "maximum a posteriori adaptation in noise: noise-predictive, or after spectral subtraction",
    ),
    ("CMS", "CMS", "cepstral mean subtraction"),
    ("paired", "paired", "the bootstrap draws the same speakers for both systems"),
]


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
            terms=_terms_in(str(section) for section in sections),
            recording=recording and _playable(archive.load(figures.Recording, recording)),
            sections=[_section(section) for section in sections],
            rooms=rirs and (_room_table(rirs), _images([figures.decays(rirs)])),
            example=shown and (shown, _images([figures.spectrograms(shown)])),
        )
    write_lines(path, [page])


def _terms_in(texts: Iterable[str]) -> list[tuple[str, str]]:
    """The terms that occur in the texts, each with its meaning."""
    text = "\n".join(texts)
    return [(term, meaning) for mark, term, meaning in _TERMS if re.search(rf"\b{mark}\b", text)]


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
