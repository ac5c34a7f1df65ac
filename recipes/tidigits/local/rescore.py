"""Rescore a recogniser's lattices with a k2remos model, at a grid of weights and word penalties.

Each test set's folder gets the best hypotheses of each setting, as `w<weight>_p<penalty>.txt`.
"""

import argparse
import itertools
from pathlib import Path

import k2remos

WEIGHTS = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3)
PENALTIES = (-6, -5, -4, -3, -2, -1, 0, 1, 2)  # The extra cost of a word, in nats.


def best_words(found: k2remos.Hypothesis, weight: float, penalty: float) -> tuple[str, ...]:
    def total(entry) -> float:
        both = (1 - weight) * entry.first_pass_score + weight * entry.model_score
        return both - penalty * len(entry.words)

    return max(found.rescored, key=total).words


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cuts", nargs="+", help="the test sets, each as NAME/cuts.jsonl.gz")
    parser.add_argument("--first-pass", type=Path, required=True, help="has NAME/lattices.pt")
    parser.add_argument("--words", required=True, help="the lattices' symbol table")
    parser.add_argument("--model", required=True, help="a k2remos model of the same words")
    parser.add_argument("--remos", action="store_true", help="estimate each set's room blindly")
    parser.add_argument("--out", type=Path, required=True, help="gets a folder for each NAME")
    arguments = parser.parse_args()

    model = k2remos.AcousticModel.load(arguments.model)
    for cuts in arguments.cuts:
        name = Path(cuts).parent.name
        hypotheses = arguments.first_pass / name / "lattices.pt"
        if not hypotheses.exists():  # Without k2, the first pass writes N-best lists.
            hypotheses = hypotheses.with_name("nbest")
        remos = {"room": "auto", "noise": "leading"} if arguments.remos else {}
        found = k2remos.rescore(cuts, hypotheses, model, words=arguments.words, nbest=20, **remos)
        (arguments.out / name).mkdir(parents=True, exist_ok=True)
        for weight, penalty in itertools.product(WEIGHTS, PENALTIES):
            lines = [" ".join([key, *best_words(found[key], weight, penalty)]) for key in found]
            (arguments.out / name / f"w{weight}_p{penalty}.txt").write_text("\n".join(lines) + "\n")
        print(f"Rescored {cuts}.")


if __name__ == "__main__":
    main()
