"""`adapt`: adapt a model to a new room, noise or speaker."""

import inspect
from concurrent.futures import Executor
from typing import Any

from k2remos.adaptation.registry import ADAPTATIONS
from k2remos.data import read_data
from k2remos.errors import InputError, OnError, ignore, require, require_known, stop
from k2remos.io.data import Data
from k2remos.io.shard import unique
from k2remos.models.acoustic import AcousticModel
from k2remos.models.kaldi import KaldiModel, opened_model
from k2remos.models.noise import NoiseModel
from k2remos.models.room import RoomModel
from k2remos.rooms.blind import blind_room
from k2remos.runtime.workers import Workers
from k2remos.workflows.common.options import Model, Noise, Room, room_and_noise


def adapt(
    method: str,
    data: Data,
    model: Model,
    *,
    room: Room = None,
    noise: Noise = None,
    transcripts: bool | None = None,
    states: int | None = None,
    mixtures: int | None = None,
    classes: int | None = None,
    prior: float | None = None,
    order: int | None = None,
    noise_term: bool | None = None,
    iterations: int | None = None,
    preset: str | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> AcousticModel | RoomModel | NoiseModel:
    """Adapt a model to a new room, noise or speaker, from a few transcribed utterances.

    Most options belong to only some methods. Giving one to another method is an error.

    Args:
        method: `room`, `noise`, `cmllr` (Kaldi's fMLLR), `mllr`, `state-filter`, `np-map` or
            `ss-map`.
        data: the speech, in any form that `read_data` takes.
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        room: for `room`, a model of this or another room to start from.
        noise: for `room`, `np-map` and `ss-map`, the noise estimate, as in `Recognizer`. By default
            it comes from the pauses.
        transcripts: for `room` and `noise`, whether to use the transcripts; True by default.
        states: for `noise`, the number of states in the noise HMM; 1 by default.
        mixtures: for `noise`, the Gaussians in each state; 1 by default.
        classes: for `mllr` and `cmllr`, the most regression classes; 32 by default.
        prior: the weight of the model's means, in frames: by default 10 for `np-map` and 30 for
            `ss-map`. 0 is a flat prior.
        order: for `state-filter`, the filter's length in states; 6 by default.
        noise_term: for `state-filter`, whether the filter has a term for additive noise; True by
            default.
        iterations: by default 5 for `noise`, 4 for `state-filter`, and 2 for the MAP methods.
        preset: for `room`, "thesis" updates only the given room's means and variances, as the REMOS
            thesis does.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use instead of processes; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        A `RoomModel` from `room`, a `NoiseModel` from `noise`, and else an `AcousticModel`.

    Example:
        >>> k2remos.adapt("cmllr", "data/far", model, classes=1).save("exp/adapted.npz")
    """
    require_known(method, ADAPTATIONS, "method")
    function, acoustic = ADAPTATIONS[method], opened_model(model)
    if isinstance(acoustic, KaldiModel):
        raise InputError("an imported model is adapted in Kaldi; for a room, use estimate-room")
    given: dict[str, Any] = {
        "room": room,
        "noise": noise,
        "transcripts": transcripts,
        "states": states,
        "mixtures": mixtures,
        "classes": classes,
        "prior": prior,
        "order": order,
        "noise_term": noise_term,
        "iterations": iterations,
        "preset": preset,
    }
    known = list(inspect.signature(function).parameters)[3:]
    names = [name for name, value in given.items() if value is not None]
    for name in names:
        require(name in known, f"adapt {method} has no option {name!r}; it has {', '.join(known)}")
    utterances, found = list(unique(read_data(data))), room_and_noise(acoustic, room, noise)
    given |= {"room": found.room, "noise": found.noise}
    if found.blind:
        given["room"] = blind_room(utterances, acoustic, found.noise, 0, Workers(on_error=ignore))
    workers = Workers(nj, executor, on_error)
    return function(utterances, acoustic, workers, **{name: given[name] for name in names})
