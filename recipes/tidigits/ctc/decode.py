"""Decode test sets with the CTC model.

Each set's folder gets the best hypotheses at several word penalties, as `w0_p<penalty>.txt`. For
rescoring, it also gets `lattices.pt` or, where k2 is missing, the N-best lists `nbest`.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import torch
from lhotse.dataset import K2SpeechRecognitionDataset, SimpleCutSampler
from model import DEVICE, Tdnn, fbank, load_cuts, normalise
from torch import Tensor
from torch.utils.data import DataLoader

try:
    import k2
except ImportError:
    k2 = None

PENALTIES = (-6, -5, -4, -3, -2, -1, 0, 1, 2)  # The extra cost of a word, in nats.
Batch = tuple[list[str], Tensor, Tensor]  # Ids, log-probabilities, and their lengths.
Texts = dict[int, dict[str, list[int]]]  # The best words, by penalty and by id.


@torch.no_grad()
def network_outputs(model: Tdnn, manifest: str) -> Iterator[Batch]:
    dataset = K2SpeechRecognitionDataset(input_strategy=fbank(), return_cuts=True)
    sampler = SimpleCutSampler(load_cuts(manifest), max_duration=30)
    for batch in DataLoader(dataset, sampler=sampler, batch_size=None):
        # The dataset sorts each batch by duration, so the ids must come from the batch.
        ids = [cut.id for cut in batch["supervisions"]["cut"]]
        lengths = batch["supervisions"]["num_frames"].to(DEVICE)
        log_probs, lengths = model(normalise(batch["inputs"].to(DEVICE), lengths), lengths)
        yield ids, log_probs.cpu(), lengths.cpu()


def decode_with_k2(batches: Iterator[Batch], graph: Path, out: Path) -> Texts:
    HLG = k2.create_fsa_vec([k2.Fsa.from_dict(torch.load(graph))])
    texts, by_id = defaultdict(dict), {}
    for ids, log_probs, lengths in batches:
        segments = torch.tensor([[row, 0, n] for row, n in enumerate(lengths)], dtype=torch.int32)
        lattices = k2.intersect_dense_pruned(
            HLG,
            k2.DenseFsaVec(log_probs, segments),
            search_beam=20,
            output_beam=14,
            min_active_states=30,
            max_active_states=10_000,
        )
        by_id |= {key: lattices[row].clone().as_dict() for row, key in enumerate(ids)}
        scores = lattices.scores.clone()
        for penalty in PENALTIES:
            lattices.scores = scores - penalty * (lattices.aux_labels > 0)
            best = k2.shortest_path(lattices, use_double_scores=True)
            for row, key in enumerate(ids):
                texts[penalty][key] = [word for word in best[row].aux_labels.tolist() if word > 0]
    torch.save(by_id, out / "lattices.pt")
    return texts


def beam_search(log_probs: Tensor, beam: int = 40) -> dict[tuple[int, ...], float]:
    """Search the same word loop as the HLG, and return the best word sequences with scores."""
    word_cost = math.log(log_probs.shape[1] - 1)
    active = [(((), 0), 0.0)]  # Pairs of a state, which is (words, last token), and its score.
    for frame in log_probs.tolist():
        reached = defaultdict(lambda: -math.inf)
        for (words, last), score in active:
            for token, log_prob in enumerate(frame):
                is_new = token not in (0, last)
                state = ((*words, token) if is_new else words), token
                reached[state] = max(reached[state], score + log_prob - word_cost * is_new)
        active = sorted(reached.items(), key=lambda item: -item[1])[:beam]
    return {words: score for (words, _), score in reversed(active)}


def decode_without_k2(batches: Iterator[Batch], symbols: list[str], out: Path) -> Texts:
    texts, lines = defaultdict(dict), []
    for ids, log_probs, lengths in batches:
        for key, frames, length in zip(ids, log_probs, lengths, strict=True):
            nbest = beam_search(frames[:length])
            for words, score in nbest.items():
                lines.append(" ".join([key, f"{score:.3f}", *(symbols[word] for word in words)]))
            for penalty in PENALTIES:
                texts[penalty][key] = max(nbest, key=lambda w: nbest[w] - penalty * len(w))
    (out / "nbest").write_text("\n".join(lines) + "\n")
    return texts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cuts", nargs="+", help="the test sets, each as NAME/cuts.jsonl.gz")
    parser.add_argument("--model", type=Path, required=True, help="model.pt from train.py")
    parser.add_argument("--lang", type=Path, required=True, help="the folder from graph.py")
    parser.add_argument("--out", type=Path, required=True, help="gets a folder for each NAME")
    arguments = parser.parse_args()

    symbols = (arguments.lang / "words.txt").read_text().split()[::2]
    model = Tdnn(len(symbols))
    model.load_state_dict(torch.load(arguments.model))
    model.to(DEVICE).eval()
    for manifest in arguments.cuts:
        out = arguments.out / Path(manifest).parent.name
        out.mkdir(parents=True, exist_ok=True)
        batches = network_outputs(model, manifest)
        if k2:
            texts = decode_with_k2(batches, arguments.lang / "HLG.pt", out)
        else:
            print("k2 can't be imported, so a beam search gives N-best lists instead of lattices.")
            (out / "lattices.pt").unlink(missing_ok=True)
            texts = decode_without_k2(batches, symbols, out)
        for penalty, found in texts.items():
            lines = [" ".join([key, *(symbols[word] for word in found[key])]) for key in found]
            (out / f"w0_p{penalty}.txt").write_text("\n".join(lines) + "\n")
        print(f"Decoded {manifest}.")


if __name__ == "__main__":
    main()
