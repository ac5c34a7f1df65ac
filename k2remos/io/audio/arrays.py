"""Reading room impulse responses (RIRs) from MATLAB, NumPy and SOFA files."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.audio.stream import AudioStream, checked
from k2remos.runtime.arrays import Array, floats

_RATE = re.compile(r"f_?s|sr|(sampl(e|ing)_?)?(rate|freq(uency)?)", re.IGNORECASE)
_RESPONSE = re.compile(r"h|h_.*|b?r?irs?|impulse_?responses?", re.IGNORECASE)
_RATE_IN_NAME = re.compile(r"(?<![\d.])(\d{1,6}(?:\.\d+)?) ?(k?)hz", re.IGNORECASE)
_LEAST_TAPS = 16  # A smaller array is metadata, such as a microphone's position.
_MOST_VALUES = 1 << 28


def is_array_file(path: Path) -> bool:
    return path.suffix.lower() in (".mat", ".npy", ".sofa")


@dataclass(frozen=True)
class ArrayFileSource:
    """One RIR in an array file. `measurement` is its index in a SOFA file."""

    path: Path
    measurement: int = 0

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        with _named_in_errors(self.path):
            if self.path.suffix.lower() == ".sofa":
                taps, rate = _from_sofa(self.path, self.measurement)
            else:
                taps, rate = _from_variables(self.path)
            whole_rate = round(float(rate))
        yield checked(str(self.path), whole_rate, [floats(taps)])


def measurements(path: Path) -> int:
    """The number of RIRs that an array file holds."""
    if path.suffix.lower() != ".sofa":
        return 1
    import h5py

    with _named_in_errors(path), h5py.File(path) as file:
        return len(_sofa_taps(file))


@contextmanager
def _named_in_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # NumPy, SciPy and h5py raise many kinds of error.
        raise InputError(f"{path}: can't be read as a {path.suffix} file: {error}") from None


def _sofa_taps(file: Any) -> Any:
    usual = "Data.IR" in file and file["Data.IR"].ndim == 3
    require(usual, "this SOFA file has no Data.IR by measurement, receiver and sample")
    require(np.prod(file["Data.IR"].shape[1:]) <= _MOST_VALUES, "its responses are too large")
    return file["Data.IR"]


def _from_sofa(path: Path, measurement: int) -> tuple[Array, float]:
    import h5py

    with h5py.File(path) as file:
        taps, rates = _sofa_taps(file)[measurement], file["Data.SamplingRate"]
        delays = file.get("Data.Delay", np.zeros((1, len(taps))))
        rate, delay = (values[min(measurement, len(values) - 1)] for values in (rates, delays))
    lags = np.rint(delay - delay.min()).astype(int)
    require(lags.max() <= rate, "its receivers' delays differ by over a second")
    rows = [np.pad(row, (lag, lags.max() - lag)) for row, lag in zip(taps, lags, strict=True)]
    return np.stack(rows), rate


def _from_variables(path: Path) -> tuple[Array, float]:
    numbers = dict(_numbers(_variables(path)))
    rates = [v.item() for name, v in numbers.items() if v.size == 1 and _RATE.fullmatch(name)]
    if named := _RATE_IN_NAME.search(path.stem):
        rates.append(float(named[1]) * (1000 if named[2] else 1))
    require(
        rates,
        f"the sample rate of this {path.suffix} file is unknown; give it a variable `fs`, or put "
        "it in the name, as in room-48kHz",
    )
    arrays = {name: v for name, v in numbers.items() if v.size >= _LEAST_TAPS}
    names = list(filter(_RESPONSE.fullmatch, arrays)) or list(arrays)
    require(len(names) == 1, f"expected one array of taps, but found {', '.join(names) or 'none'}")
    taps = np.atleast_2d(arrays[names[0]].squeeze())
    require(taps.ndim == 2, f"has the shape {taps.shape}, and not microphones by samples")
    return taps.T if len(taps) > taps.shape[1] else taps, rates[0]


def _variables(path: Path) -> Mapping[str, Any]:
    if path.suffix.lower() == ".npy":
        return {"h": np.load(path, mmap_mode="r", allow_pickle=False)}
    import h5py
    import scipy.io

    if not h5py.is_hdf5(path):  # MATLAB writes HDF5 only from version 7.3 on.
        return scipy.io.loadmat(path, simplify_cells=True)
    found = {}

    def take(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.size <= _MOST_VALUES:
            found[name.rpartition("/")[2]] = node[()]

    with h5py.File(path) as file:
        file.visititems(take)
    return found


def _numbers(variables: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    """Yield the numeric variables, also from structs, where the Aachen database has its rate."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _numbers(value)
        elif not isinstance(value, list) and np.asarray(value).dtype.kind in "fiu":
            yield name, np.asarray(value)
