"""`Recognizer`: a model, a method and a graph, put to work on utterances."""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

from k2remos.errors import OnError, require, stop
from k2remos.frontend.live import InTime, Live
from k2remos.frontend.priors import SpeechPrior
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data
from k2remos.rooms.blind import Utt2Room
from k2remos.runtime.workers import Workers
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.search import MAX_ACTIVE
from k2remos.search.stream import Stream
from k2remos.workflows.common.decoder import Decoder
from k2remos.workflows.common.docstrings import with_shared_arguments
from k2remos.workflows.common.options import DecodingOptions, Model, Noise, Room


@with_shared_arguments
class Recognizer:
    """Decodes with one model and one set of options. Threads may share it, and it can be pickled.

    Example:
        >>> recognizer = k2remos.Recognizer(model, room=room)
        >>> texts = {found.id: found.text for found in recognizer.decode("data/far")}
    """

    def __init__(
        self,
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
        prior: SpeechPrior | PathLike | None = None,
    ) -> None:
        self._decoder = Decoder(model, DecodingOptions.among(locals()))
        self._has_own_prior = prior is not None
        self.model, self.graph = self._decoder.method.model, self._decoder.graph

    @with_shared_arguments
    def decode(
        self,
        data: Data,
        *,
        lattices: bool = False,
        confidences: bool = False,
        nj: int = 1,
        executor: Executor | None = None,
        on_error: OnError = stop,
    ) -> Iterator[Hypothesis]:
        """Recognise speech. With `room="auto"`, each call estimates the rooms anew.

        Yields:
            A `Hypothesis` per utterance, in the order of `data`.
        """
        workers = Workers(nj, executor, on_error)
        yield from self._decoder.decode(data, workers, lattices, confidences)

    def stream(self, sample_rate: int | None = None) -> Stream:
        """Decode audio while it arrives. With `enhance`, it passes through an `EnhancerStream`.

        Args:
            sample_rate: that of the audio; by default the model's.

        Returns:
            A `Stream`.
        """
        decoder = self._decoder
        require(not decoder.method.why_no_stream, str(decoder.method.why_no_stream))
        require(
            not self._has_own_prior,
            "a stream can't be enhanced with `prior`, which looks ahead; use an EnhancerStream",
        )
        front_end = partial(InTime, Live()) if decoder.preparation.front_end else None
        return Stream(decoder.method, decoder.search, decoder.hypothesis, sample_rate, front_end)
