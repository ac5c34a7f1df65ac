"""Times `TorchEnhancer` and `enhance --device`, beside the kernels and nara_wpe's torch form.

    .venv-plain/bin/python local/benchmark_torch.py DATA [--device cuda] [--hours 2] [--nj 1 8]

DATA holds librispeech/ and rooms/. The clips are 10 s of read speech in the lecture room, with
white noise at 20 dB. Speeds are in times real time, by the wall clock.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import torch
from nara_wpe.torch_wpe import wpe_v6

import k2remos

RATE, SECONDS = 16_000, 10


def far_clips(data: Path) -> np.ndarray:
    said = np.hstack([each.read()[0][0] for each in k2remos.read_data(data / "librispeech/test")])
    size = SECONDS * RATE
    clips = {str(at): (said[at : at + size], RATE) for at in range(0, len(said) - size, size)}
    rirs = data / "rooms/lecture/test"
    far = k2remos.simulate(clips, rirs=rirs, microphones=1, noise="white", snr=20)
    return np.vstack([cut.load_audio() for cut in far])


def speed(work: Callable[[], object], clips: int) -> str:
    """The median of five runs, after one that compiles the kernels."""
    times = []
    for _ in range(6):
        start = time.perf_counter()
        work()
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return f"{clips * SECONDS / np.median(times[1:]):,.0f}"


def wpe(audio: torch.Tensor) -> torch.Tensor:
    """nara_wpe with 30 taps, from audio to audio."""
    window = torch.hann_window(512, device=audio.device)
    spectra = torch.stft(audio, 512, 128, window=window, return_complex=True)
    dry = wpe_v6(spectra.flatten(0, 1)[:, None], taps=30, delay=3)
    return torch.istft(dry.reshape(spectra.shape), 512, 128, window=window)


def time_batches(clips: np.ndarray, device: str) -> None:
    works = {
        "TorchEnhancer": k2remos.TorchEnhancer().to(device),
        "TorchEnhancer, large prior": k2remos.TorchEnhancer("large").to(device),
        "nara_wpe": wpe,
    }
    for name, work in works.items():
        for size in (1,) if device == "cpu" else (1, 16, 128):
            audio = torch.tensor(np.resize(clips, (size, clips.shape[1])), device=device)
            found = f"{name}, batch of {size}: {speed(partial(work, audio), size)}"
            if audio.is_cuda:
                found += f", in {torch.cuda.max_memory_allocated(device) / 1e9:.1f} GB"
                torch.cuda.reset_peak_memory_stats(device)
            print(found, flush=True)
    for prior in None, "large":
        work = partial(k2remos.enhance_samples, clips[0], RATE, prior=prior)
        print(f"enhance_samples on one core, {prior or 'default'} prior: {speed(work, 1)}")


def time_commands(clips: np.ndarray, device: str, hours: float, jobs: list[int]) -> None:
    """Time whole commands from files to files, with their start-up."""
    count = round(hours * 3600 / SECONDS)
    with tempfile.TemporaryDirectory() as temporary:
        (far := Path(temporary, "far")).mkdir()
        for index in range(count):
            soundfile.write(far / f"{index}.wav", clips[index % len(clips)], RATE)
        for nj in jobs:
            for prior in [], ["--prior", "large"]:
                options = ["--device", device, "--nj", str(nj), *prior]
                command = [sys.executable, "-m", "k2remos", "enhance", "-q", far, *options]
                start = time.perf_counter()
                subprocess.run([*command, "--out", Path(temporary, "-".join(options))], check=True)
                ratio = count * SECONDS / (time.perf_counter() - start)
                print(f"enhance {' '.join(options)}: {ratio:,.0f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--hours", type=float, default=2, help="of audio for the commands")
    parser.add_argument("--nj", type=int, nargs="*", default=[1, 8])
    given = parser.parse_args()
    torch.set_num_threads(1)
    audio = far_clips(given.data)
    time_batches(audio, given.device)
    time_commands(audio, given.device, given.hours, given.nj)
