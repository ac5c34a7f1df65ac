"""Time `enhance` beside nara_wpe, and on a clip, short utterances, dry speech and long files.

    .venv/bin/python local/benchmark_enhance.py DATA

DATA holds librispeech/, rooms/ and array/. Each figure covers a whole command, files to files.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
from benchmark_scale import RATE, command
from lhotse import CutSet

import k2remos


def cpu_seconds(*arguments: object) -> float:
    before = os.times()
    command("-m", "k2remos", *arguments)
    return sum(os.times()[2:4]) - sum(before[2:4])


def tutorial_hall(folder: Path) -> Path:
    size = [9, 7, 3]
    absorption, order = pra.inverse_sabine(0.7, size)
    hall = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=order)
    hall.add_source([2, 3, 1.6]).add_microphone([6, 4, 1.2]).compute_rir()
    soundfile.write(folder / "hall.wav", hall.rir[0][0], RATE, "FLOAT")
    return folder / "hall.wav"


def time_calls(said: CutSet, rir: Path, microphones: int) -> None:
    """Time each call of a stream that gets two minutes from one position, in chunks of 20 ms."""
    speech = np.hstack([cut.load_audio() for cut in list(said)[:40]])[:, : 120 * RATE]
    [far] = k2remos.simulate({"all": (speech, RATE)}, rirs=rir, microphones=microphones)
    stream, times = k2remos.EnhancerStream(RATE, microphones), []
    for chunk in np.hsplit(far.load_audio(), 6000):
        start = time.perf_counter()
        stream.accept(chunk)
        times.append(1000 * (time.perf_counter() - start))
    usual = f"mean {np.mean(times):.1f}, 999 in 1,000 under {np.quantile(times, 0.999):.1f}"
    print(f"ms a call with {microphones} microphone(s): {usual}, most {max(times):.1f}", flush=True)


def measure(data: Path, folder: Path) -> None:
    said = k2remos.prepare("librispeech", data / "librispeech", out=folder)["test"]
    far = folder / "far.jsonl"
    k2remos.simulate(said, rirs=data / "rooms/lecture/test", microphones=1, out=far)
    speech = np.concatenate([utterance.read()[0][0] for utterance in k2remos.read_data(far)])
    k2remos.enhance_samples(speech[: 5 * RATE], RATE)  # These two compile the kernels.
    k2remos.EnhancerStream(RATE)
    seconds = len(speech) / RATE
    ours, live, theirs = (
        cpu_seconds(*name.split(), "-q", far, "--out", folder / name) / seconds
        for name in ("enhance", "enhance --live", "dereverberate")
    )
    print(f"CPU s per s of {seconds:.0f} s: enhance {ours:.4f}, live {live:.4f}")
    print(f"of nara_wpe's {theirs:.4f}: {ours / theirs:.2f}, and {live / theirs:.2f}", flush=True)
    for microphones in 1, 4:
        time_calls(said, sorted((data / "array").iterdir())[0], microphones)
    soundfile.write(folder / "clip.wav", speech[: 10 * RATE], RATE)
    files = folder / "clip.wav", "--out", folder / "dry.wav"
    clip = np.median([cpu_seconds("enhance", "-q", *files) for _ in range(5)])
    print(f"a clip of 10 s: {clip:.2f} CPU s")
    demo = k2remos.prepare("demo", out=folder)["test"]
    short = k2remos.simulate(demo, rirs=tutorial_hall(folder))
    for name, cuts in ("short utterances", short), ("dry speech", said):
        k2remos.export(cuts, folder / "data")
        cost = cpu_seconds("enhance", "-q", folder / "data", "--out", folder / "dry")
        print(f"{name}: {cost / sum(cut.duration for cut in cuts):.4f} CPU s per s")
    for minutes in 6, 60:
        soundfile.write(folder / "long.wav", np.resize(speech, minutes * 60 * RATE), RATE, "FLOAT")
        files = folder / "long.wav", "--out", folder / "dry.wav"
        print(
            "{} minutes: {:.1f} s, {:.0f} MB".format(
                minutes, *command("-m", "k2remos", "enhance", "-q", *files)
            )
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    with tempfile.TemporaryDirectory() as temporary:
        measure(parser.parse_args().data, Path(temporary))
