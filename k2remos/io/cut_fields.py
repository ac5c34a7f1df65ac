"""Copy the fields that k2remos doesn't use, such as `custom`, from a lhotse cut into `Fields`."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from lhotse import Recording, SupervisionSegment
from lhotse.array import Array, TemporalArray
from lhotse.cut import Cut, MixedCut, PaddingCut

from k2remos.errors import InputError, require
from k2remos.io.audio.files import wav_bytes
from k2remos.io.cut_sources import sounding_tracks
from k2remos.io.fields import Fields, Plain
from k2remos.io.manifests import lhotse_errors, nodes
from k2remos.runtime.workers import warn_once

# lhotse's Shar reader adds these fields. They describe the old audio, so they are dropped.
_OF_THE_SHAR_READER = "shard_origin", "shar_epoch"
_SLACK_SECONDS = 0.1  # Attached data may end this much before the utterance does.


def fields_of(cut: Cut, supervision: int | None) -> Fields:
    """The fields of the supervision with this index, or of the whole cut.

    In a mix, they come from the track that has the supervision, or else from the first track.
    """
    if supervision is None:
        track, offset = _first_track(cut)
        start, said = track.start - offset, None
    else:
        track, said = _supervisions(cut)[supervision]
        start = max(track.start + said.start, 0)
    custom, attachments = _split(track.custom, cut.id, start, (said or cut).duration, False)
    if said is None:
        return Fields({}, custom, attachments)
    # lhotse loads a supervision's own data from the supervision's start.
    own, more = _split(said.custom, cut.id, said.start, said.duration, True)
    # An alignment's times count from the start of the recording, whatever the cut is.
    alignment = {
        kind: [[item[0], round(item[1] - start, 8), *item[2:]] for item in items]
        for kind, items in (said.alignment or {}).items()
    }
    given = {"language": said.language, "gender": said.gender, "custom": own}
    kept = {name: value for name, value in (given | {"alignment": alignment}).items() if value}
    return Fields(kept, custom, attachments + more)


def _first_track(cut: Cut) -> tuple[Cut, float]:
    """A mix's first audible cut, and its offset. Any other cut is returned with offset 0."""
    if not isinstance(cut, MixedCut):
        return cut, 0.0
    track = (sounding_tracks(cut) or cut.tracks)[0]
    inner, offset = _first_track(track.cut)
    return inner, track.offset + offset


def _supervisions(cut: Cut) -> list[tuple[Cut, SupervisionSegment]]:
    """Pair each of `cut.supervisions` with its own track's cut, in which its times count."""
    if isinstance(cut, PaddingCut):
        return []
    if not isinstance(cut, MixedCut):
        return [(cut, said) for said in cut.supervisions]
    audible = [track for track in cut.tracks if not track.mute] or cut.tracks
    return [pair for track in audible for pair in _supervisions(track.cut)]


def _split(
    custom: Plain | None, owner: str, start: float, duration: float, is_of_supervision: bool
) -> tuple[Plain, tuple["_Attached", ...]]:
    """Split a `custom` field into values that stay as they are, and data to store anew."""
    kept, attachments = {}, []
    for name, value in (custom or {}).items():
        if name in _OF_THE_SHAR_READER:
            continue
        if not isinstance(value, Recording | Array | TemporalArray):
            kept[name] = value
            continue
        is_timed = not isinstance(value, Array) and not (custom or {}).get(f"{name}_unaligned")
        if (is_timed and start != 0) or _is_in_memory(value):
            span = (start, duration) if is_timed else None
            attachments.append(_Attached(name, is_of_supervision, owner, value, span))
        else:
            kept[name] = value.to_dict()
    return kept, tuple(attachments)


def _is_in_memory(manifest: Any) -> bool:
    values = (value for _, node in nodes(manifest.to_dict()) for value in node.values())
    return any(isinstance(value, bytes) for value in values)


@dataclass(frozen=True)
class _Attached:
    """An `Attachment` in a lhotse cut. `span` is (start, duration), or None for the whole."""

    name: str
    is_of_supervision: bool
    owner: str
    manifest: Recording | Array | TemporalArray
    span: tuple[float, float] | None

    def stored(self) -> tuple[bytes, str, Plain] | None:
        try:
            with lhotse_errors("lhotse can't load it"):
                if self.span:
                    first = getattr(self.manifest, "start", 0)
                    last = first + self.manifest.duration + _SLACK_SECONDS
                    covers = first - 1e-5 <= self.span[0] and sum(self.span) <= last
                    require(covers, "it doesn't cover the utterance")
                return self._audio() if isinstance(self.manifest, Recording) else self._array()
        except InputError as error:
            message = f"{self.owner}: the custom field {self.name!r} is left out: {error}"
            warn_once(f"field {self.name}", message)
            return None

    def _audio(self) -> tuple[bytes, str, Plain]:
        recording, rate = self.manifest, self.manifest.sampling_rate
        require(not recording.has_video, "a video can't be cut")
        start, duration = self.span or (0, recording.duration)
        samples = recording.load_audio(offset=start, duration=duration)
        [first, *others], length = recording.sources, samples.shape[1]
        stacked = [channel for source in recording.sources for channel in source.channels]
        manifest = {
            "id": recording.id,
            "sampling_rate": rate,
            "num_samples": length,
            "duration": length / rate,
            "channel_ids": stacked if len(stacked) == len(samples) else recording.channel_ids,
        }
        is_whole = length == recording.num_samples and not others and not recording.transforms
        if is_whole and first.type == "memory":  # Audio from a Shar folder stays compressed.
            return first.source, f".{first.format}", manifest
        return wav_bytes(samples, rate), ".wav", manifest

    def _array(self) -> tuple[bytes, str, Plain]:
        values, file = self.manifest.load(*self.span or ()), io.BytesIO()
        np.save(file, values, allow_pickle=False)
        manifest: Plain = {"shape": list(values.shape)}
        if isinstance(self.manifest, TemporalArray):
            manifest = self.manifest.to_dict() | {"array": manifest, "start": 0}
        return file.getvalue(), ".npy", manifest
