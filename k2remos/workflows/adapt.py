"""`adapt`: a model for a new room, noise or speaker."""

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
    """Fit a model to a few transcribed utterances from a new room, noise or speaker.

    A method refuses the options that are not its own.

    Args:
        method: `room`, `noise`, `cmllr` (Kaldi's fMLLR), `mllr`, `state-filter`, `np-map` or `ss-
            map`.
        data: the speech, in any form that `read_data` takes.
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        room: for `room`, a model of this or another room to start from.
        noise: for `room`, `np-map` and `ss-map`, as in `decode`. By default that of the pauses.
        transcripts: for `room` and `noise`, whether to use them; by default they do.
        states: for `noise`, those of its HMM; 1 by default.
        mixtures: for `noise`, the Gaussians in each state; 1 by default.
        classes: for `mllr` and `cmllr`, the most regression classes; 32 by default.
        prior: how many frames each mean is worth: 10 in `np-map` and 30 in `ss-map`. 0 is flat.
        order: for `state-filter`, its length in states; 6 by default.
        noise_term: for `state-filter`, whether to add a noise; by default it does.
        iterations: by default 5 for `noise`, 4 for `state-filter`, and 2 for the MAP methods.
        preset: for `room`, "thesis" updates the given room's means and variances, as published.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use in their place; see `dask_executor`.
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
