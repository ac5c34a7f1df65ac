"""`adapt`: the adaptation methods by name."""

import inspect
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from k2remos.adaptation.mllr import adapt_cmllr, adapt_mllr
from k2remos.adaptation.noise import adapt_noise
from k2remos.adaptation.np_map import adapt_np_map, adapt_ss_map
from k2remos.adaptation.room import adapt_room
from k2remos.adaptation.state_filter import adapt_state_filter
from k2remos.errors import OnError, require, stop
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data, unique
from k2remos.models.acoustic import AcousticModel
from k2remos.models.noise import NoiseModel
from k2remos.models.room import RoomModel
from k2remos.models.stored import opened
from k2remos.parallel import Workers
from k2remos.search.methods import noise_source

ADAPTATIONS: dict[str, Callable[..., Any]] = {
    "room": adapt_room,
    "noise": adapt_noise,
    "cmllr": adapt_cmllr,
    "mllr": adapt_mllr,
    "state-filter": adapt_state_filter,
    "np-map": adapt_np_map,
    "ss-map": adapt_ss_map,
}


def adapt(
    method: str,
    data: Data,
    model: AcousticModel | PathLike,
    *,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
    **options: Any,
) -> AcousticModel | RoomModel | NoiseModel:
    """Fit a room model, a noise model or a new acoustic model to a few transcribed utterances.

    Args:
        method: `room`, `noise`, `cmllr`, `mllr`, `state-filter`, `np-map` or `ss-map`.
        options: the method's own; docs/api.md lists them.
    """
    require(method in ADAPTATIONS, f"unknown method {method!r}; known: {', '.join(ADAPTATIONS)}")
    function, acoustic = ADAPTATIONS[method], opened(AcousticModel, model)
    known = list(inspect.signature(function).parameters)[3:]
    options = {name: value for name, value in options.items() if value is not None}
    for name in options:
        require(name in known, f"adapt {method} has no option {name!r}; it has {', '.join(known)}")
    if "room" in options:
        options["room"] = opened(RoomModel, options["room"])
    if "noise" in options:
        options["noise"] = noise_source(options["noise"], acoustic)
    utterances = list(unique(read_data(data)))
    return function(utterances, acoustic, Workers(nj, executor, on_error), **options)
