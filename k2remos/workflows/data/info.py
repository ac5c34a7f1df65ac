"""`info`: describe a model of any kind, or audio."""

import os
import zipfile
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.data import read_data
from k2remos.enhancement.enhancer import enhance_chunks
from k2remos.enhancement.findings import Findings
from k2remos.errors import InputError, OnError, stop
from k2remos.features.config import MelConfig
from k2remos.frontend.priors import AnyPrior, LargePrior, SpeechPrior, open_backend
from k2remos.frontend.report import facts
from k2remos.io import archive
from k2remos.io.audio.arrays import is_array_file
from k2remos.io.audio.folders import is_audio
from k2remos.io.data import Data, is_manifest
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import marginal
from k2remos.models.kaldi import KaldiModel
from k2remos.models.noise import NoiseModel
from k2remos.models.room import RoomModel
from k2remos.runtime.workers import Workers
from k2remos.simulation.measures import measure
from k2remos.simulation.rirs import load_rir
from k2remos.simulation.screening import is_impulsive

_MOST_SECONDS = 120  # The front end measures at most this much of a recording.


def info(
    subject: AcousticModel | RoomModel | NoiseModel | AnyPrior | KaldiModel | Data,
    *,
    on_error: OnError = stop,
) -> dict[str, Any]:
    """Describe a model or some audio.

    For room impulse responses, the facts include T60, DRR and D50. For a single recording, they
    include the reverberation and the noise that `enhance` finds in its first two minutes.

    Args:
        subject: a model of any kind, its file, or speech in any form that `decode` takes.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        The facts, by name.

    Example:
        >>> k2remos.info(model)["features"].startswith("mfcc39")
        True
    """
    if isinstance(subject, str | os.PathLike) and _is_model_file(subject):
        subject = archive.load(
            AcousticModel | RoomModel | NoiseModel | AnyPrior | KaldiModel, subject
        )
    if isinstance(subject, AcousticModel):
        return _acoustic(subject)
    if isinstance(subject, RoomModel):
        return _room(subject)
    if isinstance(subject, NoiseModel):
        return _noise(subject)
    if isinstance(subject, KaldiModel):
        return _kaldi(subject)
    if isinstance(subject, LargePrior):
        weights = sum(values.size for values in subject.parameters)
        return {"kind": "speech prior", "architecture": subject.architecture, "weights": weights}
    if isinstance(subject, SpeechPrior):
        return {
            "kind": "speech prior",
            "architecture": subject.architecture,
            "blocks": len(subject.blocks),
            "width": subject.first.bias.size,
        }
    if isinstance(subject, str | os.PathLike) and _is_unknown(Path(subject)):
        raise InputError(f"{subject}: is not audio, a manifest or a model of k2remos")
    return _speech(subject, on_error)


def _is_unknown(path: Path) -> bool:
    return path.is_file() and not (is_audio(path) or is_manifest(path) or is_array_file(path))


def _is_model_file(path: Any) -> bool:
    return zipfile.is_zipfile(path) or os.fspath(path).endswith((".npz", ".mdl"))


def _mel(mel: MelConfig) -> dict[str, Any]:
    return {
        "sample rate": mel.sample_rate,
        "mel channels": f"{mel.channels}, from {mel.low_hz:g} to {mel.top_hz:g} Hz",
        "frames": f"{mel.frame_length * 1000:g} ms, every {mel.frame_shift * 1000:g} ms",
    }


def _acoustic(model: AcousticModel) -> dict[str, Any]:
    pdfs, components, dimensions = marginal(model.density).mean.shape
    words = model.words[1:]
    return {
        "kind": "acoustic model",
        "features": f"{model.features.name}, {dimensions} dimensions",
        **_mel(model.features.mel),
        "states": pdfs,
        "Gaussians per state": components,
        "condition": model.condition.source if model.condition else "none",
        "words": f"{len(words)}: {' '.join(words[:20])}{' ...' * (len(words) > 20)}",
    }


