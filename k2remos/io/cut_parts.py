"""List the utterances that a lhotse cut holds.

Each job of a sharded run does this for every cut in the manifest, and building lhotse's objects
takes far longer than parsing their JSON. So these functions take a cut as a parsed dict. They also
take lhotse's objects, whose attributes have the same names.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

from k2remos.io.audio.files import OVERSHOOT_SECONDS

WHOLE_CUT = -1
_ROUNDING = 0.002  # Seconds.

Plain = dict[str, Any]


class Part(NamedTuple):
    """An utterance in a cut.

    Attributes:
        recording: a key that is equal for utterances from one file. It is None for a mix or a
            transformed recording.
        supervision: its index in the cut without its padding, or `WHOLE_CUT`.
        mark: a hash that identifies the supervision, in every cut that has it.
        has_cut_id: whether the cut is this utterance alone, and gives it its id.
        span: its start and end in the recording or the mix, or None if the audio is too short.
    """

    id: str
    speaker: str | None
    recording: Hashable
    supervision: int
    mark: int | None
    has_cut_id: bool
    span: tuple[float, float] | None


def parts_of(cut: Any, by_supervision: bool = True) -> list[Part]:
    """A part for each supervision, or one for the whole cut. A recording counts as a cut."""
    cut = _plain(cut)
    key = str(cut["id"])
    if "sources" in cut:
        return [Part(key, None, _file_of(cut, None), WHOLE_CUT, None, True, (0, cut["duration"]))]
    inner = _plain(without_padding(cut)) if "tracks" in cut else cut
    supervisions = _supervisions(inner) if by_supervision else []
    recording, duration = _plain(inner.get("recording")), _duration(inner)
    if not supervisions:
        file = _file_of(recording, inner.get("channel")) if inner is cut else None
        return [Part(key, None, file, WHOLE_CUT, None, True, (0, duration))]
    # A mix or a Shar recording ends where it was cut, and not where the speech does.
    is_mix = "tracks" in inner
    is_trimmed = is_mix or (recording and _plain(recording["sources"][0])["type"] == "memory")
    slack = 10 * _ROUNDING if is_trimmed else OVERSHOOT_SECONDS
    offset = 0 if is_mix else inner["start"]
    stored = inner if is_mix else recording or _plain(inner["features"])
    stored_seconds = _duration(stored)
    end_of_audio = stored.get("start", 0) + stored_seconds
    parts = []
    for index, (said, start) in enumerate(supervisions):
        end = start + said["duration"]
        span: tuple[float, float] | None
        if fills := abs(start) < _ROUNDING and abs(end - duration) < _ROUNDING:
            span = offset, offset + duration
        else:
            span = _span(offset + start, offset + end, end_of_audio, slack)
        # A window's id says nothing of the one supervision that happens to lie in it.
        is_inside = start > -OVERSHOOT_SECONDS and end < duration + OVERSHOOT_SECONDS
        is_alone = len(supervisions) == 1 and (
            fills or (is_inside and duration > stored_seconds - _ROUNDING)
        )
        own_id, speaker = str(said["id"]), said.get("speaker")
        mark = hash(
            (own_id, said["recording_id"], round(1000 * said["duration"]), said.get("text"))
        )
        file = _file_of(recording, said.get("channel"))
        speaker = None if speaker is None else str(speaker)
        own_id = key if is_alone else own_id
        parts.append(Part(own_id, speaker, file, index, mark, is_alone, span))
    return parts


def without_padding(cut: Any) -> Any:
    """Unwrap a padded cut to the one cut that has audio. Any other cut is returned as it is."""
    while "tracks" in (mix := _plain(cut)) and not mix.get("transforms"):
        tracks = [track for track in map(_plain, mix["tracks"]) if track["type"] != "PaddingCut"]
        if len(tracks) != 1:
            break
        cut = tracks[0]["cut"]
    return cut


def _plain(item: Any) -> Any:
    return item if item is None or type(item) is dict else vars(item)


def _audible_tracks(mix: Plain) -> list[Plain]:
    tracks = list(map(_plain, mix["tracks"]))
    return [track for track in tracks if not track.get("mute")] or tracks


def _duration(cut: Plain) -> float:
    if "tracks" not in cut:
        return cut["duration"]
    ends = (t.get("offset", 0) + _duration(_plain(t["cut"])) for t in _audible_tracks(cut))
    return round(max(ends), 8)


def _supervisions(cut: Plain) -> list[tuple[Plain, float]]:
    """Each supervision with its start in the cut, in the order that lhotse lists them."""
    if "tracks" not in cut:
        return [(said, said["start"]) for said in map(_plain, cut.get("supervisions", ()))]
    return [
        (said, round(start + track.get("offset", 0), 8))
        for track in _audible_tracks(cut)
        for said, start in _supervisions(_plain(track["cut"]))
    ]


def _span(start: float, end: float, stop: float, slack: float) -> tuple[float, float] | None:
    """Clip a span to the audio, which ends at `stop`. None if that removes more than `slack`."""
    first, last = max(start, 0), min(end, stop)
    return None if first >= last or first - start > slack or end - last > slack else (first, last)


def _file_of(recording: Plain | None, channel: Any) -> Hashable:
    if not recording or recording.get("transforms"):
        return None
    first = _plain(recording["sources"][0])
    if first["type"] != "file":
        return None
    return first["source"] if len(recording["sources"]) == 1 else (first["source"], str(channel))
