"""Write the CTC model's words.txt, and build its decoding graph HLG.pt with k2."""

import argparse
import math
from pathlib import Path

import lhotse
import torch

try:
    import k2
except ImportError:
    k2 = None


def build_hlg(words: int) -> "k2.Fsa":
    """Compose the CTC topology H, the lexicon L and the grammar G. Words are numbered from 1."""
    labels = range(1, words + 1)
    # L spells each word with one token, which has the word's own number. G is a free word loop.
    lexicon = [f"0 0 {word} {word} 0" for word in labels] + ["0 1 -1 -1 0", "1"]
    grammar = [f"0 0 {word} {word} {-math.log(words)}" for word in labels] + ["0 1 -1 -1 0", "1"]
    L, G = (k2.Fsa.from_str("\n".join(arcs), acceptor=False) for arcs in (lexicon, grammar))
    LG = k2.connect(k2.compose(k2.arc_sort(L), k2.arc_sort(G)))
    return k2.arc_sort(k2.connect(k2.compose(k2.ctc_topo(words), k2.arc_sort(LG))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cuts", help="the manifest of the training speech")
    parser.add_argument("--out", type=Path, required=True, help="the folder to write")
    arguments = parser.parse_args()

    texts = [each.text for cut in lhotse.load_manifest(arguments.cuts) for each in cut.supervisions]
    words = sorted({word for text in texts for word in text.split()})
    arguments.out.mkdir(parents=True, exist_ok=True)
    table = [f"{word} {label}\n" for label, word in enumerate(["<eps>", *words])]
    (arguments.out / "words.txt").write_text("".join(table))
    if k2:
        torch.save(build_hlg(len(words)).as_dict(), arguments.out / "HLG.pt")
    else:
        print("k2 can't be imported, so there is no HLG.pt. decode.py will use a beam search.")


if __name__ == "__main__":
    main()
