"""`estimate_room`: a room model from measured responses, or blind, from speech heard there."""

import functools
import logging
from collections.abc import Callable
from concurrent.futures import Executor
from itertools import chain, islice
from typing import Any, TypeVar, cast

from k2remos.adaptation.room import adapt_room
from k2remos.errors import OnError, ignore, require, stop
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.models.stored import opened
from k2remos.parallel import Workers
from k2remos.search import recognizer
from k2remos.search.methods import noise_source
from k2remos.seeds import draw
from k2remos.training.room import room_from_responses

logger = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])

AUTO = "auto"
BLIND_UTTERANCES = 16  # More add time, and no accuracy.


def estimate_room(
    data: Data,
    model: AcousticModel | PathLike,
    *,
    rirs: Data | None = None,
    noise: Any = None,
    seed: int = 0,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> RoomModel:
    """Estimate the room model that REMOS needs. `data` needs no transcripts.

    Args:
        data: with `rirs`, clean speech. Without, speech that was heard in the room.
        rirs: impulse responses, in any form of DATA. Several rooms give a multi-style model.
        noise: for a blind estimate, as for `decode`. By default the pauses', if they are loud.
        seed: chooses the utterances to use, where there are more than are needed.
    """
    acoustic, workers = opened(AcousticModel, model), Workers(nj, executor, on_error)
    if rirs is None:
        chosen = draw(read_data(data), BLIND_UTTERANCES, seed)
        source = None if noise is None else noise_source(noise, acoustic)
        room = adapt_room(chosen, acoustic, workers, noise=source, transcripts=False)
    else:
        require(noise is None, "--noise is for a blind estimate, and --rirs takes clean speech")
        responses = sorted(read_data(rirs), key=lambda response: response.id)
        room = room_from_responses(read_data(data), responses, acoustic.features.mel, seed, workers)
    return room


def resolve_room(data: Data, model: Any, room: Any, noise: Any) -> tuple[Data, Any]:
    """Replace `auto` with a blind estimate from the first utterances. The data is handed back."""
    if not (isinstance(room, str) and room == AUTO):
        return data, room
    utterances = read_data(data)
    first = list(islice(utterances, BLIND_UTTERANCES))
    # A bad utterance is reported when its own turn comes.
    found = estimate_room(first, model, noise=noise, on_error=ignore)
    report_t60(found)
    return chain(first, utterances), found


def report_t60(room: RoomModel) -> None:
    logger.info("The room's T60 is %.2f s%s.", room.t60, "" if room.t60 else ": it is dry")


def with_auto_room(function: Function) -> Function:
    @functools.wraps(function)
    def run(data: Data, model: Any, **options: Any) -> Any:
        if "room" in options:
            data, options["room"] = resolve_room(data, model, options["room"], options.get("noise"))
        return function(data, model, **options)

    return cast(Function, run)


decode = with_auto_room(recognizer.decode)
