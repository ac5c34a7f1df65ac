"""Breaks down a finished run of the `real-conditions` config, for docs/results.md.

    .venv-plain/bin/python local/expected_gain.py DATA exp/librispeech

It prints the word errors by the C50 and SNR that `enhance` reported, and those of the meetings by
whether another talker spoke at the same time.
"""

import argparse
import ast
import csv
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from k2remos.evaluation.neural import normalised
from k2remos.evaluation.wer import aligned

RECOGNISERS = "Parakeet", "Whisper", "wav2vec2"
# One talker who stands still, at one microphone, with no other speech or music.
CONDITIONS = "rooms", "noise-20", "noise-5", "voices"
C50_BOUND, SNR_BOUNDS = 7, (10, 20)  # In dB.


def table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def recognised(run: Path, system: str, condition: str) -> dict[str, list[tuple[str, str]]]:
    """Each utterance's reference, aligned with what a system recognised, if that system ran."""
    path = run / f"scores/recogs-{system.replace(' ', '-')}-clean-{condition}.txt"
    text = path.read_text() if path.exists() else ""
    lines = [line.partition(":\t") for line in text.splitlines()]
    words = [ast.literal_eval(text.partition("=")[2]) for _, _, text in lines]
    return {
        name: list(aligned(said, heard))
        for (name, _, _), said, heard in zip(lines[::2], words[::2], words[1::2], strict=True)
    }


def kind_of(found: dict[str, str]) -> str:
    """The row of the table that an utterance belongs to, by its line in `report.tsv`."""
    low, high = SNR_BOUNDS
    if float(found["snr_db"]) < low:
        return f"SNR under {low}"
    noise = f"SNR over {high}" if float(found["snr_db"]) >= high else f"SNR {low} to {high}"
    is_clear = not found["c50_db"] or float(found["c50_db"]) >= C50_BOUND
    return f"{noise}, C50 {'over' if is_clear else 'under'} {C50_BOUND}"


def print_by_findings(run: Path, recogniser: str) -> None:
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3, int))
    for condition in CONDITIONS:
        # Only the signature follows the name of a front end that has no options, such as a prior.
        reports = run.glob(f"data/{condition}-enhance-{'?' * 10}/report.tsv")
        report = max(reports, key=lambda path: path.stat().st_mtime)  # Earlier runs leave theirs.
        before, after = (recognised(run, s + recogniser, condition) for s in ("", "enhance + "))
        for found in table(report) if before and after else ():
            errors = [sum(a != b for a, b in own[found["id"]]) for own in (before, after)]
            sums[kind_of(found)] += sum(bool(word) for word, _ in before[found["id"]]), *errors
    for kind, (words, before, after) in sorted(sums.items()):
        print(f"{recogniser}, {kind}: {words} words, {before / words:.1%} to {after / words:.1%}")


def overlaps(words: list[dict[str, str]], reference: list[str]) -> Iterator[bool]:
    """For each word of the normalised reference, whether another talker speaks during it."""
    starts, ends = (np.array([float(word[key]) for word in words]) for key in ("start", "end"))
    talkers = np.array([word["talker"] for word in words])
    during = (starts < ends[:, None]) & (ends > starts[:, None]) & (talkers != talkers[:, None])
    timed = [
        (part, is_overlapped)
        for word, is_overlapped in zip(words, during.any(axis=1), strict=True)
        for part in normalised(word["word"])
    ]
    flags, is_overlapped = (flag for _, flag in timed), False
    for ours, theirs in aligned(reference, [part for part, _ in timed]):
        is_overlapped = next(flags) if theirs else is_overlapped
        if ours:
            yield is_overlapped


def print_by_overlap(data: Path, run: Path, system: str) -> None:
    words, missed = table(data / "meetings/words.tsv"), defaultdict(list)
    for name, pairs in recognised(run, system, "meetings").items():
        said = [pair for pair in pairs if pair[0]]
        flags = overlaps([w for w in words if w["recording"] == name], [word for word, _ in said])
        for (word, heard), is_overlapped in zip(said, flags, strict=True):
            missed["overlapped" if is_overlapped else "alone"].append(word != heard)
    for kind, own in sorted(missed.items()):
        print(f"{system}, meetings, {kind}: {np.mean(own):.1%} of {len(own)} words missed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("run", type=Path)
    given = parser.parse_args()
    for recogniser in RECOGNISERS:
        for front_end in "", "enhance + ", "live + ":
            print_by_overlap(given.data, given.run, front_end + recogniser)
        print_by_findings(given.run, recogniser)
