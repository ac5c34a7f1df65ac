"""The adaptation methods by name. The commands and the recipe offer every method listed here."""

from collections.abc import Callable
from typing import Any

from k2remos.adaptation.mllr import adapt_cmllr, adapt_mllr
from k2remos.adaptation.noise import adapt_noise
from k2remos.adaptation.np_map import adapt_np_map, adapt_ss_map
from k2remos.adaptation.state_filter import adapt_state_filter
from k2remos.rooms.from_speech import adapt_room

# Each takes utterances, a model and workers, and then its own options by keyword.
ADAPTATIONS: dict[str, Callable[..., Any]] = {
    "room": adapt_room,
    "noise": adapt_noise,
    "cmllr": adapt_cmllr,
    "mllr": adapt_mllr,
    "state-filter": adapt_state_filter,
    "np-map": adapt_np_map,
    "ss-map": adapt_ss_map,
}
