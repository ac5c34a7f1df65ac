"""Make the test speech of a `Condition`, one of a config's named tests for neural recognisers."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from lhotse import SupervisionSegment

from k2remos.data import read_data
from k2remos.errors import OnError
from k2remos.evaluation.ctc import CTC_MODELS, CtcRecogniser
from k2remos.evaluation.neural import RATE
from k2remos.evaluation.wer import aligned
from k2remos.io.audio.files import open_audio
from k2remos.io.data import Data
from k2remos.io.manifests import read_manifest, write_manifest
from k2remos.io.new_cuts import CUTS
from k2remos.io.utterance import ArraySource, Utterance
from k2remos.recipe.config import Condition
from k2remos.workflows.data.export import export
from k2remos.workflows.data.simulate import simulate

_PAUSE_SECONDS = 0.2  # The shortest pause at which an utterance may be split.


def render_condition(
    out: Path,
    on_error: OnError,
    condition: Condition,
    speech: Data,
    rooms: list,
    noise: Any,
    seed: int,
) -> None:
    """Write a condition's audio, and its manifest `out`.

    Args:
        rooms: a pair for each room: the RIRs of the talker's positions, and the RIRs of the
            positions that a noise may come from.
    """
    said, turns = list(read_data(speech))[:: condition.every], {}
    said = [replace(each, speaker=each.speaker or each.id) for each in said]
    if condition.piece_seconds:
        said = [part for each in said for part in _short_segments(each, condition.piece_seconds)]
    if condition.joined > 1:
        turns = dict(_joined(said, condition.joined))
    heard, said = list[Utterance](), list(turns) or said
    options = {
        key: getattr(condition, key) for key in ("snr", "noise_field", "movement", "microphones")
    }
    options["noise"] = noise and list(read_data(noise))[:: condition.noise_every]
    for index, (rirs, others) in enumerate(rooms if condition.in_rooms else ()):
        around = None if condition.noise_field == "independent" else others
        if own := said[index :: len(rooms)]:
            heard += read_data(simulate(own, rirs=rirs, noise_rirs=around, seed=seed, **options))
    if condition.opus_kbits:
        heard = [_after_opus(each, condition.opus_kbits) for each in heard or said]
    export(heard or said, out.with_suffix(""), on_error=on_error)
    cuts, by_id = (
        list(read_manifest(out.with_suffix("") / CUTS)),
        {u.id: t for u, t in turns.items()},
    )
    for cut in cuts:
        cut.supervisions = by_id.get(cut.id, cut.supervisions)
    write_manifest(out, cuts)


def _joined(said: list[Utterance], count: int) -> Iterator[tuple[Utterance, list[Any]]]:
    """Join each speaker's consecutive utterances, `count` at a time.

    Yields:
        The joined utterance, and a supervision for each utterance in it.
    """
    for speaker, run in groupby(said, lambda each: each.speaker):
        own = list(run)
        for group in (own[at : at + count] for at in range(0, len(own), count)):
            sounds = [each.read(RATE)[0] for each in group]
            starts = accumulate((sound.size / RATE for sound in sounds), initial=0.0)
            turns = [
                SupervisionSegment(
                    each.id,
                    group[0].id,
                    start,
                    end - start,
                    0,
                    " ".join(each.transcript()),
                    speaker=speaker,
                )
                for each, (start, end) in zip(group, pairwise(starts), strict=True)
            ]
            yield group[0].with_audio(ArraySource(np.hstack(sounds), RATE)), turns


def _short_segments(utterance: Utterance, most_seconds: float) -> Iterator[Utterance]:
    """Split an utterance at its pauses, and yield the segments that are under `most_seconds`.

    wav2vec 2.0 finds the pauses. A pause counts only between two words that it recognises
    correctly, so that the transcript can be split there too.
    """
    samples, said = utterance.read(RATE)[0], [word.upper() for word in utterance.transcript()]
    found = CtcRecogniser(CTC_MODELS["wav2vec2"], "").words(samples[0])
    # A bound is (word index, sample index). `counts` has the words so far in `said` and in `found`.
    bounds, counts = [(0, 0)], [0, 0]
    for before, after in pairwise(aligned(said, [word.text for word in found])):
        counts = [count + bool(word) for count, word in zip(counts, before, strict=True)]
        if before[0] == before[1] and after[0] == after[1]:
            end, start = found[counts[1] - 1].end, found[counts[1]].start
            if start - end >= _PAUSE_SECONDS:
                bounds.append((counts[0], round((start + end) / 2 * RATE)))
    for number, (first, last) in enumerate(pairwise([*bounds, (len(said), samples.shape[1])])):
        if last[1] - first[1] < most_seconds * RATE:
            segment = utterance.with_audio(ArraySource(samples[:, first[1] : last[1]], RATE))
            words = utterance.transcript()[first[0] : last[0]]
            yield replace(segment, id=f"{utterance.id}-{number}", words=words)


def _after_opus(utterance: Utterance, kbits: int) -> Utterance:
    """Encode an utterance's first channel as Opus at `kbits` kbit/s, and decode it again."""
    import av

    samples, file = utterance.read(RATE)[0][:1], io.BytesIO()
    frame = av.AudioFrame.from_ndarray(samples / (2 * abs(samples).max()), "flt", "mono")
    frame.sample_rate, frame.pts = RATE, 0
    with av.open(file, "w", "opus") as container:
        track = container.add_stream("libopus", RATE, layout="mono", bit_rate=1000 * kbits)
        container.mux([*track.encode(frame), *track.encode(None)])
    with open_audio(io.BytesIO(file.getvalue()), name=utterance.id) as stream:
        return utterance.with_audio(ArraySource(stream.at_rate(RATE).read(), RATE))
