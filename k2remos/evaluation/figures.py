"""The report's figures."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from k2remos.evaluation.results import Result, rows_of
from k2remos.evaluation.wer import Score
from k2remos.runtime.arrays import Array
from k2remos.simulation.measures import decay_curve, rir_energy
from k2remos.simulation.rirs import Rir

_DB = 10 / np.log(10)
_WER = "word error rate in %"
_COLOURS, _MOST_BARS = ("#aab4c0", "#1f6fc5"), 30
_SWEPT = {  # The axis label of each setting that a recipe can sweep.
    "utterances": "adaptation utterances",
    "segments": "segments K",
    "word_penalty": "word penalty",
    "beam": "beam",
}


@dataclass(frozen=True, eq=False)
class Example:
    """One utterance for the report's spectrograms. The arrays are log-mel, (frames, channels).

    Attributes:
        estimate, tail: REMOS's estimates of the clean speech and of the reverberation tail.
        clean: the true clean speech.
    """

    id: str
    text: str
    frame_seconds: float
    reverberant: Array
    estimate: Array
    tail: Array
    clean: Array


@dataclass(frozen=True, eq=False)
class Recording:
    """One utterance before and after the front end, for the report's audio players.

    Attributes:
        sounds: the samples of each version.
        recognised: the words that `recognizer` finds in each version.
    """

    id: str
    text: str
    recognizer: str
    rate: int
    sounds: tuple[Array, ...]
    recognised: tuple[str, ...]


def bars(results: Sequence[Result]) -> Iterator[Figure]:
    """Yield a bar chart of each system's WER, pooled over its rooms. Sweeps are left to `curves`.

    There is no chart for a single bar, or for more than `_MOST_BARS`.
    """
    rows = rows_of([result for result in results if not result.sweep])
    pooled = [(row, row.rooms or row.cells["clean"]) for row in rows]
    pooled = [pair for pair in pooled if pair[0].rooms] or pooled
    if not 1 < len(pooled) <= _MOST_BARS:
        return
    figure = Figure((9, 0.9 + 0.27 * len(pooled)), layout="constrained")
    axes = figure.subplots()
    for index, (row, score) in enumerate(pooled):
        low, high = score.interval()
        axes.barh(index, score.wer, 0.7, color=_COLOURS[row.ours])
        axes.plot([low, high], [index] * 2, color="#1c2430", linewidth=1)
        axes.annotate(
            f"{score.wer:.1f}", (high, index), (4, 0), textcoords="offset points", va="center"
        )
    names = [
        " / ".join(filter(None, (r.system, "" if r.train == "clean" else r.train, r.noise)))
        for r, _ in pooled
    ]
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=_WER + ", mean of the rooms" * bool(pooled[0][0].rooms))
    axes.margins(x=0.08, y=0.02)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    handles = [Patch(color=colour) for colour in _COLOURS[::-1]]
    figure.legend(
        handles, ["with k2remos", "baseline"], loc="outside upper right", ncols=2, frameon=False
    )
    yield figure


def spectrograms(example: Example) -> Figure:
    panels = {
        "Reverberant, as heard": example.reverberant,
        "Estimated tail": example.tail,
        "Estimated clean speech": example.estimate,
        "True clean speech": example.clean,
    }
    figure = Figure((9, 4.6), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    top = _DB * example.clean.max()
    for axes, (title, frames) in zip(grid.ravel(), panels.items(), strict=True):
        extent = 0, len(frames) * example.frame_seconds, 0, frames.shape[1]
        image = axes.imshow(
            _DB * frames.T - top,
            "magma",
            aspect="auto",
            origin="lower",
            extent=extent,
            vmin=-55,
            vmax=0,
        )
        axes.set(title=title, xlabel="seconds", ylabel="mel channel")
        axes.label_outer()
    figure.colorbar(image, ax=grid, label="dB")
    return figure


def decays(rooms: dict[str, list[Rir]]) -> Figure:
    """Plot the energy decay curve of each RIR, with one colour per room."""
    figure = Figure((9, 3.6), layout="constrained")
    axes = figure.subplots()
    handles = []
    for number, rirs in enumerate(rooms.values()):
        for rir in rirs:
            curve = decay_curve(rir_energy(rir))[::16]
            seconds = 16 * np.arange(len(curve)) / rir.rate
            lines = axes.plot(seconds, curve, f"C{number % 10}", linewidth=0.8)
        handles += lines
    axes.set(xlabel="seconds", ylabel="energy still to come, in dB", ylim=(-55, 0), xlim=(0, None))
    axes.legend(handles, list(rooms))
    return figure


def heat_maps(results: Sequence[Result]) -> Iterator[Figure]:
    """Yield a heat map of WER by training room and test room, for each system trained per room.

    All maps share one colour scale.
    """
    rooms = list(dict.fromkeys(result.room for result in results if result.room))
    grids: dict[str, Array] = defaultdict(lambda: np.full((len(rooms), len(rooms)), np.nan))
    for result in results:
        if result.train in rooms and result.room and not result.noise:
            grids[result.system][rooms.index(result.train), rooms.index(result.room)] = (
                result.score.wer
            )
    top = max((np.nanmax(grid) for grid in grids.values()), default=0)
    for system, grid in grids.items():
        figure = Figure((4.4, 4), layout="constrained")
        axes = figure.subplots()
        axes.imshow(grid, "Blues", vmin=0, vmax=top)
        for (row, column), wer in np.ndenumerate(grid):
            colour = "white" if wer > 0.6 * top else "black"
            axes.text(column, row, f"{wer:.1f}", ha="center", va="center", color=colour)
        axes.set_xticks(range(len(rooms)), rooms)
        axes.set_yticks(range(len(rooms)), rooms)
        axes.set(title=system, xlabel="tested in", ylabel="learnt from")
        yield figure


def curves(results: Sequence[Result]) -> Iterator[Figure]:
    """Yield plots of WER against each swept setting, and against the SNR in each noise.

    Rooms are pooled.
    """
    plots: dict[str, dict[str, dict[float, Score]]] = defaultdict(lambda: defaultdict(dict))
    in_rooms = {result.system for result in results if result.room}
    for result in results:
        if result.sweep and (result.room or result.system not in in_rooms):
            name, axis, x = result.sweep[0], _SWEPT[result.sweep[1]], float(result.sweep[2])
        elif result.snr is not None and (result.room or result.system not in in_rooms):
            name, axis, x = result.system, f"SNR in dB, {result.noise} noise", result.snr
        else:
            continue
        plots[axis][name][x] = plots[axis][name].get(x, Score(())) + result.score
    for axis, lines in plots.items():
        if any(len(points) > 1 for points in lines.values()):
            yield _curve(axis, lines)


def _curve(axis: str, lines: dict[str, dict[float, Score]]) -> Figure:
    figure = Figure((9, 3.8), layout="constrained")
    axes = figure.subplots()
    handles = []
    for points in lines.values():
        xs = sorted(points)
        [line] = axes.plot(xs, [points[x].wer for x in xs], "o-")
        low, high = np.transpose([points[x].interval() for x in xs])
        axes.fill_between(xs, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
        handles.append(line)
    ticks = sorted({x for points in lines.values() for x in points})
    if axis in _SWEPT.values() and ticks[0] > 0:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.set_xticks(ticks, [f"{x:g}" for x in ticks])
    axes.set(xlabel=axis, ylabel=_WER, ylim=(0, None))
    figure.legend(handles, list(lines), loc="outside right upper")
    return figure
