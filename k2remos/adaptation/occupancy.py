"""Aligning transcribed adaptation speech under a model as it stands."""

from k2remos.arrays import Frames, floats
from k2remos.graphs.build import transition_scores
from k2remos.io.utterance import Utterance
from k2remos.models.hmm import Hmm
from k2remos.search.forward_backward import forward_backward
from k2remos.training.baum_welch import Transcript
from k2remos.training.statistics import Alignment


def checked_transcript(hmm: Hmm, utterance: Utterance, frames: int) -> Transcript:
    with utterance.named_in_errors():
        transcript = Transcript.of(hmm, utterance.transcript())
        transcript.require_frames(frames)
    return transcript


def align(hmm: Hmm, transcript: Transcript, scores: Frames) -> Alignment:
    """Args:
    scores: log-likelihoods of all pdfs.
    """
    graph, pdfs = transcript
    found = forward_backward(
        graph, floats(scores[:, pdfs]), transition_scores(graph, hmm.stay[pdfs])
    )
    return Alignment.of(found.pdfs, pdfs)
