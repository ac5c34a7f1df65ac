"""`enhance`: dry speech for any recogniser, as one file or as a Kaldi data dir with cuts."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from lhotse import CutSet

from k2remos.errors import OnError, stop
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data
from k2remos.io.kaldi.fields import with_data_dir_fields
from k2remos.io.new_cuts import new_cut, with_attachments_in_memory
from k2remos.io.prior import SpeechPrior
from k2remos.workflows.common.docstrings import with_shared_arguments
from k2remos.workflows.common.enhanced_dir import cuts_in
from k2remos.workflows.common.options import Model, Noise, Room
from k2remos.workflows.enhancing.request import run


@with_shared_arguments
def enhance(
    data: Data,
    model: Model | None = None,
    *,
    room: Room = None,
    out: PathLike,
    noise: Noise = None,
    prior: SpeechPrior | PathLike | None = None,
    live: bool = False,
    latency: float | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> CutSet:
    """Undo the room, for any recogniser. All microphones are used, and the result is mono.

    Args:
        model: an `AcousticModel` or its file. With it and `room`, REMOS gives the speech prior,
            and its clean log-mel features are written too: `feats.scp` and `conf/fbank.conf`.
        room: for `model`: a `RoomModel`, its file, or "auto".
        out: becomes a Kaldi data dir with `cuts.jsonl.gz` and `report.tsv` in it. For one
            utterance, it may name an audio or video file, or be "-" for WAV on standard output.
        noise: for `model`, as in `decode`. With it, REMOS takes the noise into account.
        live: use the front end of `EnhancerStream`, from a cold start in each utterance.
        latency: for `live`, in seconds. By default it is 0.128.

    Returns:
        The cuts, with the rate, length and timing of `data`. Standard output has none.

    Example:
        >>> [dry] = k2remos.enhance("talk.wav", out="dry.wav")
        >>> dry.num_channels
        1
    """
    choice: dict[str, Any] = {"model": model, "room": room, "noise": noise}
    choice |= {"live": live, "latency": latency}
    done = run(data, out, **choice, prior=prior, nj=nj, executor=executor, on_error=on_error)
    if done is None:
        return cuts_in(Path(out))
    if out == "-":
        return CutSet.from_cuts([])
    [utterance], written = with_data_dir_fields([done[0]]), done[1]
    cut = new_cut(
        with_attachments_in_memory(utterance), Path(out), (1, written.length), written.rate
    )
    return CutSet.from_dicts([cut])
