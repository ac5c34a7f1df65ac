"""Enhances a recording of any length, one window at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from k2remos.enhancement.ctf.one_room import Backend
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.offset import without_offset
from k2remos.enhancement.segmentation.window import dry_sum, windows
from k2remos.enhancement.stft import Stft, frames_in
from k2remos.runtime.arrays import Array, Samples

# A window is cut at a turn, if one lies between these shares of it, and else at the second.
EARLIEST_CUT, LATEST_CUT = 1 / 3, 19 / 24
CONTEXT = frames_in(1)  # A cut within a turn keeps this much context on each side.


def enhance_chunks(
    chunks: Iterable[Samples], rate: int, backend: Backend, findings: Findings
) -> Iterator[Samples]:
    """Yield the dry speech, with the input's length and timing, whatever the chunks' sizes.

    Args:
        chunks: each (microphones, samples).
        findings: collects what is measured while the chunks pass.

    Yields:
        Chunks of (1, samples).
    """
    stft, samples, written = Stft(rate), 0, 0

    def counted() -> Iterator[Samples]:
        nonlocal samples
        for chunk in without_offset(chunks, rate):
            samples += chunk.shape[1]
            yield chunk

    for audio in stft.synthesise(_windows(stft.analyse(counted()), rate, backend, findings)):
        yield audio[None, : samples - written]
        written += len(audio)


def _windows(
    pieces: Iterable[Array], rate: int, backend: Backend, findings: Findings
) -> Iterator[Array]:
    size = frames_in(backend.config.window_seconds)
    earliest, latest = round(EARLIEST_CUT * size), round(LATEST_CUT * size)
    waiting, start, done = [], 0, 0  # `done` frames at its start are only context.
    for piece in pieces:
        waiting.append(piece)
        while sum(part.shape[1] for part in waiting) > size:
            spectra = np.concatenate(waiting, axis=1)
            sources = windows(spectra[:, :size], rate, start)
            changes = set.intersection(*({t.start for t in each.turns} for each in sources))
            cuts = [frame for frame in changes if earliest <= frame <= latest]
            cut, context = (max(cuts), 0) if cuts else (latest, CONTEXT)
            waiting = [spectra[:, cut - context :].copy()]
            del spectra
            yield dry_sum(sources, backend, cut + context, findings)[done:cut]
            start, done = start + cut - context, context
    sources = windows(np.concatenate(waiting, axis=1), rate, start)
    yield dry_sum(sources, backend, size, findings)[done:]
