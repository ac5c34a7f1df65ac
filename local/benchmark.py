"""Time k2remos beside other decoders, on AN4's digit strings in the lecture room.

    .venv/bin/python local/benchmark.py DATA [--repeats N] [--only TEXT]

DATA holds an4/, rooms/ and noise/. Each row gives CPU seconds per second of audio on one thread. It
is the median of several runs, which are interleaved with those of the other rows. PocketSphinx's
TIDIGITS model comes from Debian's pocketsphinx-testdata.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import kaldi_decoder
import numpy as np
import pocketsphinx
import soundfile
from bench_data import TimingData, cpu_seconds

import k2remos
from k2remos.emissions.method import spans
from k2remos.features.observation import observe
from k2remos.graphs.k2_fsa import import_k2, to_k2
from k2remos.graphs.openfst import to_openfst

TIDIGITS = Path("/usr/share/pocketsphinx/test/data/tidigits")
KALDI_BEAM = 150
REMOS = "REMOS log24, files to words"


class Row(NamedTuple):
    """One timing.

    Attributes:
        run: does all of the work once.
        peer: the name of the row to compare the time with.
        bar: the highest acceptable ratio of this row's time to the peer's.
    """

    run: Callable[[], Any]
    peer: str = ""
    bar: float | None = None


def pocketsphinx_run(bench: TimingData, folder: Path) -> Callable[[], None]:
    files = {"hmm": "hmm", "dict": "lm/tidigits.dic", "fsg": "lm/tidigits.fsg"}
    decoder = pocketsphinx.Decoder(
        loglevel="FATAL", **{k: str(folder / v) for k, v in files.items()}
    )

    def run() -> None:
        for utterance in bench.far:
            samples = soundfile.read(utterance.source.path, dtype="float32")[0]
            decoder.start_utt()
            decoder.process_raw((samples * 8192).astype("<i2").tobytes(), full_utt=True)
            decoder.end_utt()
            decoder.hyp()

    return run


def ready_scores(bench: TimingData, model: str) -> tuple[Any, list[np.ndarray]]:
    recognizer = k2remos.Recognizer(bench.model(model))
    scores = [matrix for _, matrix in k2remos.loglikes(bench.far, recognizer.model)]
    return recognizer.graph.graph, scores


def kaldi_run(bench: TimingData, model: str) -> Callable[[], None]:
    graph, scores = ready_scores(bench, model)
    fst = to_openfst(graph)
    decoder = kaldi_decoder.FasterDecoder(fst, kaldi_decoder.FasterDecoderOptions(beam=KALDI_BEAM))

    def run(keep_alive: Any = fst) -> None:
        for matrix in scores:
            decoder.decode(kaldi_decoder.DecodableCtc(matrix))
            decoder.get_best_path()

    return run


def k2_run(bench: TimingData) -> Callable[[], None]:
    k2 = import_k2()
    import torch

    graph, scores = ready_scores(bench, "log24")
    fsa = k2.create_fsa_vec([k2.arc_sort(k2.connect(k2.remove_epsilon(to_k2(graph))))])
    dense = [
        k2.DenseFsaVec(
            torch.from_numpy(np.pad(matrix, ((0, 0), (1, 0)), constant_values=-1e9))[None],
            torch.tensor([[0, 0, len(matrix)]], dtype=torch.int32),
        )
        for matrix in scores
    ]

    def run() -> None:
        for each in dense:
            k2.shortest_path(k2.intersect_dense_pruned(fsa, each, KALDI_BEAM, 1, 1, 7000), False)

    return run


def from_features(bench: TimingData, model: str, **options: Any) -> Callable[[], None]:
    """A run that times only scoring and search. The mel frames are computed beforehand."""
    recognizer = k2remos.Recognizer(bench.model(model), **options)
    decoder = recognizer._decoder
    observations = [observe(utterance, recognizer.model.features.mel) for utterance in bench.far]

    def run() -> None:
        for observation in observations:
            frames = spans(len(observation))
            scores = decoder.method.decodables(observation, frames, decoder._first_pass)
            decoder.search().run(scores)

    return run


def from_files(
    bench: TimingData, model: str, noisy: bool = False, **options: Any
) -> Callable[[], Any]:
    recognizer = k2remos.Recognizer(bench.model(model), **options)
    return lambda: list(recognizer.decode(bench.noisy if noisy else bench.far))


def rows(bench: TimingData, tidigits: Path) -> dict[str, Row]:
    files, features = partial(from_files, bench), partial(from_features, bench)
    room, noise = {"room": bench.room}, {"noisy": True, "noise": "leading"}
    variants = {
        "REMOS ff24": files("ff24", **room),
        "LOG-MAP ff24": files("ff24", solver="log-map", **room),
        "Gauss-Hermite REMOS log24": files("log24", **room, **noise),
        "Gauss-Hermite REMOS ff24": files("ff24", **room, **noise),
        "mesh REMOS log24": files("log24", solver="mesh", **room, **noise),
        "IPM log24 3G": files("log24 3G", method="ipm", **noise),
        "SFE mfcc39 3G": files("mfcc39", method="sfe", **noise),
    }
    kaldi = "Kaldi FasterDecoder, scores given"
    return {
        "k2, scores given": Row(k2_run(bench)),
        kaldi: Row(kaldi_run(bench, "mfcc39")),
        "LOG-MAP log24, frames given": Row(features("log24", solver="log-map", **room), kaldi, 1.8),
        "plain mfcc39 3G, frames given": Row(features("mfcc39"), kaldi, 1),
        "conditional log24 3G, frames given": Row(features("conditional log24"), kaldi, 1),
        "conditional mfcc39 3G, frames given": Row(features("conditional mfcc39"), kaldi, 0.9),
        "PocketSphinx": Row(pocketsphinx_run(bench, tidigits)),
        REMOS: Row(files("log24", **room), "PocketSphinx", 0.5),
        "REMOS mfcc39 3G, files to words": Row(files("mfcc39", **room), "PocketSphinx", 0.4),
        **{name: Row(run, REMOS, 5) for name, run in variants.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", default="", help="Time only the rows with this in their names.")
    parser.add_argument("--exp-dir", type=Path, default=Path("exp/benchmark"))
    parser.add_argument("--tidigits-model", type=Path, default=TIDIGITS)
    given = parser.parse_args()
    if not given.tidigits_model.is_dir():
        parser.error(f"no {given.tidigits_model}; install pocketsphinx-testdata")
    bench = TimingData(given.data, given.exp_dir)
    every = rows(bench, given.tidigits_model)
    chosen = [name for name in every if given.only in name]
    table = {
        n: row for n, row in every.items() if n in chosen or any(every[c].peer == n for c in chosen)
    }
    runs = [
        {name: cpu_seconds(row.run) for name, row in table.items()}
        for _ in range(1 + given.repeats)
    ][1:]
    median = {name: statistics.median(run[name] for run in runs) / bench.seconds for name in table}
    for name, (_, peer, bar) in table.items():
        ratio = (
            f"{median[name] / median[peer]:5.2f} of {peer} (bar: {bar})" if peer in median else ""
        )
        print(f"{name:38}{median[name]:9.5f}  {ratio}")


if __name__ == "__main__":
    main()
