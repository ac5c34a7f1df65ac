"""REMOS on a system that Kaldi trained: `decode --room` and its like, for an imported model.

1. Enhance the speech, once.
2. Fit the static Gaussians, if the model has none, and estimate the rooms.
3. Sum each speaker's CMVN statistics, over the enhanced speech.
4. For each utterance, find a path in a first pass, and score the frames again along it.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from k2remos.emissions.decodable import Decodable
from k2remos.emissions.imported.remos import ImportedRemos
from k2remos.emissions.method import FirstPass, Method
from k2remos.features.kaldi_mfcc import Powers
from k2remos.features.observation import Observation, normalise
from k2remos.frontend.base import FrontEnd
from k2remos.frontend.offline import Offline
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.shard import on_each, with_whole
from k2remos.io.utterance import Utterance
from k2remos.models.kaldi import KaldiModel
from k2remos.rooms.blind import Utt2Room, resolve_rooms
from k2remos.runtime.seeds import draw, in_order_of
from k2remos.runtime.workers import Workers
from k2remos.training.imported.aligner import KaldiAligner
from k2remos.training.imported.speakers import for_cmvn, sums_by_speaker
from k2remos.training.imported.statics import with_statics
from k2remos.workflows.common.enhanced_once import enhanced_once

logger = logging.getLogger(__name__)

_MOST_FOR_CMVN = 100  # Utterances of one speaker.
_UTTERANCES_FOR_STATICS, _SECONDS_FOR_STATICS = 60, 30


def prepare(
    method: ImportedRemos,
    utterances: Iterable[Utterance],
    front_end: FrontEnd | None,
    graph: WordGraph | None,
    utt2room: Utt2Room,
    workers: Workers,
) -> tuple[Iterator[Utterance], Method]:
    """Do the first three steps. Returns the utterances, and the method that does the fourth.

    Args:
        front_end: that of `--enhance`. With it, REMOS too sees only the enhanced speech.
        graph: for aligning the speech that the static Gaussians are fitted to.
    """
    kaldi, (utterances, own, whole) = method.kaldi, with_whole(utterances)
    for_speakers = for_cmvn(own, whole, _MOST_FOR_CMVN) if method.pools_speakers else []
    for_statics = (
        [] if kaldi.static else in_order_of(whole, draw(whole, _UTTERANCES_FOR_STATICS, 0))
    )
    needed = [*own, *for_speakers, *for_statics]
    enhanced = enhanced_once(front_end or Offline.of(), needed, whole, workers)

    def paired(recorded: Utterance) -> Utterance:
        if front_end is not None:
            return _Paired(**vars(enhanced(recorded)))
        return _Paired(
            **vars(recorded), dry=enhanced(recorded) if can_be_read_again(recorded) else None
        )

    if not kaldi.static:
        kaldi = _with_statics(kaldi, map(enhanced, for_statics), graph, workers)
    utterances, sort = on_each(paired, utterances), front_end is None
    utterances, options = resolve_rooms(
        utterances, kaldi.for_remos, method.options, workers, utt2room, sort
    )
    ready = _TwoPasses(kaldi, options)
    speakers = sums_by_speaker(kaldi.features, ready.dry_powers, map(paired, for_speakers), workers)
    return utterances, ready.with_speakers(speakers)


@dataclass(frozen=True)
class _Paired(Utterance):
    """An utterance with its enhanced twin. `dry` is None if only its own audio is to be scored."""

    dry: Utterance | None = None


def _with_statics(
    kaldi: KaldiModel, dry: Iterable[Utterance], graph: WordGraph | None, workers: Workers
) -> KaldiModel:
    logger.info("Fitting static Gaussians to the enhanced input: import-kaldi had no --data.")
    unknown = (replace(each, words=None) for each in dry)  # The words are yet to be recognised.
    speech = list(workers.map_some(partial(Utterance.start, seconds=_SECONDS_FOR_STATICS), unknown))
    return with_statics(KaldiAligner(kaldi, graph, speech, workers), speech, workers)


class _TwoPasses(ImportedRemos):
    """The fourth step, for utterances that `prepare` has paired with their enhanced twins."""

    def score_speech(
        self, utterance: Utterance, recorded: Powers, first_pass: FirstPass
    ) -> Iterator[Decodable]:
        observation, dry = self._observed_and_dry(utterance, recorded)
        statistics = self.statistics_for(utterance, dry)
        path = first_pass(self.first_scores(dry, statistics))
        return self.second_scores(observation, recorded, dry, statistics, path)

    def dry_powers(self, utterance: Utterance) -> Powers:
        recorded = self.kaldi.features.powers(utterance)
        return self._observed_and_dry(utterance, recorded)[1] if len(recorded.mel) else recorded

    def _observed_and_dry(
        self, utterance: Utterance, recorded: Powers
    ) -> tuple[Observation, Powers]:
        """What REMOS observes, and the powers to score. In a dry room those are as recorded."""
        assert isinstance(utterance, _Paired)
        observation = normalise(utterance, self.kaldi.features.mel, recorded.mel)
        if utterance.dry is None or not self.remos_for(observation).room.t60:
            return observation, recorded
        return observation, self.kaldi.features.powers(utterance.dry, recorded.sounding)
