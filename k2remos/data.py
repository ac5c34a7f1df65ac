"""`read_data`: the one way in for speech, in every form of DATA.

`io/data.py` does the reading. A manifest may name our own lhotse transforms, which lie in layers
above `io/`, so they are registered here first.
"""

import sys
from collections.abc import Iterator
from typing import Any

from k2remos.io import data as reading
from k2remos.io.data import Data, Options
from k2remos.io.kaldi.fbank_settings import read_fbank_settings
from k2remos.io.utterance import Utterance


def read_data(
    data: Data,
    *,
    channel: int | None = None,
    track: int | None = None,
    allow_pipes: bool = True,
    fbank: Any = None,
    job: tuple[int, int] | None = None,
) -> Iterator[Utterance]:
    """The utterances of DATA, without loading their audio. The result is itself DATA.

    Args:
        data: a Kaldi data dir, lhotse cuts, their manifest or Shar folder, an audio file, a
            folder of them, `{id: (samples, rate[, text])}`, or a list of these. "-" is audio on
            standard input.
        channel: keep only the microphone with this id in the recording. A file's channels count
            from 0.
        track: the sound track to read from a file that has several, counted from 0.
        allow_pipes: whether a `wav.scp` or a manifest may hold commands to run.
        fbank: use the stored features of a data dir or of cuts. This says how they were made:
            a Kaldi conf file, a lhotse `Fbank`, or its YAML file.
        job: `(i, n)` keeps every n-th utterance, from the i-th. Jobs are counted from 1.
            If you pass the result on as it is, rooms and speakers are estimated from all jobs'
            data. If you turn it into a list, that list counts as a data set of its own.

    Returns:
        An iterator over the utterances, in order.

    Example:
        >>> ids = [utterance.id for utterance in k2remos.read_data("data/test")]
        >>> [utterance.id for utterance in k2remos.read_data("data/test", job=(2, 2))] == ids[1::2]
        True
    """
    settings = None if fbank is None else read_fbank_settings(fbank)
    _register_transforms(data)
    return reading.read(data, Options(channel, track, allow_pipes, settings, job or (1, 1)))


def read_cut_by_cut(data: Data) -> Iterator[Utterance]:
    """`read_data` with one utterance for each cut, whatever supervisions the cut has.

    A result of `read_data` is read anew in this way, with the options that it was given.
    """
    _register_transforms(data)
    return reading.read(data, Options(by_supervision=False))


def read_responses(rirs: Data, allow_pipes: bool = True) -> Iterator[Utterance]:
    """`read_data` for room impulse responses, which may also be MATLAB, NumPy or SOFA files."""
    _register_transforms(rirs)
    return reading.read_responses(rirs, Options(allow_pipes=allow_pipes))


def _register_transforms(data: Data) -> None:
    """Register our lhotse transforms if the data may need them. Importing lhotse is slow."""
    if "lhotse" in sys.modules or reading.may_name_a_manifest(data):
        import k2remos.frontend.transform
        import k2remos.simulation.transform  # noqa: F401
