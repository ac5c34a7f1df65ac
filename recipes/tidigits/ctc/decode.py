"""Decode test sets with the CTC model.

Each set's output folder gets:
  text                      the best words
  penalties/<penalty>.txt   the best words at other word penalties, for tuning
  lattices.pt or nbest      lattices or, without k2, N-best lists; their scores have no penalty
"""

import argparse
import math
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import torch
from lhotse.dataset import K2SpeechRecognitionDataset, SimpleCutSampler
from model import DEVICE, Network, count_tokens, fbank, load_cuts, normalise, read_words, spell
from torch import Tensor
from torch.utils.data import DataLoader

try:
    import k2
except ImportError:
    k2 = None

PENALTIES = range(-10, 5)  # The extra cost of a word, in nats.
Batch = tuple[list[str], Tensor, Tensor]  # Ids, log-probabilities, and their lengths.
Texts = dict[float, dict[str, Sequence[int]]]  # The best words, by penalty and by id.


@torch.no_grad()
def network_outputs(model: Network, data_dir: Path) -> Iterator[Batch]:
    dataset = K2SpeechRecognitionDataset(input_strategy=fbank(), return_cuts=True)
    sampler = SimpleCutSampler(load_cuts(data_dir), max_duration=30)
    for batch in DataLoader(dataset, sampler=sampler, batch_size=None):
        # The dataset sorts each batch by duration, so the ids must come from the batch.
        ids = [cut.id for cut in batch["supervisions"]["cut"]]
        lengths = batch["supervisions"]["num_frames"].to(DEVICE)
        log_probs, lengths = model(normalise(batch["inputs"].to(DEVICE), lengths), lengths)
        yield ids, log_probs.cpu(), lengths.cpu()


def decode_with_k2(
    batches: Iterable[Batch], graph: Path, penalties: Iterable[float], out: Path
) -> Texts:
    HLG = k2.create_fsa_vec([k2.Fsa.from_dict(torch.load(graph))])
    texts, by_id = {penalty: {} for penalty in penalties}, {}
    for ids, log_probs, lengths in batches:
        segments = torch.tensor([[row, 0, n] for row, n in enumerate(lengths)], dtype=torch.int32)
        lattices = k2.intersect_dense_pruned(
            HLG,
            k2.DenseFsaVec(log_probs, segments),
            search_beam=30,
            output_beam=16,
            min_active_states=100,
            max_active_states=10_000,
        )
        by_id |= {key: lattices[row].clone().as_dict() for row, key in enumerate(ids)}
        scores = lattices.scores.clone()
        for penalty, found in texts.items():
            lattices.scores = scores - penalty * (lattices.aux_labels > 0)
            best = k2.shortest_path(lattices, use_double_scores=True)
            for row, key in enumerate(ids):
                found[key] = [word for word in best[row].aux_labels.tolist() if word > 0]
    torch.save(by_id, out / "lattices.pt")
    return texts


def beam_search(log_probs: Tensor, words: int, beam: int = 100) -> dict[tuple[int, ...], float]:
    """Search the same word loop as the HLG, and return the best word sequences with scores."""
    # A state holds the words so far, the last word's tokens still to come, and the last label.
    active, spellings = {((), (), 0): 0.0}, [tuple(spell(word + 1)) for word in range(words)]
    for left, frame in zip(reversed(range(len(log_probs))), log_probs.tolist(), strict=True):
        reached = defaultdict(lambda: -math.inf)
        for (said, to_come, last), score in active.items():
            moves = [((said, to_come, 0), score), ((said, to_come, last), score)]
            if to_come:
                moves += [((said, to_come[1:], to_come[0]), score)]
            else:
                moves += [
                    (((*said, word), tokens[1:], tokens[0]), score - math.log(words))
                    for word, tokens in enumerate(spellings, 1)
                    if tokens[0] != last
                ]
            for state, total in moves:
                if len(state[1]) <= left:  # The word can still be finished.
                    reached[state] = max(reached[state], total + frame[state[2]])
        active = dict(sorted(reached.items(), key=lambda item: -item[1])[:beam])
    return {said: score for (said, _, _), score in reversed(active.items())}


def decode_without_k2(
    batches: Iterable[Batch], words: list[str], penalties: Iterable[float], out: Path
) -> Texts:
    texts, lines = {penalty: {} for penalty in penalties}, []
    for ids, log_probs, lengths in batches:
        for key, frames, length in zip(ids, log_probs, lengths, strict=True):
            nbest = beam_search(frames[:length], len(words) - 1)
            lines += [line(f"{key} {score:.3f}", said, words) for said, score in nbest.items()]
            for penalty, found in texts.items():
                found[key] = max(nbest, key=lambda said: nbest[said] - penalty * len(said))
    (out / "nbest").write_text("".join(lines), "utf-8")
    return texts


def line(start: str, said: Sequence[int], words: list[str]) -> str:
    return " ".join([start, *(words[word] for word in said)]) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path, nargs="+", help="folders that hold cuts.jsonl.gz")
    parser.add_argument("--model", type=Path, required=True, help="model.pt from train.py")
    parser.add_argument("--lang", type=Path, required=True, help="the folder from graph.py")
    parser.add_argument("--word-penalty", type=float, default=0, help="a word's cost, in nats")
    parser.add_argument("--out", type=Path, required=True, help="gets a folder for each test set")
    arguments = parser.parse_args()

    words, graph = read_words(arguments.lang / "words.txt"), arguments.lang / "HLG.pt"
    penalties = [*PENALTIES, arguments.word_penalty]
    model = Network(count_tokens(words))
    model.load_state_dict(torch.load(arguments.model))
    model.to(DEVICE).eval()
    for data_dir in arguments.data:
        batches, out = network_outputs(model, data_dir), arguments.out / data_dir.name
        shutil.rmtree(out, ignore_errors=True)
        (out / "penalties").mkdir(parents=True)
        if k2 and graph.exists():
            texts = decode_with_k2(batches, graph, penalties, out)
        else:
            print("There is no k2 or no HLG, so a beam search gives N-best lists, and no lattices.")
            texts = decode_without_k2(batches, words, penalties, out)
        for penalty, found in texts.items():
            text = "".join(line(key, found[key], words) for key in sorted(found))
            (out / "penalties" / f"{penalty:g}.txt").write_text(text, "utf-8")
        shutil.copyfile(out / "penalties" / f"{arguments.word_penalty:g}.txt", out / "text")
        print(f"Decoded {data_dir}.")


if __name__ == "__main__":
    main()
