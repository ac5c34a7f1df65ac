"""`loglikes`: the scores of a path-independent method, for Kaldi's and k2's decoders."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from k2remos.arrays import Frames
from k2remos.emissions.interface import Scores
from k2remos.errors import InputError, OnError, require, stop
from k2remos.graphs.k2_fsa import import_k2
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data, unique
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.parallel import Workers
from k2remos.search.recognizer import Recognizer


def loglikes(
    data: Data,
    model: AcousticModel | PathLike,
    *,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
    **options: Any,
) -> Iterator[tuple[str, Frames]]:
    """Yield each id with its unscaled log-likelihoods: float32, (frames, pdfs).

    The options are those of `Recognizer`. Only a method with a first pass uses the graph.
    """
    work, utterances = partial(_matrix, Recognizer(model, **options)), unique(read_data(data))
    for key, matrix in Workers(nj, executor, on_error).map(work, utterances, "Scoring"):
        if matrix is None:
            raise InputError(
                "this method's scores depend on the path, so no matrix can hold them; "
                "use decode --lattices, or rescore"
            )
        yield key, matrix


def _matrix(recognizer: Recognizer, utterance: Utterance) -> tuple[str, Frames | None]:
    """None is a fault of the method and not of the utterance, so it must end the batch."""
    parts = []
    for block in recognizer.blocks(utterance):
        if not isinstance(block, Scores):
            return utterance.id, None
        parts.append(block.matrix)
    return utterance.id, np.concatenate(parts)


def dense_fsa_vec(scores: Mapping[str, Frames] | Iterable[tuple[str, Frames]]) -> Any:
    """What `loglikes` gave, as a `k2.DenseFsaVec` with the utterances in the same order."""
    k2 = import_k2()
    import torch

    matrices = [torch.tensor(matrix, dtype=torch.float32) for matrix in dict(scores).values()]
    require(matrices, "there are no scores to put in a DenseFsaVec")
    padded = torch.nn.utils.rnn.pad_sequence(matrices, batch_first=True)
    segments = [(row, 0, len(matrix)) for row, matrix in enumerate(matrices)]
    return k2.DenseFsaVec(padded, torch.tensor(segments, dtype=torch.int32))
