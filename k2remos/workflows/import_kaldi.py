"""`import_kaldi`: convert a GMM system that Kaldi trained into a k2remos model."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from k2remos.data import read_data
from k2remos.errors import InputError, OnError, ignore, require, require_known, stop
from k2remos.features.kaldi_check import ENOUGH_FRAMES
from k2remos.features.kaldi_mfcc import KaldiFeatures, delta_matrix
from k2remos.features.precomputed import mel_config
from k2remos.graphs.hclg import to_keep
from k2remos.graphs.source import GraphSource
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data
from k2remos.io.kaldi import exp_dir as kaldi
from k2remos.io.kaldi.fbank_settings import read_mfcc_settings
from k2remos.io.kaldi.objects import read_matrix
from k2remos.io.shard import unique
from k2remos.io.utterance import Utterance
from k2remos.models.densities import Mixtures
from k2remos.models.kaldi import WEIGHTLESS, KaldiModel
from k2remos.runtime.seeds import draw
from k2remos.runtime.workers import Workers
from k2remos.training.imported.aligner import KaldiAligner
from k2remos.training.imported.statics import with_statics

_MOST_UTTERANCES, _CHECKED_UTTERANCES = 2000, 20


def import_kaldi(
    exp_dir: PathLike,
    conf: PathLike,
    *,
    data: Data | None = None,
    graph: PathLike | None = None,
    words: PathLike | None = None,
    cmvn: Literal["speaker", "utterance"] = "speaker",
    nj: int = 1,
    on_error: OnError = stop,
) -> KaldiModel:
    """Read a GMM system that Kaldi trained: monophones or tied states, with deltas or LDA.

    Args:
        exp_dir: the folder with `final.mdl`, and any `cmvn_opts`, `delta_opts`, `splice_opts`,
            `final.mat` and `phones.txt`.
        conf: the file that `compute-mfcc-feats` ran with.
        data: clean speech, transcribed or not, to fit REMOS's static Gaussians to and to check the
            features on. Without it, each later call with a `room` enhances its own speech and fits
            the static Gaussians to that.
        graph: the `HCLG.fst` to store in the model. By default the one in `exp_dir/graph*`.
        words: the graph's symbol table, if it is not `words.txt` beside the graph.
        cmvn: whether a speaker's utterances share their mean, as in Kaldi's recipes.
        nj: how many processes share the work. Results don't depend on it.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        A `KaldiModel`.

    Example:
        >>> system = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf")
        >>> found = k2remos.decode("data/test", system)
    """
    require_known(cmvn, ("speaker", "utterance"), "CMVN")
    folder = Path(exp_dir)
    transitions, gmms = kaldi.read_model(folder)
    density = _padded(gmms)
    features = _features(folder, conf, cmvn, density.mean.shape[2])
    path = kaldi.find_graph(folder) if graph is None else Path(graph)
    require(path or words is None, f"{folder}: has no graph for --words; give --graph")
    phones = kaldi.read_phones(folder, path)
    firsts = tuple(label for label, name in phones.items() if name.endswith(("_B", "_S")))
    try:
        model = KaldiModel(
            features, transitions, density, tuple(kaldi.silence_phones(phones, path)), firsts
        )
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    found = None if path is None else GraphSource(path, words=words).open_hclg(model)
    model = replace(model, graph=to_keep(found) if found else None)
    if data is None:
        return model
    speech = draw(unique(read_data(data)), _MOST_UTTERANCES, 0)
    if fault := _misfit(model, speech):
        raise InputError(f"{folder} with {conf}: {fault}")
    workers = Workers(nj, None, on_error)
    return with_statics(KaldiAligner(model, found, speech, workers), speech, workers)


def _misfit(model: KaldiModel, speech: list[Utterance]) -> str | None:
    heard = Workers(on_error=ignore).map(model.features.powers, speech[:_CHECKED_UTTERANCES])
    cepstra = [model.features.cepstra(powers) for powers in heard if powers.has_speech]
    return model.misfit(cepstra) if sum(map(len, cepstra)) >= ENOUGH_FRAMES else None


def _padded(gmms: list[kaldi.Gmm]) -> Mixtures:
    most = max(len(gmm.weight) for gmm in gmms)
    weights = [np.pad(gmm.weight, (0, most - len(gmm.weight))).clip(WEIGHTLESS) for gmm in gmms]
    rows = [[part.take(range(most), axis=0, mode="clip") for part in gmm[1:]] for gmm in gmms]
    return Mixtures(np.array(weights), *np.swapaxes(rows, 0, 1))


def _features(
    folder: Path, conf: PathLike, cmvn: Literal["speaker", "utterance"], dimensions: int
) -> KaldiFeatures:
    bank, mfcc = read_mfcc_settings(conf)
    means, variances = kaldi.read_options(
        folder / "cmvn_opts", {"norm-means": True, "norm-vars": False}
    )
    if kaldi.is_present(folder / "final.mat"):
        sides = kaldi.read_options(folder / "splice_opts", {"left-context": 4, "right-context": 4})
        matrix, frames = read_matrix(folder / "final.mat"), sum(sides) + 1
        needed = matrix.shape[1] // frames
        if matrix.shape[1] == frames * mfcc.num_ceps:
            matrix, needed = np.pad(matrix, ((0, 0), (0, 1))), mfcc.num_ceps
        elif matrix.shape[1] == frames * mfcc.num_ceps + 1:
            needed = mfcc.num_ceps
    else:
        order, window = kaldi.read_options(
            folder / "delta_opts", {"delta-order": 2, "delta-window": 2}
        )
        require(0 <= order <= 10 and 0 < window <= 100, f"{folder / 'delta_opts'}: out of range")
        sides, needed = [order * window] * 2, dimensions // (order + 1)
        matrix = delta_matrix(mfcc.num_ceps, order, window)
    pitch = f"The rest may be pitch, which isn't imported: {kaldi.USE_ENHANCE}"
    require(
        needed == mfcc.num_ceps,
        f"{folder}: the model takes {needed} values per frame, and {conf} gives {mfcc.num_ceps}. "
        + (pitch if 0 < needed - mfcc.num_ceps <= 4 else "Is that the system's conf file?"),
    )
    try:
        return KaldiFeatures(mel_config(bank), mfcc, cmvn, means, variances, tuple(sides), matrix)
    except InputError as error:
        raise InputError(f"{folder} with {conf}: {error}") from None
