"""Make training examples for our own densities on an imported model's tree.

Each reverberant utterance gets the pdfs that the imported model aligns with its clean twin.
"""

import logging
from collections import defaultdict
from functools import partial
from itertools import chain

from k2remos.errors import require, some_of
from k2remos.features.observation import observe
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.utterance import Utterance
from k2remos.models.kaldi import KaldiModel
from k2remos.runtime.workers import Workers
from k2remos.training.aligner import Pair, examples_of, require_twins
from k2remos.training.fit import Target
from k2remos.training.imported.aligner import KaldiAligner
from k2remos.training.spool import Spool
from k2remos.training.statistics import Alignment
from k2remos.training.stereo import Aligned

logger = logging.getLogger(__name__)


def kaldi_examples(
    kaldi: KaldiModel, graph: WordGraph, target: Target, pairs: list[Pair], workers: Workers
) -> Spool[Aligned]:
    copies: dict[int, list[Pair]] = defaultdict(list)
    for pair in pairs:
        copies[id(pair[1])].append(pair)
    clean = [own[0][1] for own in copies.values()]
    aligner = KaldiAligner(kaldi, graph, clean, workers)
    _name_unknown_words(aligner, [word for each in clean for word in each.transcript()])
    made = workers.map_some(partial(_examples, aligner, target), list(copies.values()), "Aligning")
    return Spool(chain.from_iterable(made))


def _name_unknown_words(aligner: KaldiAligner, said: list[str]) -> None:
    """Warn of transcript words that the graph lacks. Raises if they are more than half."""
    assert aligner.transcripts is not None
    if unknown := [word for word in said if not aligner.transcripts.knows(word)]:
        lacking = f"The graph lacks {len(unknown)} of the {len(said)} words of the transcripts"
        examples = some_of(sorted(set(unknown)))
        require(2 * len(unknown) <= len(said), f"{lacking}, too many to align with: {examples}")
        logger.warning("%s, so they train no speech: %s", lacking, examples)


def _examples(aligner: KaldiAligner, target: Target, pairs: list[Pair]) -> list[Aligned]:
    """Align one clean utterance, and make the examples of all its reverberant copies."""
    clean: Utterance = pairs[0][1]
    found, made = aligner.forced(clean), []
    found = found._replace(frame=found.frame - aligner.kaldi.features.leading_frames)
    for utterance, _ in pairs:
        observation = observe(utterance, target.features.mel)
        require_twins(observation, int(found.frame.max(initial=0)))
        inside = (found.frame >= 0) & (found.frame < len(observation))
        kept = Alignment(*(column[inside] for column in found))
        made += examples_of(observation, target, [(slice(None), kept)])
    return made
