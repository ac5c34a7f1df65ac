"""Time one Baum-Welch iteration beside one of kaldi-hmm-gmm, on the same model and graphs.

    .venv/bin/python local/benchmark_training.py DATA

Kaldi's iteration is a Viterbi alignment and the accumulation of its statistics. kaldi-hmm-gmm
accepts only the graphs of an older kaldifst. So this script installs that version into the
experiment folder, and runs Kaldi in a separate process.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import pickle
import statistics
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from bench_data import TimingData, cpu_seconds


def median_seconds(run: Callable[[], object]) -> float:
    return statistics.median([cpu_seconds(run) for _ in range(6)][1:])


def kaldi_pass() -> None:
    import kaldi_hmm_gmm as kaldi  # It hangs when it is imported after kaldifst.
    import kaldifst

    mixtures, speech = pickle.load(sys.stdin.buffer)
    model = kaldi.AmDiagGmm()
    for weight, mean, variance in zip(*mixtures, strict=True):
        gmm = kaldi.DiagGmm(*mean.shape)
        gmm.set_weights(weight)
        gmm.set_invvars_and_means(1 / variance, mean)
        gmm.compute_gconsts()
        model.add_pdf(gmm)
    speech = [(features, kaldifst.compile(text)) for features, text in speech]

    def run() -> None:
        sums = kaldi.AccumAmDiagGmm()
        sums.init(model, kaldi.GmmUpdateFlags.kGmmAll)
        for features, graph in speech:
            scores = kaldi.DecodableAmDiagGmmUnmapped(model, features)
            found = kaldi.align_utterance_wrapper(
                kaldi.AlignConfig(100, 400), "", 1, graph, scores, 0, 0, 0, 0, 0
            )
            for frame, label in zip(features, found[5], strict=True):
                sums.accumulate_for_gmm(model, frame, label - 1, 1)

    print(median_seconds(run))


def main() -> None:
    import k2remos
    from k2remos.graphs.build import training_graph, transition_scores
    from k2remos.runtime.workers import Workers
    from k2remos.training.aligner import _example
    from k2remos.training.baum_welch import one_pass
    from k2remos.training.spool import Spool

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--exp-dir", type=Path, default=Path("exp/benchmark"))
    given = parser.parse_args()
    bench = TimingData(given.data, given.exp_dir)
    model, utterances = (
        k2remos.AcousticModel.load(bench.model("mfcc39")),
        list(k2remos.read_data(bench.train)),
    )
    examples = [_example(model.hmm, model.features, utterance) for utterance in utterances]
    spool, density = Spool(examples), model.density
    ours = median_seconds(lambda: one_pass(model.hmm, density, spool, Workers()))

    def as_text(words: tuple[str, ...]) -> str:
        graph = training_graph(model.hmm, words)
        arcs = zip(*graph.columns[:4], -transition_scores(graph, model.hmm.self_loop), strict=True)
        finals = [(state, -score) for state, score in enumerate(graph.final) if score > -1e30]
        return "\n".join(" ".join(map(str, line)) for line in (*arcs, *finals))

    older = given.exp_dir / "kaldifst"
    if not older.exists():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", older, "kaldifst==1.7.17"], check=True)
    speech = [(e.features, as_text(u.words)) for e, u in zip(examples, utterances, strict=True)]
    task = pickle.dumps(((density.weight, density.mean, density.variance), speech))
    child = {"input": task, "env": os.environ | {"PYTHONPATH": str(older)}}
    theirs = float(subprocess.check_output([sys.executable, __file__, "--kaldi"], **child))
    print(f"one pass: {ours:.3f} s; kaldi-hmm-gmm: {theirs:.3f} s; ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    kaldi_pass() if sys.argv[1:] == ["--kaldi"] else main()
