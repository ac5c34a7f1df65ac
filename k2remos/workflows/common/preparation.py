"""What precedes scoring: the front end, blind room estimation, and each speaker's CMVN."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

from k2remos.data import read_data
from k2remos.emissions.imported.plain import Imported
from k2remos.emissions.imported.remos import ImportedRemos
from k2remos.emissions.method import Method
from k2remos.emissions.registry import build_method
from k2remos.errors import ignore, require
from k2remos.frontend.base import FrontEnd
from k2remos.frontend.offline import Offline
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.data import Data
from k2remos.io.shard import on_each, unique, with_whole
from k2remos.io.utterance import Utterance
from k2remos.rooms.blind import Utt2Room, resolve_rooms
from k2remos.runtime.workers import Workers
from k2remos.training.imported.speakers import for_cmvn, with_speakers
from k2remos.workflows import imported_remos
from k2remos.workflows.common.enhanced_once import enhanced_once
from k2remos.workflows.common.options import SpeechOptions

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Preparation:
    """A scoring method, with the options that say how to prepare the speech for it."""

    method: Method
    front_end: FrontEnd | None
    utt2room: Utt2Room

    @staticmethod
    def of(method: Method, given: SpeechOptions) -> "Preparation":
        enhance, prior, options = given.enhance, given.prior, method.options
        require(enhance or prior is None, "--prior is for the front end: give --enhance")
        require(given.utt2room is None or options.blind, "--utt2room is for --room auto")
        if enhance and options.room and not options.blind:
            logger.warning(
                "--enhance removes most of the reverberation. Does --room model only what is left?"
            )
        return Preparation(method, Offline.of(prior) if enhance else None, given.utt2room)

    def ready_for(
        self, data: Data, workers: Workers, graph: WordGraph | None = None
    ) -> tuple[Iterator[Utterance], Method]:
        """Prepare a data set for scoring.

        A bad utterance is skipped here, and is reported when it is scored.

        Args:
            graph: the decoding graph, for a method that has to recognise some of the speech first.

        Returns:
            The utterances, enhanced if there is a front end, and the method with the rooms and the
            CMVN statistics that were estimated from them.
        """
        method, front_end = self.method, self.front_end
        speech, workers = unique(read_data(data)), replace(workers, on_error=ignore)
        if isinstance(method, ImportedRemos):
            return imported_remos.prepare(method, speech, front_end, graph, self.utt2room, workers)
        if isinstance(method, Imported) and method.pools_speakers:
            speech, own, whole = with_whole(speech)
            if front_end is not None:
                enhanced = enhanced_once(front_end, own + for_cmvn(own, whole), whole, workers)
                speech, own, whole = with_whole(on_each(enhanced, speech))
            return speech, with_speakers(method, own, whole, workers)
        speech = speech if front_end is None else front_end.apply(speech, workers)
        if isinstance(method, Imported):
            return speech, method.with_speakers({})
        if method.options.blind:
            speech, options = resolve_rooms(
                speech, method.model, method.options, workers, self.utt2room, sort=front_end is None
            )
            method = build_method(method.model, options)
        return speech, method
