"""`enhance` and `dereverberate`: audio for any other recogniser, as a Kaldi data dir and cuts."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lhotse import CutSet, Features
from lhotse.cut import Cut
from lhotse.utils import compute_num_frames

from k2remos.adaptation.estimate_room import with_auto_room
from k2remos.arrays import Array, Frames
from k2remos.errors import OnError, require, stop
from k2remos.features.config import MelConfig
from k2remos.features.masking import apply_gains
from k2remos.features.precomputed import edge_frames
from k2remos.features.wpe import wpe
from k2remos.io import wav
from k2remos.io.atomic import PathLike, file_name, replacing, write_lines
from k2remos.io.data import Data, read_data, unique
from k2remos.io.export import Entry, write_kaldi_dir
from k2remos.io.manifests import cut_for, write_manifest
from k2remos.io.table_writers import Destination, matrix_writer, require_key
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.parallel import Workers
from k2remos.search.enhancer import Enhancer

CUTS = "cuts.jsonl.gz"
_PEAK_RANGE = 0.03, 0.99  # Outside it, 16 bits would lose a quiet recording or clip a loud one.
_KALDI_SCALE = 32768


class _Written(NamedTuple):
    entry: Entry
    cut: Cut
    fbank: Frames | None = None


@with_auto_room
def enhance(
    data: Data,
    model: AcousticModel | PathLike,
    *,
    room: RoomModel | PathLike,
    out: PathLike,
    noise: Any = None,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> CutSet:
    """Write dereverberated audio and clean log-mel features, and return them as cuts.

    `out` becomes a Kaldi data dir with `wav.scp`, `feats.scp` and `conf/fbank.conf`, and also
    holds `cuts.jsonl.gz`. The speech may lie outside the model's vocabulary.

    Args:
        room: a room model, or `auto`.
        noise: as for `decode`. With it, the noise is removed too.
    """
    folder, enhancer = _output_folder(out), Enhancer(model, room, noise)
    work, kept = partial(_enhance, enhancer, folder), []
    with matrix_writer(Destination(folder / "feats.ark", folder / "feats.scp")) as write:
        for entry, cut, fbank in _each(work, data, Workers(nj, executor, on_error), folder):
            assert fbank is not None
            write(entry.id, fbank)
            kept.append(_Written(entry, cut))
    write_lines(folder / "conf/fbank.conf", _fbank_conf(enhancer.model.features.mel))
    return _finish(folder, kept)


def dereverberate(
    data: Data,
    *,
    out: PathLike,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> CutSet:
    """The baseline: write the first microphone after WPE on all of them, as `enhance` writes."""
    folder = _output_folder(out)
    return _finish(
        folder, list(_each(partial(_wpe, folder), data, Workers(nj, executor, on_error), folder))
    )


def _output_folder(out: PathLike) -> Path:
    folder = Path(out).absolute()
    foreign = (folder / "wav.scp").exists() and not (folder / CUTS).exists()
    require(not foreign, f"{out} is a data dir already; choose a new folder")
    return folder


def _each(
    work: Callable[[Utterance], _Written], data: Data, workers: Workers, folder: Path
) -> Iterator[_Written]:
    def elsewhere(utterance: Utterance) -> Utterance:
        source = getattr(utterance.source, "path", None)
        inside = source is not None and (folder / "audio").resolve() in source.resolve().parents
        require(not inside, f"{folder} holds the audio that is to be read; choose a new folder")
        return utterance

    empty = True
    for written in workers.map(work, map(elsewhere, unique(read_data(data))), "Enhancing"):
        empty = False
        yield written
    require(not empty, f"{folder}: not written, since no utterance could be used")


def _finish(folder: Path, written: list[_Written]) -> CutSet:
    write_manifest(folder / CUTS, (each.cut for each in written))
    write_kaldi_dir(folder, (each.entry for each in written))
    return CutSet.from_jsonl_lazy(folder / CUTS)


def _wpe(folder: Path, utterance: Utterance) -> _Written:
    samples, rate = utterance.read()
    return _write_audio(folder, utterance, [wpe(samples, rate)], rate)[0]


def _enhance(enhancer: Enhancer, folder: Path, utterance: Utterance) -> _Written:
    heard, estimates, gains = enhancer(utterance)
    with utterance.open() as stream:
        chunks = apply_gains(
            (chunk[0] for chunk in stream.chunks), stream.rate, gains, heard.config
        )
        (entry, cut, _), gain = _write_audio(folder, utterance, chunks, stream.rate)
    log_mel = estimates.clean + np.log(heard.level * np.float32(gain**2))
    cut.features = _write_features(folder, cut, log_mel, heard.config)
    return _Written(entry, cut, log_mel + np.float32(2 * np.log(_KALDI_SCALE)))


def _write_audio(
    folder: Path, utterance: Utterance, chunks: Iterable[Array], rate: int
) -> tuple[_Written, float]:
    """Also returns the gain that fits the audio into 16 bits. Until then, it waits on disk."""
    require_key(utterance.id)
    path, peak = folder / "audio" / f"{file_name(utterance.id)}.wav", 1e-30
    with replacing(path) as temporary, tempfile.TemporaryFile(dir=path.parent) as waiting:
        for chunk in chunks:
            peak = max(peak, float(np.abs(chunk).max(initial=0)))
            waiting.write(chunk.astype(np.float32).tobytes())
        waiting.seek(0)
        gain = float(np.clip(peak, *_PEAK_RANGE)) / peak if peak > 1e-10 else 1.0
        scaled = (
            np.frombuffer(b, np.float32)[None] * gain
            for b in iter(partial(waiting.read, 1 << 20), b"")
        )
        with temporary.open("wb") as file:
            shape = wav.write(file, scaled, rate, np.int16)
    entry = Entry(utterance.id, path, shape[1] / rate, utterance.words, utterance.speaker)
    return _Written(entry, cut_for(utterance, path, shape, rate)), gain


def _write_features(folder: Path, cut: Cut, log_mel: Frames, mel: MelConfig) -> Features:
    """On lhotse's scale, and with the edge frames that it expects."""
    count = compute_num_frames(cut.duration, mel.frame_seconds, cut.sampling_rate)
    path = folder / "features" / f"{file_name(cut.id)}.npy"
    with replacing(path) as temporary:
        np.save(temporary, log_mel.take(np.arange(count) - edge_frames(mel), axis=0, mode="clip"))
    shape = count, mel.channels, mel.frame_seconds, cut.sampling_rate, 0.0, cut.duration
    return Features(
        "k2remos-enhanced", *shape, "numpy_files", str(path.parent), path.name, cut.id, 0
    )


def _fbank_conf(mel: MelConfig) -> list[str]:
    options = {
        "sample-frequency": mel.sample_rate,
        "num-mel-bins": mel.channels,
        "frame-length": f"{mel.frame_length * 1000:g}",
        "frame-shift": f"{mel.frame_shift * 1000:g}",
        "low-freq": mel.low_hz,
        "high-freq": mel.high_hz,
        "preemphasis-coefficient": mel.preemphasis,
        "window-type": mel.window,
        "dither": 0,
    }
    return [f"--{name}={value}" for name, value in options.items()]
