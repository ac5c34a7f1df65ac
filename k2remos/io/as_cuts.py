"""lhotse cuts that point at an utterance's own audio, for DATA in any form."""

import functools
from dataclasses import replace

from lhotse import AudioSource, MonoCut, MultiCut, Recording
from lhotse.cut import Cut
from lhotse.utils import fastcopy

from k2remos.errors import InputError, require
from k2remos.io.audio.files import OVERSHOOT_SECONDS, wav_bytes
from k2remos.io.audio.pipes import PipeSource
from k2remos.io.manifests import deserialised, lhotse_errors
from k2remos.io.new_cuts import new_cut, with_attachments_in_memory
from k2remos.io.utterance import FileSource, NoSource, Utterance


def as_cut(utterance: Utterance) -> Cut:
    """The cut that the utterance was read from, or a new one over its file or command.

    Audio of any other kind is read now, and the cut holds it in memory.
    """
    with utterance.named_in_errors():
        if isinstance(utterance.source, NoSource):
            raise InputError(utterance.source.reason)
        if utterance.cut is None:
            return _new(utterance)
        cut, wanted = utterance.cut, list(utterance.channel_ids or ())
        if isinstance(cut, MultiCut) and len(wanted) < cut.num_channels:
            [channel] = wanted  # `--channel` has picked one channel.
            said = [fastcopy(each, channel=channel) for each in cut.supervisions]
            return MonoCut(**vars(cut) | {"channel": channel, "supervisions": said})
        return cut


def _new(utterance: Utterance) -> Cut:
    source, fields = utterance.source, utterance.fields
    utterance = with_attachments_in_memory(utterance)
    if not isinstance(source, FileSource | PipeSource):
        samples, rate = utterance.read()
        plain = new_cut(utterance, wav_bytes(samples, rate), samples.shape, rate)
        return deserialised(plain, utterance.id)
    require(
        not source.start or not (fields.attachments or "alignment" in fields.supervision),
        "has times that count from its own start; pass its cuts, and not a list of utterances",
    )
    require(getattr(source, "track", None) is None, "lhotse can't pick a file's sound track")
    recording = replace(_recording(replace(source, start=0.0, end=None)), id=utterance.id)
    end = min(source.end or recording.duration, recording.duration)
    require(
        max(source.start, (source.end or 0) - OVERSHOOT_SECONDS) < end,
        f"its recording ends at {recording.duration:g} s, before {source.end or source.start:g} s",
    )
    channels = list(utterance.channels or recording.channel_ids)
    require(max(channels) < recording.num_channels, f"no channel {max(channels)}")
    plain = new_cut(utterance, b"", (len(channels), 1), recording.sampling_rate)
    channel = channels if len(channels) > 1 else channels[0]
    for span in plain, *plain["supervisions"]:
        span |= {"duration": round(end - source.start, 8), "channel": channel}
    plain |= {"start": source.start, "recording": recording.to_dict()}
    return deserialised(plain, utterance.id)


def _recording(source: FileSource | PipeSource) -> Recording:
    stat = source.path.stat() if isinstance(source, FileSource) and source.path.exists() else None
    return _measured(source, stat and stat.st_mtime_ns)


@functools.lru_cache(16)  # The segments of a recording usually follow each other.
def _measured(source: FileSource | PipeSource, changed: int | None) -> Recording:
    with source.open() as stream:
        channels = list(range(len(stream.peek(0.01))))
        length = stream.length or sum(chunk.shape[1] for chunk in stream.chunks)
    if isinstance(source, PipeSource):
        stored = AudioSource("command", channels, source.command)
    else:
        stored = AudioSource("file", channels, str(source.path))
        with lhotse_errors(f"{source.path}: lhotse can't read it"):
            Recording.from_file(source.path)
    return Recording("", [stored], stream.rate, length, length / stream.rate)
