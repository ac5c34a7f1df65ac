"""`estimate_room`: a room model from measured RIRs, or blindly from speech recorded in the room."""

from concurrent.futures import Executor

from k2remos.data import read_data, read_responses
from k2remos.emissions.method import is_thesis
from k2remos.emissions.noise.sources import noise_source
from k2remos.errors import OnError, require, stop
from k2remos.io.data import Data
from k2remos.models.kaldi import opened_model
from k2remos.models.room import RoomModel
from k2remos.rooms.blind import blind_room
from k2remos.rooms.from_rirs import room_from_rirs
from k2remos.runtime.workers import Workers
from k2remos.simulation.screening import impulse_responses
from k2remos.workflows.common.options import Model, Noise, clean_model


def estimate_room(
    data: Data,
    model: Model,
    *,
    rirs: Data | None = None,
    noise: Noise = None,
    preset: str | None = None,
    seed: int = 0,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> RoomModel:
    """Estimate the room model that REMOS needs. `data` needs no transcripts.

    Args:
        data: clean speech if you give `rirs`, and otherwise speech that was recorded in the room.
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        rirs: room impulse responses, in any form that `read_data` takes. Those of several rooms
            give a multi-style model.
        noise: for a blind estimate (no `rirs`), the noise, as in `Recognizer`. By default it is
            estimated from the pauses, if they are loud.
        preset: "thesis" for REMOS as it was published, without our changes.
        seed: chooses the utterances to use, where there are more than are needed.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use instead of processes; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        A `RoomModel`.

    Example:
        >>> measured = k2remos.estimate_room("data/train", model, rirs="rirs")
        >>> 0.2 < measured.t60 < 1.2
        True
    """
    workers = Workers(nj, executor, on_error)
    if rirs is None:
        require(preset is None, "--preset thesis has no blind estimate: give --rirs")
        acoustic = clean_model(model)
        return blind_room(read_data(data), acoustic, noise_source(noise, acoustic), seed, workers)
    require(noise is None, "--noise is for a blind estimate, and --rirs takes clean speech")
    stored = impulse_responses(read_responses(rirs))
    mel = opened_model(model).features.mel
    return room_from_rirs(read_data(data), stored, mel, seed, workers, is_thesis(preset))
