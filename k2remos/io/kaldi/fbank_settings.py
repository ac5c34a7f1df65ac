"""Read the settings of fbank features and MFCCs from a Kaldi conf file or a lhotse extractor."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from k2remos.errors import InputError, require
from k2remos.io.records import FieldError, from_plain
from k2remos.io.text import read_lines
from k2remos.io.yaml_records import read_mapping


@dataclass(frozen=True)
class FbankSettings:
    """The options of Kaldi's `compute-fbank-feats`, with its units and defaults."""

    sample_frequency: float = 16_000.0
    num_mel_bins: int = 23
    frame_length: float = 25.0
    frame_shift: float = 10.0
    low_freq: float = 20.0
    high_freq: float = 0.0
    preemphasis_coefficient: float = 0.97
    window_type: Literal["hamming", "povey", "hanning", "rectangular"] = "povey"
    snip_edges: bool = True
    use_energy: bool = False
    htk_compat: bool = False
    use_log_fbank: bool = True
    # These two are not Kaldi's options: the largest sample value, and the settings' source for
    # messages.
    full_scale: float = 32768.0
    origin: str = field(default="the fbank settings", compare=False)


# Options that change mel power little or not at all.
_IGNORED = {
    *("allow_downsample", "allow_upsample", "blackman_coeff", "channel", "debug_mel", "device"),
    *("dither", "energy_floor", "max_feature_vectors", "min_duration", "output_format"),
    *("raw_energy", "verbose", "vtln_high", "vtln_low", "write_utt2dur"),
}
# Options for which our filter bank supports only this value.
_FIXED = {
    "norm_filters": False,
    "remove_dc_offset": True,
    "round_to_power_of_two": True,
    "subtract_mean": False,
    "torchaudio_compatible_mel_scale": True,
    "use_fft_mag": False,
    "use_power": True,
    "vtln_warp": 1,
}
_FROM_LHOTSE = {
    "num_filters": "num_mel_bins",
    "preemph_coeff": "preemphasis_coefficient",
    "sampling_rate": "sample_frequency",
}
_LHOTSE_DEFAULTS = {"num_mel_bins": 80, "high_freq": -400, "snip_edges": False}
_MOST = 1e15  # A number in a conf file must be smaller than this in magnitude.
_BOOLEANS = {"": True, "true": True, "t": True, "false": False, "f": False}


def read_fbank_settings(given: Any) -> FbankSettings:
    """Read the settings of a Kaldi conf file, a lhotse `Fbank`, or the file from its `to_yaml`."""
    if isinstance(given, FbankSettings):
        return given
    if hasattr(given, "to_dict") and hasattr(given, "extract"):
        return _from_lhotse(given.to_dict(), "the extractor")
    require(isinstance(given, str | os.PathLike), f"{given!r} is neither a file nor an extractor")
    if Path(given).suffix.lower() in (".yaml", ".yml"):
        return _from_lhotse(read_mapping(given), str(given))
    return _from_kaldi(given)


@dataclass(frozen=True)
class MfccSettings:
    """The options of `compute-mfcc-feats` beyond the filter bank's, with its names and defaults."""

    num_ceps: int = 13
    cepstral_lifter: float = 22.0
    use_energy: bool = True
    raw_energy: bool = True
    energy_floor: float = 0.0
    htk_compat: bool = False
    dither: float = 1.0
    snip_edges: bool = True


def read_mfcc_settings(path: os.PathLike[str] | str) -> tuple[FbankSettings, MfccSettings]:
    options, places = _kaldi_options(path)
    own = {name: options.pop(name) for name in list(options) if hasattr(MfccSettings, name)}
    require(
        not any("pitch" in name or name.endswith("f0") for name in options),
        f"{path}: describes pitch features, and only MFCCs are imported; use `k2remos enhance`",
    )
    chosen = options.get("channel", 0) not in (-1, 0)
    require(
        not chosen, f"{places.get('channel')}: remove this line, and give --channel to each command"
    )
    try:
        mfcc: MfccSettings = from_plain(MfccSettings, own)
    except FieldError as error:
        raise InputError(f"{places[str(error.key[0])]}: {error}") from None
    return _settings(options, str(path), places, full_scale=32768.0), mfcc


def _from_kaldi(path: os.PathLike[str] | str) -> FbankSettings:
    options, places = _kaldi_options(path)
    return _settings(options, str(path), places, full_scale=32768.0)


def _kaldi_options(path: os.PathLike[str] | str) -> tuple[dict[str, Any], dict[str, str]]:
    """Parse a conf file into two dicts by option name: the values, and their `file:line`."""
    options, places = {}, {}
    for number, line in enumerate(read_lines(path), 1):
        if option := line.partition("#")[0].strip():
            name, _, value = option.lower().partition("=")
            require(
                name.startswith("--") and len(name.split()) == 1,
                f"{path}:{number}: expected `--option=value`, as in Kaldi's conf files",
            )
            name = name[2:].strip().replace("-", "_")
            default = getattr(FbankSettings, name, getattr(MfccSettings, name, _FIXED.get(name)))
            options[name], places[name] = parsed_value(value.strip(), default), f"{path}:{number}"
            usable = not isinstance(options[name], int | float) or abs(options[name]) < _MOST
            require(usable, f"{places[name]}: {option} is no usable number")
    return options, places


def parsed_value(text: str, default: Any) -> Any:
    """Parse an option's value as a Boolean or a number, or else keep the text.

    0 and 1 are Booleans if the option's `default` is one.
    """
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    if text in ("0", "1") and isinstance(default, bool):
        return text == "1"
    for number in int, float:
        try:
            return number(text)
        except ValueError:
            continue
    return text


def _from_lhotse(config: Mapping[str, Any], origin: str) -> FbankSettings:
    options = _LHOTSE_DEFAULTS | {_FROM_LHOTSE.get(key, key): config[key] for key in config}
    kind = options.pop("feature_type", "kaldi-fbank")
    require(kind == "kaldi-fbank", f"{origin}: describes {kind}, but lhotse's Fbank is needed")
    for name in "frame_length", "frame_shift":
        if isinstance(options.get(name), int | float):
            options[name] *= 1000
    return _settings(options, origin, {}, full_scale=1.0)


def _settings(
    options: dict[str, Any], origin: str, places: dict[str, str], full_scale: float
) -> FbankSettings:
    """Validate options and make the settings. `places` has each option's `file:line`, if known."""
    require(
        not {"num_ceps", "cepstral_lifter"} & options.keys(),
        f"{origin}: describes MFCCs, but fbank features are needed",
    )
    for name, needed in _FIXED.items():
        require(
            options.get(name, needed) == needed,
            f"{places.get(name, origin)}: only features with {name}={str(needed).lower()} will do",
        )
    used = {name: options[name] for name in options if name not in _IGNORED | _FIXED.keys()}
    try:
        return from_plain(FbankSettings, used | {"full_scale": full_scale, "origin": origin})
    except FieldError as error:
        raise InputError(f"{places.get(str(error.key[0]), origin)}: {error}") from None
