"""Measure how decoding scales with cores and with length, and what streaming costs.

    .venv/bin/python local/benchmark_scale.py DATA

DATA holds an4/, librispeech/, rooms/ and noise/. Times and peak memory are for whole commands.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import soundfile
from bench_data import TimingData

import k2remos

RATE = 16_000
SYSTEMS = {
    "REMOS log24": "log24",
    "REMOS mfcc39 3G": "mfcc39",
    "conditional mfcc39 3G": "conditional mfcc39",
}
# A child process inherits its parent's peak memory. So each command is started and measured by this
# small script, and not by the large benchmark process.
_MEASURE = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"""


def command(*arguments: object) -> list[float]:
    """Run Python with these arguments, and return its wall-clock seconds and peak megabytes."""
    line = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, arguments)]
    return [float(figure) for figure in subprocess.check_output(line).split()]


def options(bench: TimingData, model: str) -> dict[str, Path]:
    return {"model": bench.model(model)} | ({} if "conditional" in model else {"room": bench.room})


def decode(bench: TimingData, data: Path, model: str, *more: str) -> list[float]:
    flags = [f"--{name}={path}" for name, path in options(bench, model).items()]
    return command("-m", "k2remos", "decode", "-q", data, *flags, *more)


def start_up(bench: TimingData) -> None:
    file = bench.far[0].source.path
    runs = [(command("-c", "import lhotse")[0], decode(bench, file, "log24")[0]) for _ in range(5)]
    print("import lhotse: {:.2f} s; decoding one file: {:.2f} s".format(*np.median(runs, axis=0)))


def repeated(bench: TimingData, times: int) -> Path:
    folder = bench.folder / f"{times}-times"
    folder.mkdir(exist_ok=True)
    rows = [f"{u.id}-{n} {u.source.path}\n" for n in range(times) for u in bench.far]
    (folder / "wav.scp").write_text("".join(rows))
    return folder


def cores(bench: TimingData) -> None:
    """Measure the speed-up of `--nj 2`. The time for one file is subtracted, as start-up."""
    for name, model in SYSTEMS.items():
        many, ratios = repeated(bench, {"log24": 8, "mfcc39": 3}.get(model, 12)), []
        for _ in range(3):
            start = decode(bench, bench.far[0].source.path, model)[0]
            one, two = (decode(bench, many, model, f"--nj={nj}")[0] - start for nj in (1, 2))
            ratios.append(one / two)
        print(f"{name}: --nj 2 gives {statistics.median(ratios):.2f} times the throughput")


def lengths(bench: TimingData) -> None:
    speech = np.concatenate([utterance.read()[0][0] for utterance in bench.far])
    for minutes in 6, 60:
        path = bench.folder / f"{minutes}-minutes.wav"
        soundfile.write(path, np.resize(speech / np.abs(speech).max(), minutes * 60 * RATE), RATE)
        for name, model in SYSTEMS.items():
            print(
                "{}, {} minutes: {:.1f} s, {:.0f} MB".format(
                    name, minutes, *decode(bench, path, model)
                )
            )
    for times in 1, 10:
        seconds, megabytes = decode(bench, repeated(bench, times), "log24")
        print(f"REMOS log24, {times} times the utterances: {seconds:.1f} s, {megabytes:.0f} MB")


def options_cost(bench: TimingData) -> None:
    """Time `--room auto` and `--out`, as ratios to `decode` with a given room model.

    The runs are interleaved, and each ratio is a median.
    """
    digits, read = repeated(bench, 1), bench.read_speech()
    for name, data, flags in [
        ("digit strings", digits, options(bench, "mfcc39")),
        ("read speech", read["data"], {"model": read["model"], "room": read["room"]}),
    ]:
        given = ["-m", "k2remos", "decode", "-q", data, *(f"--{k}={v}" for k, v in flags.items())]
        given += ["--lm", read["lm"]] * (name == "read speech")
        variants = [], ["--room=auto"], ["--out", bench.folder / "decoded"]
        runs = np.array([[command(*given, *more)[0] for more in variants] for _ in range(5)])
        _, auto, out = np.median(runs / runs[:, :1], axis=0)
        print(f"{name}: {np.median(runs[:, 0]):.1f} s; --room auto {auto:.2f}, --out {out:.2f}")


