"""`decode`: recognise speech."""

from concurrent.futures import Executor
from typing import Any

from k2remos.errors import OnError, stop
from k2remos.frontend.priors import GivenPrior
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data
from k2remos.rooms.blind import Utt2Room
from k2remos.runtime.workers import Workers
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.search import MAX_ACTIVE
from k2remos.workflows.common.decoder import Decoder
from k2remos.workflows.common.options import DecodingOptions, Model, Noise, Room


def decode(
    data: Data,
    model: Model,
    *,
    room: Room = None,
    noise: Noise = None,
    method: str | None = None,
    condition: str | None = None,
    solver: str | None = None,
    segments: int | None = None,
    preset: str | None = None,
    graph: Any = None,
    lm: PathLike | None = None,
    lm_weight: float | None = None,
    words: Any = None,
    labels: str | None = None,
    pdf_map: Any = None,
    beam: float | None = None,
    lattice_beam: float | None = None,
    max_active: int = MAX_ACTIVE,
    word_penalty: float | None = None,
    acoustic_scale: float | None = None,
    utt2room: Utt2Room = None,
    enhance: bool = False,
    prior: GivenPrior = None,
    lattices: bool = False,
    confidences: bool = False,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> dict[str, Hypothesis]:
    """Recognise speech. To decode many times with the same options, make a `Recognizer`.

    Args:
        data: the speech, in any form that `read_data` takes.
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        room, noise, method, condition, solver, segments, preset, utt2room: how frames are scored,
            as in `Recognizer`.
        graph, lm, lm_weight, words, labels, pdf_map: the graph, as in `Recognizer`.
        beam, lattice_beam, max_active, word_penalty, acoustic_scale: the search, as in
            `Recognizer`.
        enhance, prior: the front end, as in `Recognizer`.
        lattices: give each hypothesis its lattice and its words' confidences.
        confidences: give the confidences without the lattice. Memory then doesn't grow with the
            utterance's length.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use instead of processes; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        Each id's `Hypothesis`, in the order of `data`.

    Example:
        >>> found = k2remos.decode("data/far", model, room="auto")
        >>> k2remos.score("data/far", found).wer < 20
        True
    """
    decoder = Decoder(model, DecodingOptions.among(locals()))
    found = decoder.decode(data, Workers(nj, executor, on_error), lattices, confidences)
    return {hypothesis.id: hypothesis for hypothesis in found}
