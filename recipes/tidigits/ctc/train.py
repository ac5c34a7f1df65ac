"""Train the CTC model on lhotse cuts. With --rirs, it trains on reverberant and noisy speech."""

import argparse
import random
from pathlib import Path

import lhotse
import torch
from lhotse.dataset import K2SpeechRecognitionDataset, SimpleCutSampler
from model import (
    DEVICE,
    MEL_BINS,
    Network,
    count_tokens,
    fbank,
    load_cuts,
    normalise,
    read_words,
    spell,
)
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import DataLoader

import k2remos

BATCH_SIZE = 8
Example = tuple[Tensor, Tensor]  # Normalised features, (frames, mel bins), and their tokens.


def load_examples(arguments: argparse.Namespace, words: list[str]) -> list[Example]:
    """Compute the features of each cut, in `--draws` different rooms and noises.

    They stay in memory, since this network takes less time than its features do. For a large
    corpus, train on the loader's batches directly, and draw anew in each epoch.
    """
    transforms = []
    if arguments.rirs:
        scenes = {"rirs": arguments.rirs, "noise": arguments.noise, "seed": arguments.seed}
        transforms = [
            k2remos.ReverbAndNoise(**scenes, snr=(15, 25), rir_prob=0.85, noise_prob=0.85)
        ]
    dataset = K2SpeechRecognitionDataset(cut_transforms=transforms, input_strategy=fbank())
    examples = []
    for data_dir in arguments.data:
        sampler = SimpleCutSampler(load_cuts(data_dir), max_duration=30)
        loader = DataLoader(dataset, sampler=sampler, batch_size=None)
        for draw in range(arguments.draws):
            for transform in transforms:
                transform.set_epoch(draw)
            for batch in loader:
                lengths, texts = batch["supervisions"]["num_frames"], batch["supervisions"]["text"]
                features = normalise(batch["inputs"], lengths)
                for frames, length, text in zip(features, lengths, texts, strict=True):
                    said = [token for word in text.split() for token in spell(words.index(word))]
                    examples.append((frames[:length].clone(), torch.tensor(said)))
    return examples


def perturb(features: Tensor) -> Tensor:
    """Stretch the features in time and in frequency, and mask parts of them as SpecAugment does."""
    size = round(len(features) * random.uniform(0.8, 1.25)), MEL_BINS + random.randint(-3, 3)
    features = functional.interpolate(features[None, None], size, mode="bilinear")
    features = functional.pad(features, (0, MEL_BINS - size[1], 0, 0), "replicate")[0, 0]
    for axis, widest in (0, 8), (0, 8), (1, 6), (1, 6):
        width = random.randint(0, min(widest, features.shape[axis]))
        features.narrow(axis, random.randint(0, features.shape[axis] - width), width).zero_()
    return features


def draw_batches(examples: list[Example]) -> list[list[Example]]:
    """One epoch's batches, in random order. Each holds utterances of similar length."""
    ranked = sorted(examples, key=lambda example: len(example[0]) * random.uniform(0.7, 1.3))
    batches = [ranked[first : first + BATCH_SIZE] for first in range(0, len(ranked), BATCH_SIZE)]
    return random.sample(batches, len(batches))


def ctc_loss(model: Network, batch: list[Example]) -> Tensor:
    features, targets = [perturb(frames) for frames, _ in batch], [said for _, said in batch]
    lengths = torch.tensor([len(frames) for frames in features], device=DEVICE)
    log_probs, lengths = model(pad_sequence(features, batch_first=True).to(DEVICE), lengths)
    counts = torch.tensor([len(said) for said in targets])
    loss = functional.ctc_loss(
        log_probs.transpose(0, 1),
        torch.cat(targets).to(DEVICE),
        lengths,
        counts,
        reduction="sum",
        zero_infinity=True,
    )
    return loss / counts.sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="+", help="folders that hold cuts.jsonl.gz")
    parser.add_argument("--words", type=Path, required=True, help="the words' symbol table")
    parser.add_argument("--out", type=Path, required=True, help="the folder for model.pt")
    parser.add_argument("--rirs", help="room impulse responses")
    parser.add_argument("--noise", default="white", help="noise recordings, for use with --rirs")
    parser.add_argument("--draws", type=int, default=1, help="rooms and noises for each cut")
    parser.add_argument("--steps", type=int, default=1200, help="the number of updates")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    lhotse.fix_random_seed(arguments.seed)
    torch.set_flush_denormal(True)  # Tiny gradients would slow a CPU down.

    words = read_words(arguments.words)
    examples = load_examples(arguments, words)
    print(f"Training on {len(examples)} examples, on the device {DEVICE}.", flush=True)
    model = Network(count_tokens(words)).to(DEVICE)
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, arguments.steps, pct_start=0.15)
    batches, losses = [], []
    for step in range(1, arguments.steps + 1):
        batches = batches or draw_batches(examples)
        loss = ctc_loss(model, batches.pop())
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        if step % 100 == 0:
            print(f"Step {step}: the loss per token is {sum(losses[-100:]) / 100:.3f}.", flush=True)
    arguments.out.mkdir(parents=True, exist_ok=True)
    torch.save(model.cpu().state_dict(), arguments.out / "model.pt")


if __name__ == "__main__":
    main()
