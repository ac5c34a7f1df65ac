"""`estimate_room`: a room model from measured responses."""

from concurrent.futures import Executor

from k2remos.errors import OnError, stop
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.models.stored import opened
from k2remos.parallel import Workers
from k2remos.training.room import room_from_responses


def estimate_room(
    data: Data,
    model: AcousticModel | PathLike,
    *,
    rirs: Data,
    seed: int = 0,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> RoomModel:
    """Estimate the room model that REMOS needs.

    Args:
        data: clean speech, which needs no transcripts.
        rirs: impulse responses, in any form of DATA. Several rooms give a multi-style model.
        seed: chooses the utterances that are played through the responses.
    """
    mel = opened(AcousticModel, model).features.mel
    responses = sorted(read_data(rirs), key=lambda response: response.id)
    workers = Workers(nj, executor, on_error)
    return room_from_responses(list(read_data(data)), responses, mel, seed, workers)
