"""Build the CTC model's decoding graph HLG.pt with k2, and put its words.txt beside it."""

import argparse
import math
import shutil
from pathlib import Path

import torch
from model import count_tokens, read_words, spell

try:
    import k2
except ImportError:
    k2 = None


def transducer(arcs: list[tuple[int, int, int, int, float]]) -> "k2.Fsa":
    """Make a transducer of (source, target, label, word, score), whose paths end in state 0."""
    final = 1 + max(arc[0] for arc in arcs)
    lines = [" ".join(map(str, arc)) for arc in sorted([*arcs, (0, final, -1, -1, 0)])]
    return k2.arc_sort(k2.Fsa.from_str("\n".join([*lines, str(final)]), acceptor=False))


def build_hlg(words: list[str]) -> "k2.Fsa":
    """Compose the CTC topology H, the lexicon L, and a grammar G that is a free word loop."""
    labels, lexicon = range(1, len(words)), []
    for word in labels:
        tokens = spell(word)
        states = [0, *tokens[:-1], 0]  # A state inside a word has the number of the last token.
        lexicon += [
            (states[n], states[n + 1], token, 0 if n else word, 0) for n, token in enumerate(tokens)
        ]
    L = transducer(lexicon)
    G = transducer([(0, 0, word, word, -math.log(len(labels))) for word in labels])
    LG = k2.arc_sort(k2.connect(k2.compose(L, G)))
    return k2.arc_sort(k2.connect(k2.compose(k2.ctc_topo(count_tokens(words) - 1), LG)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", type=Path, help="the words' symbol table")
    parser.add_argument("--out", type=Path, required=True, help="the folder to write")
    arguments = parser.parse_args()

    arguments.out.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(arguments.words, arguments.out / "words.txt")
    if k2:
        torch.save(build_hlg(read_words(arguments.words)).as_dict(), arguments.out / "HLG.pt")
    else:
        (arguments.out / "HLG.pt").unlink(missing_ok=True)
        print(
            "Warning: k2 is missing, so the CTC models are decoded by a beam search, without HLG."
        )


if __name__ == "__main__":
    main()
