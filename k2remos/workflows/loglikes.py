"""`loglikes`: log-likelihood matrices for Kaldi's and k2's decoders.

Only a method whose scores don't depend on the decoder's path can give such a matrix.
"""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from k2remos.emissions.decodable import DecodableMatrix
from k2remos.emissions.method import Method
from k2remos.errors import InputError, OnError, require, stop
from k2remos.graphs.k2_fsa import import_k2
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data
from k2remos.io.utterance import Utterance
from k2remos.rooms.blind import Utt2Room
from k2remos.runtime.arrays import Frames
from k2remos.runtime.workers import Workers
from k2remos.search.search import MAX_ACTIVE
from k2remos.workflows.common.decoder import Decoder
from k2remos.workflows.common.options import DecodingOptions, Model, Noise, Room


def loglikes(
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
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> Iterator[tuple[str, Frames]]:
    """Compute each frame's log-likelihood under each pdf.

    The graph and the search options matter only for a method that decodes in a first pass.

    Args:
        data: the speech, in any form that `read_data` takes.
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        room, noise, method, condition, solver, segments, preset, utt2room: how frames are scored,
            as in `Recognizer`.
        graph, lm, lm_weight, words, labels, pdf_map: the graph, as in `Recognizer`.
        beam, lattice_beam, max_active, word_penalty, acoustic_scale: the search, as in
            `Recognizer`.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use instead of processes; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Yields:
        Each id with its unscaled log-likelihoods: float32, (frames, pdfs).

    Example:
        >>> key, scores = next(k2remos.loglikes("data/test", model))
        >>> scores.dtype, scores.ndim
        (dtype('float32'), 2)
    """
    decoder = Decoder(model, DecodingOptions.among(locals()))
    workers = Workers(nj, executor, on_error)
    utterances, ready = decoder.ready_for(data, workers)
    work = partial(_matrix, decoder, ready)
    for key, matrix in workers.map(work, utterances, "Scoring"):
        if matrix is None:
            raise InputError(
                "this method's scores depend on the path, so no matrix can hold them; "
                "use decode --lattices, or rescore"
            )
        yield key, matrix


def _matrix(decoder: Decoder, method: Method, utterance: Utterance) -> tuple[str, Frames | None]:
    """An utterance's id and log-likelihoods, or None if the method's scores depend on the path.

    Raising an `InputError` here would only skip the utterance. The fault is the method's, so the
    caller raises it and ends the batch.
    """
    parts = []
    for decodable in decoder.decodables(method, utterance):
        if not isinstance(decodable, DecodableMatrix):
            return utterance.id, None
        parts.append(decodable.matrix)
    return utterance.id, np.concatenate(parts)


def dense_fsa_vec(scores: Mapping[str, Frames] | Iterable[tuple[str, Frames]]) -> Any:
    """Convert log-likelihoods to a `k2.DenseFsaVec`, for k2's dense intersection.

    Args:
        scores: the result of `loglikes`, or a dict of it.

    Returns:
        A `k2.DenseFsaVec` with the utterances in the same order.

    Example:
        >>> scores = dict(k2remos.loglikes("data/test", model))
        >>> k2remos.dense_fsa_vec(scores).dim0() == len(scores)
        True
    """
    k2 = import_k2()
    import torch

    matrices = [torch.tensor(matrix, dtype=torch.float32) for matrix in dict(scores).values()]
    require(matrices, "there are no scores to put in a DenseFsaVec")
    padded = torch.nn.utils.rnn.pad_sequence(matrices, batch_first=True)
    segments = [(row, 0, len(matrix)) for row, matrix in enumerate(matrices)]
    return k2.DenseFsaVec(padded, torch.tensor(segments, dtype=torch.int32))
