"""What has to happen before speech can be scored: the front end, its rooms and its speakers."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

from k2remos.data import read_data
from k2remos.emissions.method import Method, MethodOptions
from k2remos.errors import ignore, require
from k2remos.graphs.word_graph import WordGraph
from k2remos.integration.utterances import each_enhanced
from k2remos.io.data import Data
from k2remos.io.prior import open_prior
from k2remos.io.shard import unique, with_whole
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.kaldi import KaldiModel
from k2remos.rooms.blind import Utt2Room, resolve_rooms
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import draw, in_order_of
from k2remos.runtime.workers import Workers
from k2remos.training.imported.aligner import KaldiAligner
from k2remos.training.imported.speakers import sums_by_speaker
from k2remos.training.imported.statics import with_statics
from k2remos.workflows.common.options import SpeechOptions

logger = logging.getLogger(__name__)

_DRY_UTTERANCES, _DRY_SECONDS = 60, 30


@dataclass(frozen=True)
class Preparation:
    """A method, with what has to happen to the speech before it can be scored."""

    method: Method
    enhancer: Callable[[Iterator[Utterance]], Iterator[Utterance]] | None
    utt2room: Utt2Room

    @staticmethod
    def of(method: Method, given: SpeechOptions) -> "Preparation":
        enhance, prior, options = given.enhance, given.prior, method.options
        require(enhance or prior is None, "--prior is for the front end: give --enhance")
        require(given.utt2room is None or options.blind, "--utt2room is for --room auto")
        if enhance and options.room and not options.blind:
            logger.warning("--enhance takes most of the room away. Is --room one of what is left?")
        enhancer = partial(each_enhanced, prior=open_prior(prior)) if enhance else None
        return Preparation(method, enhancer, given.utt2room)

    def ready_for(
        self, data: Data, workers: Workers, graph: WordGraph | None = None
    ) -> tuple[Iterator[Utterance], Method]:
        """The utterances, and the method with their rooms and speakers.

        Args:
            graph: for a method that has to recognise some of the speech first.
        """
        speech = self.enhancer(read_data(data)) if self.enhancer else read_data(data)
        dataset = _Dataset(self, unique(speech), replace(workers, on_error=ignore), graph)
        ready = self.method.ready_for(dataset)
        return dataset.utterances, ready


@dataclass
class _Dataset:
    """The methods' `Dataset`. A bad utterance is passed over here, and reported in its own turn.

    Attributes:
        utterances: those still to be scored. They are read ahead only if a method asks.
    """

    preparation: Preparation
    utterances: Iterator[Utterance]
    workers: Workers
    graph: WordGraph | None

    def with_rooms(self, model: AcousticModel, options: MethodOptions) -> MethodOptions:
        utt2room, sort = self.preparation.utt2room, not self.preparation.enhancer
        self.utterances, options = resolve_rooms(
            self.utterances, model, options, self.workers, utt2room, sort
        )
        return options

    def sums_by_speaker(
        self, statistics: Callable[[Utterance], Array], most: int | None = None
    ) -> dict[str, Array]:
        return sums_by_speaker(statistics, *self._own_and_whole, most, self.workers)

    def front_end(self) -> Callable[[Utterance], Utterance] | None:
        if self.preparation.enhancer:
            return None
        dry = each_enhanced(self._own_and_whole[1], open_prior(None))
        return partial(_twin, {each.id: each for each in dry})

    def with_statics(self, kaldi: KaldiModel) -> KaldiModel:
        logger.info("Fitting static Gaussians to the enhanced input: import-kaldi had no --data.")
        enhance = self.front_end() or (lambda utterance: utterance)
        whole = self._own_and_whole[1]
        chosen = in_order_of(whole, draw(whole, _DRY_UTTERANCES, 0))
        # In memory, since it is read more than once; and without the words to be recognised.
        dry = (replace(enhance(each), words=None) for each in chosen)
        sample = list(self.workers.map_some(partial(Utterance.start, seconds=_DRY_SECONDS), dry))
        aligner = KaldiAligner(kaldi, self.graph, sample, self.workers)
        return with_statics(aligner, sample, self.workers)

    @cached_property
    def _own_and_whole(self) -> tuple[list[Utterance], list[Utterance]]:
        self.utterances, own, whole = with_whole(self.utterances)
        return own, whole


def _twin(twins: dict[str, Utterance], utterance: Utterance) -> Utterance:
    return twins[utterance.id]
