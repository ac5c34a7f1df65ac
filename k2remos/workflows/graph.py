"""`graph`: build the decoding graph, to use it in k2 or Kaldi."""

from typing import Any

from k2remos.graphs.word_graph import WordGraph
from k2remos.io.atomic import PathLike
from k2remos.search.search import MAX_ACTIVE
from k2remos.workflows.common.decoder import Decoder
from k2remos.workflows.common.options import DecodingOptions, Model, Noise, Room


def graph(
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
) -> WordGraph:
    """Build the graph that `decode` searches with the same options.

    Args:
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        room, noise, method, condition, solver, segments, preset: how frames are scored, as in
            `Recognizer`.
        graph, lm, lm_weight, words, labels, pdf_map: the graph, as in `Recognizer`.
        beam, lattice_beam, max_active, word_penalty, acoustic_scale: the search, as in
            `Recognizer`.

    Returns:
        The graph, with `save(path)` for a `.pt` or `.fst` file, and `to_k2()`.

    Example:
        >>> k2remos.graph(model, word_penalty=5).save("exp/HLG.fst")
    """
    return Decoder(model, DecodingOptions.among(locals())).graph
