"""Rescore PocketSphinx's N-best lists for the benchmark's digit strings in the lecture room.

PocketSphinx uses its own English model, with a language model of equally likely digits. Our models
are trained for each fold on the other speakers, with the room's training positions.
"""

import argparse
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import kaldialign
import lhotse
import numpy as np
import pocketsphinx

import k2remos
from k2remos.corpora.an4 import FOLDS
from k2remos.corpora.common import DIGITS
from k2remos.io.atomic import write_lines
from k2remos.io.nbest import Alternative, read_nbest
from k2remos.workflows.rescore import rescore

RATE, NBEST = 16_000, 50
SCORE_SHIFT = 1024  # PocketSphinx divides its log-scores by this.
PATHS = 2000  # How many of its paths to read. Most repeat the words of a better one.


def digit_decoder() -> pocketsphinx.Decoder:
    share = -math.log10(len(DIGITS) + 1)
    lines = ["\\data\\", f"ngram 1={len(DIGITS) + 2}", "", "\\1-grams:", "-99 <s>"]
    lines += [*(f"{share:.4f} {word}" for word in ("</s>", *DIGITS)), "", "\\end\\", ""]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "digits.arpa").write_text("\n".join(lines))
        return pocketsphinx.Decoder(lm=str(path), samprate=RATE, loglevel="FATAL")


def nbest(decoder: pocketsphinx.Decoder, samples: np.ndarray, n: int) -> Iterator[Alternative]:
    """Yield PocketSphinx's N-best list. Its own answer comes first, with the list's best score."""
    decoder.start_utt()
    scaled = samples * (2**14 / np.abs(samples).max())
    decoder.process_raw(scaled.astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    answer = decoder.hyp().hypstr if decoder.hyp() else ""
    scores: dict[str, float] = {}
    for path in filter(None, islice(decoder.nbest() or (), PATHS)):
        score = SCORE_SHIFT * math.log(path.score)
        scores[path.hypstr] = max(score, scores.get(path.hypstr, score))
    yield Alternative(tuple(answer.split()), max(scores.values(), default=0.0))
    scores.pop(answer, None)
    for text in sorted(scores, key=lambda text: -scores[text])[: n - 1]:
        yield Alternative(tuple(text.split()), scores[text])


def write_lists(path: Path, cuts: lhotse.CutSet) -> None:
    decoder = digit_decoder()
    found = ((cut.id, nbest(decoder, cut.load_audio()[0], NBEST)) for cut in cuts)
    write_lines(path, (entry.line(key) for key, entries in found for entry in entries))


def systems(clean: lhotse.CutSet, rirs: Path) -> dict[str, dict]:
    model, heard = k2remos.train(clean, mixtures=3), k2remos.simulate(clean, rirs=rirs)
    options = {"features": "log24", "mixtures": 3, "condition": "past", "aligner": model}
    room = k2remos.estimate_room(clean, model, rirs=rirs)
    return {
        "mfcc39 3G, clean": {"model": model},
        "conditional log24 3G, matched": {"model": k2remos.train(heard, clean=clean, **options)},
        "REMOS mfcc39 3G, clean": {"model": model, "room": room},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="The folder with an4/ and rooms/.")
    parser.add_argument("exp_dir", type=Path, help="Keeps the N-best lists for the next run.")
    arguments = parser.parse_args()
    room, tests = arguments.data / "rooms/lecture", []
    parts = k2remos.prepare("an4", arguments.data / "an4", out=arguments.exp_dir)
    found: dict[str, dict] = defaultdict(dict)
    for fold in range(FOLDS):
        test = k2remos.simulate(parts[f"fold{fold}_test"], rirs=room / "test", microphones=1)
        tests.append(test)
        if not (path := arguments.exp_dir / f"nbest{fold}").exists():
            write_lists(path, test)
        said = {cut.id: cut.supervisions[0].text.split() for cut in test}
        for key, entries in read_nbest(path, said).items():
            found["PocketSphinx alone"][key] = entries[0].words
            errors = [kaldialign.edit_distance(said[key], words)["total"] for words, _ in entries]
            found["the best of each list"][key] = entries[np.argmin(errors)].words
        for name, options in systems(parts[f"fold{fold}_train"], room / "train").items():
            found[name] |= rescore(test, path, **options)
    first_pass = k2remos.score(tests, found["PocketSphinx alone"])
    print("| ranking | WER, % | change, 95 % interval |\n|---|---|---|")
    for name, hypotheses in found.items():
        result = k2remos.score(tests, hypotheses)
        low, high = result.difference(first_pass)
        print(f"| {name} | {result.wer:.1f} | {low:.1f} to {high:.1f} |")


if __name__ == "__main__":
    main()