def growth(bench: TimingData) -> None:
    """Time commands on one recording, and on one ten times as long.

    The time for a single digit string is printed too, as the start-up time.
    """
    model, folder = options(bench, "mfcc39"), bench.folder
    flags = [f"--{name}={path}" for name, path in model.items()]
    for count in 1, 46, 460:
        said = [bench.far[n % len(bench.far)] for n in range(count)]
        samples = np.concatenate([utterance.read()[0][0] for utterance in said])
        words = [word for utterance in said for word in utterance.words]
        k2remos.export({"a": (samples, RATE, " ".join(words))}, folder / f"joined-{count}")
        many = np.random.default_rng(0).choice(words, (2, 44 * count))
        many[1] = np.where(np.arange(44 * count) % 7, many[0], many[1])
        for side, text in enumerate(many):
            (folder / f"text-{count}-{side}").write_text(f"a {' '.join(text)}\n")
    for line in [
        ["align", "{}", *flags],
        ["decode", "{}", *flags, "--out", folder / "decoded"],
        ["decode", "{}", *flags, "--out", folder / "decoded", "--nbest=10"],
        ["train", "{}", "--aligner", model["model"], "--out", folder / "trained.npz"],
        ["train", "{}", "--out", folder / "trained.npz"],
        ["score", folder / "text-{}-0", folder / "text-{}-1"],
    ]:
        line = [folder / "joined-{}" if part == "{}" else part for part in line]
        start, short, long = (
            command("-m", "k2remos", *(str(part).format(count) for part in line), "-q")
            for count in (1, 46, 460)
        )
        name = " ".join([line[0], *(p for p in line[2:] if str(p).startswith(("--n", "--al")))])
        print(
            f"{name}: {short[0]:.1f} and {long[0]:.1f} s, of which {start[0]:.1f} s are start-up; "
            f"{short[1]:.0f} and {long[1]:.0f} MB"
        )


def joining(bench: TimingData) -> None:
    """Compare the WER of separate utterances, of one recording that joins them, and of a stream.

    The first fold's test speakers follow one another, each as loud as they were recorded.
    """
    apart = sorted(
        (u for u in bench.far if u.id in bench.held_out), key=lambda u: (u.speaker, u.id)
    )
    samples = np.concatenate([utterance.read()[0][0] for utterance in apart])
    said = {"stream": " ".join(word for utterance in apart for word in utterance.words)}
    for name, model in SYSTEMS.items():
        recognizer = k2remos.Recognizer(**options(bench, model))
        separate = k2remos.score(apart, {found.id: found for found in recognizer.decode(apart)})
        [whole] = recognizer.decode({"stream": (samples, RATE)})
        stream, start = recognizer.stream(), time.process_time()
        for chunk in np.array_split(samples, len(samples) // 1600):
            stream.accept(chunk)
        final, cost = stream.finish(), (time.process_time() - start) * RATE / len(samples)
        joined, streamed = (k2remos.score(said, {"stream": each}).wer for each in (whole, final))
        print(
            f"{name}: WER {separate.wer:.1f} apart, {joined:.1f} joined, {streamed:.1f} streamed "
            f"at {cost:.4f} CPU s per s"
        )


def pruning(bench: TimingData) -> None:
    """Measure how much WER each default beam adds, against a search without a beam."""
    for name, model, more in [
        *((name, model, {}) for name, model in SYSTEMS.items()),
        ("LOG-MAP log24", "log24", {"solver": "log-map"}),
        ("conditional log24 3G", "conditional log24", {}),
        ("mfcc39 3G", "mfcc39", {"room": None}),
    ]:
        found = (
            k2remos.decode(bench.far, beam=beam, **options(bench, model) | more)
            for beam in (None, 1e9)
        )
        pruned, full = (k2remos.score(bench.far, each).wer for each in found)
        print(f"{name}: the default beam costs {pruned - full:+.2f} points")


def main() -> None:
    parts = {
        part.__name__: part
        for part in (start_up, cores, lengths, options_cost, growth, joining, pruning)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=parts, nargs="+")
    parser.add_argument("--exp-dir", type=Path, default=Path("exp/benchmark"))
    given = parser.parse_args()
    bench = TimingData(given.data, given.exp_dir)
    for name in given.only or parts:
        parts[name](bench)


if __name__ == "__main__":
    main()
