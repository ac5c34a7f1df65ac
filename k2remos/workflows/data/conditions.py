"""Check the options that `simulate` and `ReverbAndNoise` share, and open their RIRs and noise."""

from typing import Any

import numpy as np

from k2remos.data import read_data, read_responses
from k2remos.errors import require
from k2remos.io.data import Data
from k2remos.simulation.conditions import Conditions
from k2remos.simulation.excerpts import RecordedNoise
from k2remos.simulation.movement import MOVEMENTS
from k2remos.simulation.noise import is_generated
from k2remos.simulation.noise_fields import FIELDS, NoiseField
from k2remos.simulation.screening import impulse_responses
from k2remos.simulation.sounds import Pool

Snr = float | tuple[float, float]
_MOST_DB = 200


def open_conditions(
    *,
    rirs: Data | None,
    noise: Data | None,
    snr: Snr | None,
    rir_prob: float,
    noise_prob: float,
    noise_field: str,
    noise_rirs: Data | None,
    movement: str | None,
    late_gain: float,
    microphones: int | None,
    seed: int,
    scans_noise: bool,
) -> Conditions:
    """Turn the options of `simulate` into `Conditions`.

    Args:
        scans_noise: whether to read each noise recording whole, to find its silent segments; see
            `RecordedNoise`.
    """
    require(rirs is not None or noise is not None, "give responses (--rirs), noise, or both")
    require((noise is None) == (snr is None), "--noise and --snr go together")
    snr_range = _snr_range(0.0 if snr is None else snr)
    for flag, share, needed, data in (
        ("--rir-prob", rir_prob, "--rirs", rirs),
        ("--noise-prob", noise_prob, "--noise", noise),
    ):
        require(0 <= share <= 1, f"{flag} must be from 0 to 1, not {share}")
        require(share in (0, 1) or data is not None, f"{flag} needs {needed}")
    require(microphones is None or microphones > 0, "microphones must be at least 1")
    require(
        abs(late_gain) <= _MOST_DB,
        f"the late gain must be from -{_MOST_DB} to {_MOST_DB} dB, not {late_gain}",
    )
    require(noise_field in FIELDS, f"the noise field must be one of {', '.join(FIELDS)}")
    require(movement in (None, *MOVEMENTS), f"the movement must be one of {', '.join(MOVEMENTS)}")
    require(movement is None or rirs is not None, "--movement needs --rirs")
    in_room = noise_field != "independent"
    require(
        not in_room or (rirs is not None and noise is not None),
        f"{noise_field} noise needs --rirs and --noise",
    )
    require(in_room or noise_rirs is None, "--noise-rirs is for a directional or diffuse field")
    responses, field = None if rirs is None else _responses(rirs), None
    if in_room and responses:
        around = responses if noise_rirs is None else _responses(noise_rirs)
        field = NoiseField(noise_field, around, by_folder=noise_rirs is None)
    opened: Any = noise
    if noise is not None and not is_generated(noise):
        opened = RecordedNoise(Pool(read_data(noise)), scans_noise)
    return Conditions(
        rirs=responses,
        noise=opened,
        snr=snr_range,
        rir_prob=rir_prob,
        noise_prob=noise_prob,
        field=field,
        movement=movement,
        late_gain=float(late_gain),
        microphones=microphones and int(microphones),
        seed=np.asarray(seed).item(),
    )


def _responses(rirs: Data) -> Pool:
    return Pool(impulse_responses(read_responses(rirs)))


def _snr_range(snr: Snr) -> tuple[float, float]:
    values = np.asarray(snr)
    require(
        values.shape in ((), (2,)) and values.dtype.kind in "fiu",
        f"the SNR must be a number of dB, or the lowest and the highest, not {snr!r}",
    )
    low, high = np.broadcast_to(values, 2).tolist()
    require(
        abs(low) <= _MOST_DB and abs(high) <= _MOST_DB,
        f"the SNR must be from -{_MOST_DB} to {_MOST_DB} dB, not {snr}",
    )
    require(low <= high, f"the SNR's range must start with the lower end, not {low:g}:{high:g}")
    return low, high
