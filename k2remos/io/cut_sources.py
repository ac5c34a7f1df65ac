"""Read the audio and the stored features of a lhotse cut."""

import math
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lhotse import AudioSource, MonoCut, MultiCut
from lhotse.cut import Cut, MixedCut, PaddingCut
from lhotse.utils import fastcopy

from k2remos.errors import require
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.pipes import PipeSource
from k2remos.io.audio.stream import AudioStream, checked
from k2remos.io.kaldi.fbank_settings import FbankSettings
from k2remos.io.manifests import lhotse_errors, nodes
from k2remos.io.utterance import FileSource, Source
from k2remos.runtime.arrays import Frames, Samples, floats

# The feature types that are Kaldi's fbank: the names of lhotse's and kaldifeat's extractors, and
# the types that lhotse gives to imported Kaldi tables.
_FBANKS = "kaldi-fbank", "fbank", "kaldifeat-fbank", "kaldi_native_io", "kaldiio"


def listed(channels: int | list[int]) -> list[int]:
    return list(channels) if isinstance(channels, list | tuple) else [channels]


def sounding_tracks(cut: MixedCut) -> list[Any]:
    return [track for track in cut.tracks if not isinstance(track.cut, PaddingCut)]


def channel_ids(cut: Cut) -> list[int]:
    """The channel id of each row that lhotse loads. The rows follow the order of the sources."""
    if isinstance(cut, MixedCut):
        return max((channel_ids(track.cut) for track in sounding_tracks(cut)), key=len, default=[0])
    if isinstance(cut, PaddingCut):
        return [0]
    own = listed(cut.channel)
    sources = cut.recording.sources if cut.has_recording else []
    stacked = [channel for source in sources for channel in source.channels if channel in own]
    return stacked if len(stacked) == len(own) else own  # A transform may have made channels.


def source_of(cut: Cut, wanted: list[int]) -> tuple[Source, tuple[int, ...]]:
    """A cut's audio source, and the row of each wanted channel in it.

    If one file without transforms has all of those channels, we read it ourselves, in chunks.
    """
    if isinstance(cut, MonoCut | MultiCut) and cut.has_recording and not cut.recording.transforms:
        for stored in cut.recording.sources:
            if stored.type == "file" and set(wanted) <= set(stored.channels):
                source = FileSource(
                    Path(stored.source).absolute(), float(cut.start), float(cut.end)
                )
                return source, tuple(map(stored.channels.index, wanted))
        cut = fastcopy(cut, channel=wanted)
    return CutSource(cut), tuple(map(channel_ids(cut).index, wanted))


@dataclass(frozen=True)
class CutSource:
    """Audio that only lhotse can load: a mix, several files, or a recording with transforms."""

    cut: Cut

    @property
    def identity(self) -> object:
        """The cut and its files, without the ids, which are random for truncated or mixed cuts."""
        plain = self.cut.to_dict()
        for _, node in list(nodes(plain)):
            for name in "id", "recording_id", "supervisions":
                node.pop(name, None)
        return plain, self.files

    @property
    def is_in_memory(self) -> bool:
        return any(node.get("type") == "memory" for _, node in nodes(self.cut.to_dict()))

    @property
    def files(self) -> list[Path]:
        found = []
        for _, node in nodes(self.cut.to_dict()):
            if node.get("type") == "file":
                found.append(Path(node["source"]).absolute())
            elif node.get("type") == "command":
                found += PipeSource(node["source"]).files
        return found

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        with lhotse_errors("lhotse can't load it"):
            require(self.cut.has_recording, "the cut has no recording; for features, give --fbank")
            for path, node in nodes(self.cut.to_dict()):
                name = str(node.get("source")) if node.get("type") == "file" else ""
                require(
                    not ("transforms" in path and name.lower().endswith(".sph"))
                    or shlex.quote(name) == name,
                    f"{name}: lhotse would hand this name to a shell; rename the file",
                )
                require(
                    node.get("type") != "shar", "its audio is in a Shar folder: give the folder"
                )
            samples = _with_our_reader(self.cut).load_audio()
        yield checked("the cut", self.cut.sampling_rate, [floats(samples)])


def _with_our_reader(cut: Cut) -> Cut:
    if isinstance(cut, MixedCut):
        tracks = [fastcopy(track, cut=_with_our_reader(track.cut)) for track in cut.tracks]
        return fastcopy(cut, tracks=tracks)
    if isinstance(cut, PaddingCut):
        return cut
    sources = [_File(**vars(s)) if s.type == "file" else s for s in cut.recording.sources]
    return fastcopy(cut, recording=fastcopy(cut.recording, sources=sources))


class _File(AudioSource):
    """An `AudioSource` that reads with our own reader.

    lhotse's reader knows fewer container formats, and pads a file that was truncated.
    """

    def load_audio(
        self,
        offset: float = 0.0,
        duration: float | None = None,
        force_opus_sampling_rate: Any = None,
    ) -> Samples:
        with open_audio(self.source, offset, duration and offset + duration) as stream:
            is_opus = self.source.lower().endswith(".opus")
            return stream.at_rate(force_opus_sampling_rate if is_opus else stream.rate).read()


@dataclass(frozen=True)
class CutFeatures:
    cut: Cut
    settings: FbankSettings

    def read(self) -> Frames:
        with lhotse_errors("lhotse can't load its features"):
            cut, settings, kind = self.cut, self.settings, self.cut.features_type
            require(
                kind in _FBANKS or _written_by_enhance(cut),
                f"its features are of the type {kind!r}, and not Kaldi's fbank",
            )
            require(
                math.isclose(cut.frame_shift * 1000, settings.frame_shift)
                and cut.sampling_rate == settings.sample_frequency,
                f"has a frame every {cut.frame_shift} s of {cut.sampling_rate} Hz audio, which is "
                f"not what {settings.origin} says",
            )
            return floats(cut.load_features())


def _written_by_enhance(cut: Cut) -> bool:
    """Whether a cut's features were stored by `enhance`, and so are known to be log-mel.

    `RemosExtractor` stores features under the same type name, but they may be of any kind.
    """
    stored = getattr(cut, "features", None)
    if stored is None or (stored.type, stored.storage_type) != ("k2remos-enhanced", "numpy_files"):
        return False
    return Path(stored.storage_path).with_name("feats.scp").exists()
