"""Lazy simulation: cuts whose reverberation and noise are computed when their audio is loaded.

The cuts keep their structure, their times and their fields.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from lhotse import MonoCut, MultiCut
from lhotse.cut import Cut, MixedCut, PaddingCut
from lhotse.utils import fastcopy

from k2remos.errors import require
from k2remos.io.cut_sources import channel_ids, listed, sounding_tracks
from k2remos.runtime.workers import warn_once
from k2remos.simulation.conditions import Conditions, Copy
from k2remos.simulation.scene import Scene, with_notes
from k2remos.simulation.transform import K2remosSimulate


@dataclass(frozen=True)
class LazyRenderer:
    conditions: Conditions
    audio_format: str = "wav"

    def with_scene(self, cut: Cut, names: list[str], copy: Copy) -> Cut:
        """Attach the scene that `names` seed to a cut, and add the copy's suffix to its ids."""
        require(cut.has_recording, f"{cut.id}: has no recording to add a room or noise to")
        cut = _on_tracks(_without_features, cut)
        if isinstance(cut, PaddingCut) or (isinstance(cut, MixedCut) and not sounding_tracks(cut)):
            return fastcopy(cut, id=cut.id + copy.suffix)
        cut = self._simulated(cut, self.conditions.draw(names, cut.sampling_rate), copy)
        if copy.suffix:
            cut = _on_tracks(lambda track: _with_suffix(track, copy.suffix), cut)
            cut = fastcopy(cut, id=cut.id + copy.suffix)
        return cut

    def _simulated(self, cut: Cut, scene: Scene, copy: Copy) -> Cut:
        if isinstance(cut, MixedCut) and not cut.transforms and len(sounding_tracks(cut)) == 1:
            return _on_first_track(lambda inner: self._simulated(inner, scene, copy), cut)
        ids, is_mix = channel_ids(cut), isinstance(cut, MixedCut)
        channels = scene.channels(len(ids))
        require(
            not is_mix or channels == len(ids),
            f"{cut.id}: lhotse can't change the number of a mix's channels; "
            f"give --microphones {len(ids)}",
        )
        span = [0, cut.num_samples] if is_mix else _span(cut)
        excerpts = self.conditions.excerpts(scene, channels, span[1] - span[0])
        notes = scene.notes(excerpts) | copy.notes
        cut = _noted(cut, notes)
        as_flac = self.audio_format == "flac"
        if not (scene.rir or scene.snr is not None or as_flac or channels != len(ids)):
            return cut
        transform = K2remosSimulate(
            scene={f.name: v for f in fields(scene) if (v := getattr(scene, f.name)) != f.default},
            excerpts=excerpts,
            span=span,
            length=cut.num_samples if is_mix else cut.recording.num_samples,
            rows=max(len(ids), channels),
            speech_rows=self._speech_rows(cut, ids),
            as_flac=as_flac,
        )
        if is_mix:
            return fastcopy(cut, transforms=[*(cut.transforms or []), transform])
        if channels != len(ids):
            cut = with_channels(cut, channels)
        if scene.rir:  # Every microphone now hears every supervision.
            said = [fastcopy(each, channel=cut.channel) for each in cut.supervisions]
            cut = fastcopy(cut, supervisions=said)
        transforms = [*(cut.recording.transforms or []), transform]
        return fastcopy(cut, recording=fastcopy(cut.recording, transforms=transforms))

    def _speech_rows(self, cut: Cut, ids: list[int]) -> list[int]:
        """The rows of the loaded audio that hold speech, with the supervisions' channel first."""
        mains = {listed(said.channel)[0] for said in cut.supervisions} & set(ids)
        require(
            len(mains) <= 1 or not self.conditions.rirs,
            f"{cut.id}: its supervisions are on different channels, and a room takes only one; "
            "give each a cut of its own with trim_to_supervisions",
        )
        order = sorted(ids) if isinstance(cut, MixedCut) else listed(cut.channel)
        return [ids.index(each) for each in sorted(order, key=lambda each: {each} != mains)]


def warn_of_mixes(cut: Cut) -> None:
    if isinstance(cut, MixedCut) and cut.transforms:
        warn_once(
            "mixes", "lhotse drops a mix's transforms when it is cut or resampled: simulate last."
        )


def with_channels(cut: Cut, count: int) -> Cut:
    """Give a cut `count` channels, for a transform that computes them from its present channels.

    lhotse selects a source's channels by their ids before it applies transforms. So the present
    channels get the new ids, and share the last id if there are too many of them. If there are too
    few, the first source is listed again for each further id. Loading only some of the new channels
    then changes the number of rows that the transform gets, which lets it refuse.
    """
    own, unused, ids = listed(cut.channel), count, iter(range(1 << 30))

    def new_id(channel: int) -> int:
        return min(next(ids), count - 1) if channel in own else unused

    present = [source for source in cut.recording.sources if set(source.channels) & set(own)]
    sources = [fastcopy(each, channels=list(map(new_id, each.channels))) for each in present]
    for further in range(len(own), count):
        channels = [further if each == 0 else unused for each in sources[0].channels]
        sources.append(fastcopy(sources[0], channels=channels))
    channel: Any = list(range(count)) if count > 1 else 0
    return (MultiCut if count > 1 else MonoCut)(
        cut.id,
        cut.start,
        cut.duration,
        channel,
        supervisions=[fastcopy(said, channel=channel) for said in cut.supervisions],
        recording=fastcopy(cut.recording, sources=sources, channel_ids=list(range(count))),
        custom=cut.custom,
    )


def _span(cut: Cut) -> list[int]:
    """The cut's first and end sample in its recording, rounded as when `simulate` reads the cut."""
    recording, first = cut.recording, round(cut.start * cut.sampling_rate)
    if recording.transforms or any(source.type != "file" for source in recording.sources):
        return [first, first + cut.num_samples]
    return [first, min(round(cut.end * cut.sampling_rate), recording.num_samples)]


def _on_tracks(change: Callable[[Cut], Cut], cut: Cut) -> Cut:
    """Apply `change` to a cut, or to each of the cuts in a mix."""
    if not isinstance(cut, MixedCut):
        return change(cut)
    tracks = [fastcopy(track, cut=_on_tracks(change, track.cut)) for track in cut.tracks]
    return fastcopy(cut, tracks=tracks)


def _on_first_track(change: Callable[[Cut], Cut], mix: MixedCut) -> MixedCut:
    first = sounding_tracks(mix)[0]
    tracks = [fastcopy(t, cut=change(t.cut)) if t is first else t for t in mix.tracks]
    return fastcopy(mix, tracks=tracks)


def _noted(cut: Cut, notes: dict[str, Any]) -> Cut:
    """Add notes to a cut's `custom`. A mix has none, so its first sounding track gets them."""
    if isinstance(cut, MixedCut):
        return _on_first_track(lambda inner: _noted(inner, notes), cut)
    return fastcopy(cut, custom=with_notes(cut.custom, notes))


def _without_features(cut: Cut) -> Cut:
    return cut.drop_features() if cut.has_features else cut


def _with_suffix(cut: Cut, suffix: str) -> Cut:
    """Add the suffix to the ids of a cut's recording and supervisions."""
    if isinstance(cut, PaddingCut):
        return cut
    recording = fastcopy(cut.recording, id=cut.recording.id + suffix)
    said = [fastcopy(s, id=s.id + suffix, recording_id=recording.id) for s in cut.supervisions]
    return fastcopy(cut, recording=recording, supervisions=said)
