"""Make the cut for an utterance's new audio, as a dict, because importing lhotse takes seconds."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.io.fields import Plain, audio_source
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import warn_once

CUTS = "cuts.jsonl.gz"
"""The manifest in a data dir that we write."""


def with_attachments_in_memory(utterance: Utterance) -> Utterance:
    stored = utterance.fields.store_attachments(lambda content, suffix: content)
    return replace(utterance, fields=utterance.fields.with_attachments(stored))


def as_line(cut: Plain) -> Plain:
    """Prepare a cut for a manifest: drop, with a warning, custom values that JSON can't hold."""
    line = dict(cut)
    for name in cut.keys() & {"supervisions", "tracks"}:
        line[name] = list(map(as_line, cut[name]))
    if "cut" in cut:  # This is a track of a mix.
        line["cut"] = as_line(cut["cut"])
    if "custom" in cut:
        line["custom"] = _as_json(cut["custom"], cut["id"])
    return line


def _as_json(custom: Plain, owner: str) -> Plain:
    kept = {}
    for name, value in custom.items():
        try:
            kept[name] = json.loads(json.dumps(value, default=_json_form))
        except (TypeError, ValueError):
            warn_once(
                f"field {name}",
                f"{owner}: the custom field {name!r} is left out, since a manifest can't hold "
                f"this {type(value).__name__}",
            )
    return kept


def _json_form(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return value.to_dict() if hasattr(value, "to_dict") else os.fspath(value)


def new_cut(utterance: Utterance, audio: Path | bytes, shape: tuple[int, ...], rate: int) -> Plain:
    """A `MonoCut` or `MultiCut` with the utterance's id, words, speaker and other fields.

    Args:
        audio: a file, or its content.
        shape: the audio's channels and samples.
    """
    key, channels, seconds = utterance.id, list(range(shape[0])), shape[1] / rate
    fields = utterance.fields
    span = {"start": 0.0, "duration": seconds, "channel": channels if shape[0] > 1 else 0}
    text = None if utterance.words is None else " ".join(utterance.words)
    said = {k: v for k, v in (("text", text), ("speaker", utterance.speaker)) if v is not None}
    said |= fields.supervision
    return {
        "id": key,
        **span,
        "supervisions": [{"id": key, "recording_id": key, **span, **said}] if said else [],
        "recording": {
            "id": key,
            "sources": [audio_source(audio, channels)],
            "sampling_rate": rate,
            "num_samples": shape[1],
            "duration": seconds,
            "channel_ids": channels,
        },
        **({"custom": fields.custom} if fields.custom else {}),
        "type": "MultiCut" if shape[0] > 1 else "MonoCut",
    }
