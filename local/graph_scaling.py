"""Measure whether the search's cost depends on the active tokens or on the size of the graph.

The script decodes the same utterances with generated graphs of growing size, and with a few limits
on the tokens. It prints the search's CPU time, and its peak memory without the graph.
"""

import argparse
import time
import tracemalloc
from itertools import islice

import numpy as np

import k2remos
from k2remos.emissions.decodable import DecodableMatrix
from k2remos.graphs.graph import Graph
from k2remos.search.search import Pruning, Search
from k2remos.workflows.loglikes import loglikes

PHONES_PER_WORD, SUCCESSORS, STATES_PER_PHONE = 4, 8, 3


def word_network(arcs: int, pdfs: int) -> Graph:
    """Generate a graph of about `arcs` arcs: words of random phones, with random successors."""
    random, length = np.random.default_rng(0), PHONES_PER_WORD * STATES_PER_PHONE
    words = -(-arcs // (2 * length - 1 + SUCCESSORS))
    phones = random.integers(pdfs // STATES_PER_PHONE, size=(words, PHONES_PER_WORD, 1))
    label = 1 + (STATES_PER_PHONE * phones + np.arange(STATES_PER_PHONE)).ravel()
    state = np.arange(words * length).reshape(words, length)
    follower = random.integers(words, size=words * SUCCESSORS)
    source = np.r_[state.ravel(), state[:, :-1].ravel(), state[:, -1].repeat(SUCCESSORS)]
    target = np.r_[state.ravel(), state[:, 1:].ravel(), state[follower, 0]]
    word = np.r_[np.zeros(len(source) - len(follower), int), follower + 1]
    score = np.log(np.where(word, 0.5 / SUCCESSORS, 0.5))
    return Graph.of([source, target, label[target], word, score], np.zeros(state.size))


def measure(graph: Graph, pruning: Pruning, matrices: list[np.ndarray]) -> tuple[float, ...]:
    """The mean number of tokens, microseconds per frame, and peak megabytes."""
    tokens = []
    for matrix in matrices:
        search = Search(graph, pruning)
        for frame in range(len(matrix)):
            search.advance(DecodableMatrix(matrix[frame : frame + 1]))
            tokens.append(len(search.active))
    started = time.process_time()
    for matrix in matrices:
        Search(graph, pruning).run([DecodableMatrix(matrix)])
    seconds = time.process_time() - started
    tracemalloc.start()
    Search(graph, pruning).run([DecodableMatrix(max(matrices, key=len))])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return float(np.mean(tokens)), 1e6 * seconds / len(tokens), peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--model", required=True, help="A model of phones.")
    parser.add_argument("--utterances", type=int, default=20)
    arguments = parser.parse_args()
    model = k2remos.AcousticModel.load(arguments.model)
    scored = islice(loglikes(arguments.data, model), arguments.utterances)
    matrices = [matrix for _, matrix in scored]
    print("| arcs | max_active | mean tokens | µs per frame | ns per token | search memory, MB |")
    print("|---|---|---|---|---|---|")
    for max_active in 300, 3000:
        for arcs in 10**5, 10**6, 10**7:
            graph = word_network(arcs, model.hmm.pdfs)
            tokens, micros, peak = measure(graph, Pruning(max_active=max_active), matrices)
            figures = f"{tokens:.0f} | {micros:.0f} | {1000 * micros / tokens:.0f} | {peak:.1f}"
            print(f"| {len(graph.label):,} | {max_active} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