def _kaldi(model: KaldiModel) -> dict[str, Any]:
    features, (pdfs, _, dimensions) = model.features, model.density.mean.shape
    return {
        "kind": "imported Kaldi model",
        "features": f"{features.mfcc.num_ceps} MFCCs, {dimensions} dimensions",
        **_mel(features.mel),
        "CMVN": f"by {features.cmvn}" if features.norm_means else "none",
        "states": pdfs,
        "graph": f"{len(model.graph.final)} states" if model.graph else "none",
        "static Gaussians": "yes" if model.static else "none",
        **({"retrained": _retrained(model.acoustic)} if model.retrained else {}),
    }


def _retrained(model: AcousticModel) -> str:
    size, condition = marginal(model.density).mean.shape[1], model.condition
    return f"{model.features.name} {size}G, condition {condition.source if condition else 'none'}"


def _room(room: RoomModel) -> dict[str, Any]:
    early = room.energy[: room.mel.frames_in(0.05)].sum() / room.energy.sum()
    return {
        "kind": "room model",
        **_mel(room.mel),
        "lags": len(room.late_gain),
        "T60": round(room.t60, 2),
        "direct-to-late ratio": round(-10 * float(np.log10(room.late_ratio)), 1),
        "D50": round(float(early), 2),
    }


def _noise(noise: NoiseModel) -> dict[str, Any]:
    states, components, _ = noise.density.mean.shape
    return {
        "kind": "noise model",
        **_mel(noise.mel),
        "states": states,
        "Gaussians per state": components,
    }


def _responses(utterances: list[Utterance]) -> dict[str, Any]:
    """Each file's T60, DRR and D50 if all files are RIRs, and otherwise nothing."""
    found = []
    for utterance in utterances:
        try:
            rir = load_rir(utterance)
        except InputError:
            return {}
        if utterance.words is not None or not is_impulsive(rir):
            return {}
        found.append(measure(rir))
    t60, drr, d50 = np.round(found, 2).T.tolist()
    return {
        "kind": "impulse responses",
        "ids": [u.id for u in utterances],
        "T60": t60,
        "DRR": drr,
        "D50": d50,
    }


def _measure(utterance: Utterance) -> tuple[Utterance, int, int, float]:
    """The utterance with its sample rate, its number of channels and its length in seconds."""
    with utterance.open(every_channel=True) as stream:
        shapes = [chunk.shape for chunk in stream.chunks]
    return utterance, stream.rate, shapes[0][0], sum(shape[1] for shape in shapes) / stream.rate


def _findings(utterance: Utterance, rate: int, channels: int, seconds: float) -> dict[str, Any]:
    """Run the front end on the start of a recording, and return what it finds there."""
    if not can_be_read_again(utterance):
        return {}
    with utterance.open_talkers() as stream:
        found, start = Findings(), stream.peek(_MOST_SECONDS)
    deque(enhance_chunks([start], rate, open_backend(None), found), maxlen=0)
    known = {name: value for name, value in facts(found).items() if value is not None}
    return known | (
        {"measured on": f"the first {_MOST_SECONDS} s"} if seconds > _MOST_SECONDS else {}
    )


def _speech(data: Data, on_error: OnError) -> dict[str, Any]:
    measured = list(Workers(on_error=on_error).map_some(_measure, read_data(data), "Reading"))
    utterances = [row[0] for row in measured]
    return {
        "kind": "audio",
        "utterances": len(measured),
        "seconds": round(sum(row[3] for row in measured), 2),
        "sample rates": sorted({row[1] for row in measured}),
        "channels": sorted({row[2] for row in measured}),
        "speakers": len({utterance.speaker for utterance in utterances} - {None}),
        "transcribed": sum(utterance.words is not None for utterance in utterances),
        "words": sum(len(utterance.words or ()) for utterance in utterances),
    } | (_responses(utterances) or (_findings(*measured[0]) if len(measured) == 1 else {}))
