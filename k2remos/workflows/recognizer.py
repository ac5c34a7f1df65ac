"""`Recognizer`: load a model and a graph once, and then decode utterances or streams."""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

from k2remos.errors import OnError, require, stop
from k2remos.frontend.live import InTime, Live
from k2remos.frontend.priors import GivenPrior
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data
from k2remos.rooms.blind import Utt2Room
from k2remos.runtime.workers import Workers
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.search import MAX_ACTIVE
from k2remos.search.stream import Stream
from k2remos.workflows.common.decoder import Decoder
from k2remos.workflows.common.options import DecodingOptions, Model, Noise, Room


class Recognizer:
    """Decodes with one model and one set of options. Threads may share it, and it can be pickled.

    Args:
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        room: turns REMOS on. It is a `RoomModel`, its file, or "auto" to estimate each recording's
            room from the speech.
        noise: "leading" to estimate the noise from the pauses around each utterance; a `NoiseModel`
            or its file; or a function from an id to the noise's log-mel mean and variance, each
            (frames, channels).
        method: how frames are scored: `plain`, `remos`, `ipm`, `sfe` or `nss`. By default it is
            `remos` with a `room`, and otherwise `plain`.
        condition: the Kaldi rspecifier of the interference estimates, for a model that was trained
            on a table of them.
        solver: how REMOS splits a frame into direct and late sound: `integrated`, `log-map`, `mesh`
            or `second-best`. The first is the default.
        segments: how many line segments approximate LOG-MAP's constraint; 6 by default.
        preset: "thesis" for REMOS as it was published, without our changes.
        graph: a `.pt` or OpenFst file, a `k2.Fsa`, a kaldifst FST, or the result of `graph()`. With
            neither this nor `lm`, the graph is a loop over the model's words, or the graph that an
            imported model stores.
        lm: a language model's ARPA file.
        lm_weight: multiplies the log-probabilities of `lm`; 8 by default.
        words: the symbol table of `graph`. By default it is the graph's own table, else `words.txt`
            beside the graph, else the model's words.
        labels: what a k2 graph's input labels are, "pdf" or "pdf+1", if the graph doesn't show it.
        pdf_map: for a graph with transition-ids, the pdf of each transition-id, or a file of them.
        beam: the search beam, in nats. Each method has its own default.
        lattice_beam: a lattice keeps the paths within this many nats of the best; a third of `beam`
            by default, and for an imported model Kaldi's 6/13 of it.
        max_active: the most tokens that may enter a frame.
        word_penalty: the cost of a word, in nats. By default it is the method's own in a word loop,
            and otherwise 0.
        acoustic_scale: multiplies the log-likelihoods in the search; by default 1, and for an
            imported model Kaldi's 1/12.
        utt2room: for `room="auto"`, each utterance's room: a file of `id room` lines, or a dict.
            Without it, recordings are grouped by their sound.
        enhance: dereverberate the speech first, as `enhance()` does, with all microphones.
        prior: for `enhance`, "large", or a prior or its file, in place of the default one.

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
        prior: GivenPrior = None,
    ) -> None:
        self._decoder = Decoder(model, DecodingOptions.among(locals()))
        self._has_own_prior = prior is not None
        self.model, self.graph = self._decoder.method.model, self._decoder.graph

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

        Args:
            data: the speech, in any form that `read_data` takes.
            lattices: give each hypothesis its lattice and its words' confidences.
            confidences: give the confidences without the lattice. Memory then doesn't grow with the
                utterance's length.
            nj: how many processes share the work. Results don't depend on it.
            executor: a `concurrent.futures` executor to use in their place; see `dask_executor`.
            on_error: called with each failed utterance's `InputError`. By default, it is raised.

        Yields:
            A `Hypothesis` per utterance, in the order of `data`.
        """
        workers = Workers(nj, executor, on_error)
        yield from self._decoder.decode(data, workers, lattices, confidences)

    def stream(self, sample_rate: int | None = None) -> Stream:
        """Start streaming recognition, which decodes audio while it arrives.

        With `enhance=True`, the audio passes through an `EnhancerStream` first.

        Args:
            sample_rate: the audio's sample rate, in Hz; by default the model's.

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
