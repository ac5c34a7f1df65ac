"""Time `ReverbAndNoise` beside lhotse's transforms, and time one job on a large manifest.

    .venv/bin/python local/benchmark_corpus.py DATA

DATA holds librispeech/, survey/ and training-noise/.
"""

import argparse
import gzip
import json
import random
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import lhotse
import soundfile
import torch
from bench_data import cpu_seconds
from lhotse import CutSet, Recording, RecordingSet
from lhotse.dataset import CutMix, ReverbWithImpulseResponse

import k2remos

RATE, SNR = 16_000, (5, 20)


def as_wav(sounds: Path, folder: Path) -> RecordingSet:
    """Convert sounds to mono WAV at the speech's rate, which lhotse needs and reads fastest."""
    folder.mkdir()
    for each in k2remos.read_data(sounds):
        soundfile.write(folder / f"{each.id}.wav", each.read(RATE)[0][0], RATE, "FLOAT")
    return RecordingSet.from_dir(folder, "*.wav")


def time_transforms(cuts: CutSet, rirs: RecordingSet, noise: RecordingSet, name: str) -> None:
    """Time one epoch in batches of ten, including making the transforms and loading the audio."""

    def epoch(*transforms: Callable[[CutSet], CutSet]) -> None:
        for batch in cuts.split(len(cuts) // 10):
            for transform in transforms:
                batch = transform(batch)
            for cut in batch:
                cut.load_audio()

    def theirs() -> None:
        reverb = ReverbWithImpulseResponse(rirs, p=1, randgen=random.Random(0))
        noises = CutSet.from_manifests(noise)
        epoch(reverb, CutMix(noises, SNR, p=1, pad_to_longest=False, random_mix_offset=True))

    ours = cpu_seconds(lambda: epoch(k2remos.ReverbAndNoise(rirs, noise, SNR)))
    hours = sum(cut.duration for cut in cuts) / 3600
    print(
        f"{name} noise, CPU s per hour of speech: loading alone {cpu_seconds(epoch) / hours:.1f}, "
        f"ours {ours / hours:.1f}, lhotse's {cpu_seconds(theirs) / hours:.1f}",
        flush=True,
    )


def time_shards(cuts: CutSet, folder: Path) -> None:
    """Measure what each of the other jobs' cuts costs a job, in time and memory.

    The job has one utterance, so the cost is the difference between a small and a large manifest.
    """
    plain = [cut.to_dict() for cut in cuts]
    for name, work in ("export", k2remos.export), ("enhance", k2remos.enhance):
        found = []
        for count in 2_000, 102_000:
            lines = [json.dumps(plain[n % len(plain)] | {"id": f"cut-{n}"}) for n in range(count)]
            (path := folder / "many.jsonl.gz").write_bytes(gzip.compress("\n".join(lines).encode()))

            def job(path: Path = path, count: int = count, work: Callable = work) -> None:
                work(
                    k2remos.read_data(path, job=(count - 1, count)),
                    out=tempfile.mkdtemp(dir=folder),
                )

            seconds = min(cpu_seconds(job) for _ in range(5))
            parsing = min(
                cpu_seconds(lambda own=lines: all(map(json.loads, own))) for _ in range(5)
            )
            tracemalloc.start()
            job()
            found.append((seconds, parsing, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        seconds, parsing, memory = (large - small for small, large in zip(*found, strict=True))
        print(
            f"{name}, for each cut of another job: {10 * seconds:.1f} µs, or "
            f"{seconds / parsing:.1f} times json.loads, and {memory / 1e5:.0f} bytes"
        )


def measure(data: Path, folder: Path) -> None:
    torch.set_num_threads(1)
    lhotse.fix_random_seed(0)
    cuts = k2remos.prepare("librispeech", data / "librispeech", out=folder)["test"].to_eager()
    rirs = as_wav(data / "survey", folder / "rirs")
    noise = as_wav(data / "training-noise", folder / "noise")
    opus = RecordingSet.from_recordings(
        Recording.from_file(path, force_opus_sampling_rate=RATE)
        for path in sorted((data / "training-noise").rglob("*.opus"))
    )
    for name, recordings in ("WAV", noise), ("Opus", opus):
        time_transforms(cuts, rirs, recordings, name)
    time_shards(cuts, folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    with tempfile.TemporaryDirectory() as temporary:
        measure(parser.parse_args().data, Path(temporary))
