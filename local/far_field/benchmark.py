"""Prints the word errors of Whisper and wav2vec 2.0 in real conditions, after each front end.

    python -m local.far_field.benchmark DATA HOME [--part tune] [--release DIR]

It needs the extra `whisper`, transformers with a current torch, and FFmpeg's program. DATA holds
the folders of docs/recipe.md. HOME keeps all audio and texts: a second run does what is missing.
"""

import argparse
import operator
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial, reduce
from pathlib import Path

import k2remos
from k2remos.errors import stop
from k2remos.evaluation.deepfilternet import deepfilternet
from k2remos.evaluation.wer import Score
from k2remos.evaluation.whisper import DEFAULT_MODEL, Whisper, normalised
from k2remos.io.text import read_rows
from k2remos.io.utterance import FileSource, Utterance
from k2remos.runtime.version import code_version
from k2remos.workflows.common.filtering import filtered
from local.far_field.beamformer import wpe_and_mvdr
from local.far_field.conditions import CONDITIONS, Bench
from local.far_field.online_wpe import online_wpe
from local.far_field.wav2vec2 import Wav2Vec2

FRONT_ENDS = "unprocessed", "peer", "release", "enhance"
LIVE = {"live": 0.128} | {f"live-{ms}": ms / 1000 for ms in (48, 80, 200, 500)}
LIVE_PEERS = {"online-wpe": online_wpe, "deepfilternet": partial(deepfilternet, most_attenuation=3)}
RECOGNISERS = "whisper", "wav2vec2"
_LANGUAGES, _MULTILINGUAL = ("de", "fr"), "openai/whisper-base"
_POOLED = ("noise-5", "music"), ("sway", "walk"), ("array-directional", "array-diffuse"), _LANGUAGES


def processed(given: Path, front_end: str, release: Path | None) -> Path:
    """`given` is HOME/data/CONDITION. The peer is WPE, and for an array a beamformer after it."""
    if front_end == "unprocessed":
        return given
    name = f"{front_end}-{code_version()[:10]}" if front_end in ("enhance", *LIVE) else front_end
    out = given.parents[1] / name / given.name
    if (out / "wav.scp").exists():
        return out
    if front_end == "release":
        command = sys.executable, "-m", "k2remos", "enhance", "-q", given, "--out", out
        subprocess.run(command, cwd=release, env=os.environ | {"PYTHONPATH": "."}, check=True)
    elif front_end == "enhance":
        k2remos.enhance(given, out=out)
    elif front_end in LIVE:
        k2remos.enhance(given, out=out, live=True, latency=LIVE[front_end])
    elif front_end in LIVE_PEERS:
        filtered(LIVE_PEERS[front_end], given, out, stop)
    elif given.name.startswith("array"):
        filtered(wpe_and_mvdr, given, out, stop)
    else:
        k2remos.dereverberate(given, out=out)
    return out


def turns_of(folder: Path, given: Path) -> Iterator[Utterance]:
    """With normalised transcripts. A long recording is cut apart for the recognisers."""
    utterances = list(k2remos.read_data(folder))
    if (given / "turns").exists():
        paths, utterances = {each.id: each.source.path for each in utterances}, []
        for row in read_rows(given / "turns"):
            recording, start, end, speaker, *words = row.fields
            source = FileSource(paths[recording], float(start), float(end))
            utterances.append(Utterance(row.key, source, tuple(words), speaker))
    return (replace(each, words=normalised(" ".join(each.transcript()))) for each in utterances)


@cache
def recogniser(name: str, language: str, home: Path) -> Whisper | Wav2Vec2:
    if name == "wav2vec2":
        return Wav2Vec2(home / name)
    return Whisper(DEFAULT_MODEL if language == "en" else _MULTILINGUAL, home / name, language)


def errors(bench: Bench, condition: str, folder: Path, name: str) -> Score:
    said = list(turns_of(folder, bench.data_dir(condition)))
    own = recogniser(name, condition if condition in _LANGUAGES else "en", bench.home)
    return k2remos.score(said, {each.id: own.transcribe(each).split()[1:] for each in said})


def show(title: str, scores: dict[str, Score]) -> None:
    cells = [f"{name} {score.wer:.1f}" for name, score in scores.items()]
    ours = scores.get("live") or scores.get("enhance")
    for name, other in scores.items() if ours else ():
        if other is not ours:
            low, high = ours.difference(other)
            share = ours.errors / max(other.errors, 1)
            cells.append(f"{share:.2f} of {name} [{low:+.1f}, {high:+.1f}]")
    print(f"{title}, {next(iter(scores.values())).words} words: {'; '.join(cells)}", flush=True)


def main(arguments: argparse.Namespace) -> None:
    home = arguments.home.absolute() / arguments.part
    bench = Bench(arguments.data.absolute(), home, arguments.part, Wav2Vec2(home / "wav2vec2"))
    front_ends = [name for name in arguments.front_ends if name != "release" or arguments.release]
    for name in arguments.recognisers:
        found = {}
        for condition in arguments.conditions:
            if name == "whisper" or condition not in _LANGUAGES:
                given = bench.data_dir(condition)
                folders = {f: processed(given, f, arguments.release) for f in front_ends}
                found[condition] = {
                    f: errors(bench, condition, at, name) for f, at in folders.items()
                }
                show(f"{name}, {condition}", found[condition])
        for pool in (pool for pool in _POOLED if found.keys() >= set(pool)):
            pooled = {
                f: reduce(operator.add, (found[each][f] for each in pool)) for f in front_ends
            }
            show(f"{name}, {' and '.join(pool)}", pooled)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("home", type=Path)
    parser.add_argument("--part", choices=["test", "tune"], default="test")
    parser.add_argument("--release", type=Path, help="A checkout whose `enhance` is a baseline.")
    for flag, usual, more in (
        ("conditions", CONDITIONS, ()),
        ("front-ends", FRONT_ENDS, (*LIVE, *LIVE_PEERS)),
        ("recognisers", RECOGNISERS, ()),
    ):
        parser.add_argument(f"--{flag}", nargs="+", choices=[*usual, *more], default=list(usual))
    main(parser.parse_args())
