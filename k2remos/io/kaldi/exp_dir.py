"""Read a GMM system's experiment folder, as Kaldi's training scripts leave it."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

from k2remos.errors import InputError, require
from k2remos.io.graph_files.symbols import Symbols, read_symbols
from k2remos.io.kaldi.fbank_settings import parsed_value
from k2remos.io.kaldi.objects import Reader, reading
from k2remos.io.kaldi.transitions import Transitions, read_transitions
from k2remos.io.text import read_text
from k2remos.runtime.arrays import Array

logger = logging.getLogger(__name__)

USE_ENHANCE = "decode with Kaldi itself, after `k2remos enhance`"
_NO_GMMS = {"<Nnet3>": "an nnet3", "<Nnet>": "an nnet2", "<SGMM>": "an SGMM"}
_NO_SPEECH = re.compile(r"(sil|sp|spn|nsn|lau|noise|<?oov>?)(_[BEIS])?", re.IGNORECASE)


class Gmm(NamedTuple):
    """One pdf's mixture. `weight` is (components,), and the others are (components, dimensions)."""

    weight: Array
    mean: Array
    variance: Array


def is_present(path: Path) -> bool:
    """Whether an optional file exists. A broken symbolic link raises an error.

    Kaldi's scripts link many files, and copying a folder can break those links.
    """
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path}: is a link to {path.readlink()}, which is missing")
    return path.exists()


def read_model(folder: Path) -> tuple[Transitions, list[Gmm]]:
    """Read the speaker-independent model: `final.alimdl` if there is one, or else `final.mdl`."""
    require(folder.is_dir(), f"{folder}: no such folder; give the one that holds final.mdl")
    require(not (folder / "final.nnet").exists(), f"{folder}: is an nnet1 system; {USE_ENHANCE}")
    require(not (folder / "final.fmpe").exists(), f"{folder}: has fMMI features; {USE_ENHANCE}")
    path = folder / "final.alimdl"
    if is_present(path):
        logger.info("%s is speaker-adapted, so its final.alimdl is taken.", folder)
    else:
        path = folder / "final.mdl"
    with reading(path, "a Kaldi GMM model") as reader:
        transitions = read_transitions(reader)
        kind = _NO_GMMS.get(reader.peek())
        require(kind is None, f"{path}: is {kind} model, and only GMMs are imported; {USE_ENHANCE}")
        reader.expect("<DIMENSION>")
        dimensions = reader.integer()
        reader.expect("<NUMPDFS>")
        gmms = [_gmm(reader, dimensions) for _ in range(reader.integer())]
    require(
        path.name == "final.alimdl" or not _is_adapted(folder),
        f"{folder}: is speaker-adapted (fMLLR), and lacks final.alimdl; {USE_ENHANCE}",
    )
    return transitions, gmms


def _is_adapted(folder: Path) -> bool:
    """Whether the system was trained with speaker transforms (fMLLR).

    Discriminative training keeps the transforms in another folder, but its logs name them.
    """
    logs = sorted(folder.glob("log/acc.*.log"))[-1:]
    in_logs = any(b"transform-feats --utt2spk" in path.read_bytes() for path in logs)
    return in_logs or any(folder.glob("trans.[0-9]*")) or any(folder.glob("raw_trans.[0-9]*"))


def _gmm(reader: Reader, dimensions: int) -> Gmm:
    reader.expect("<DiagGMM>")
    parts = {}
    while (token := reader.token()) != "</DiagGMM>":
        parts[token] = reader.array()
    weight, precision = parts["<WEIGHTS>"][0], parts["<INV_VARS>"]
    shape = len(weight), dimensions
    require(precision.shape == parts["<MEANS_INVVARS>"].shape == shape, "a GMM has a wrong size")
    require(len(weight) and (precision > 0).all(), "a GMM's variances aren't positive")
    return Gmm(weight, parts["<MEANS_INVVARS>"] / precision, 1 / precision)


def read_options(path: Path, defaults: dict[str, int | bool]) -> list:
    """Read an optional file such as `cmvn_opts`. Return its values in the order of `defaults`."""
    values = dict(defaults)
    for option in read_text(path).split() if is_present(path) else ():
        name, _, text = option.removeprefix("--").replace("_", "-").partition("=")
        require(name in defaults, f"{path}: {option} isn't supported; {USE_ENHANCE}")
        value = parsed_value(text.lower(), defaults[name])
        if type(value) is not type(defaults[name]):
            raise InputError(f"{path}: {option} has a value of the wrong type")
        values[name] = value
    return list(values.values())


def find_graph(folder: Path) -> Path | None:
    """Find `graph/HCLG.fst`, or else the HCLG of the only `graph*` folder that has one."""
    graphs = (each / "HCLG.fst" for each in sorted(folder.glob("graph*")))
    found = list(filter(is_present, graphs))
    return found[0] if len(found) == 1 or folder / "graph/HCLG.fst" in found[:1] else None


def read_phones(folder: Path, graph: Path | None) -> Symbols:
    """Read `phones.txt` from the system's folder or the graph's. Empty if neither has it."""
    paths = [folder / "phones.txt", *([graph.with_name("phones.txt")] if graph else [])]
    return next((read_symbols(path) for path in paths if is_present(path)), {})


def silence_phones(phones: Symbols, graph: Path | None) -> list[int]:
    """The ids of the silence phones.

    They come from the graph's `phones/silence.csl`, or else from their usual names. If neither
    gives any, phone 1 is taken.
    """
    listed = graph and graph.parent / "phones/silence.csl"
    if listed and is_present(listed):
        return list(map(int, re.findall(r"\d+", read_text(listed))))
    return [label for label, name in phones.items() if _NO_SPEECH.fullmatch(name)] or [1]
