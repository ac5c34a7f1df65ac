"""Store a front end's log-mel estimate in its output folder, for both lhotse and Kaldi."""

import numpy as np
from lhotse import Features
from lhotse.utils import compute_num_frames

from k2remos.features.config import MelConfig
from k2remos.features.precomputed import edge_frames, kaldi_options
from k2remos.io.atomic import PARTIAL_PREFIX, replacing, write_lines
from k2remos.io.audio.output import Written
from k2remos.io.journal import Done
from k2remos.io.kaldi.export import Named
from k2remos.io.kaldi.table_writers import Destination, matrix_writer
from k2remos.io.output_dir import OutputDir
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Frames

_KALDI_SCALE = 32768  # Kaldi computes features from samples in the range of int16.
# A hidden folder that holds each utterance's frames until `feats.ark` is written.
_KALDI_FRAMES = f"{PARTIAL_PREFIX}frames"


def with_features(
    done: Done, folder: OutputDir, named: Named, log_mel: Frames, audio: Written, mel: MelConfig
) -> Done:
    """Store an utterance's features, at the level of its written audio, and add them to `done`."""
    log_mel, seconds = log_mel + np.log(np.float32(audio.gain**2)), audio.length / audio.rate
    count = compute_num_frames(seconds, mel.frame_seconds, audio.rate)
    shape = count, mel.channels, mel.frame_seconds, audio.rate, 0.0, seconds
    location = "numpy_files", "features", f"{named.name}.npy"
    features = Features("k2remos-enhanced", *shape, *location, named.utterance.id, 0)
    # lhotse expects frames at the edges too.
    with_edges = log_mel.take(np.arange(count) - edge_frames(mel), axis=0, mode="clip")
    files = {f"features/{named.name}.npy": with_edges, f"{_KALDI_FRAMES}/{named.name}.npy": log_mel}
    for name, matrix in files.items():
        with replacing(folder.staging / name) as temporary:
            np.save(temporary, matrix)
    facts = {"cut": {"features": features.to_dict()}, "kaldi_frames": list(files)[-1]}
    return done._replace(files=[*done.files, *files], facts=done.facts | facts)


def write_feature_tables(
    folder: OutputDir, finished: list[tuple[Utterance, Done]], mel: MelConfig
) -> None:
    """Write `feats.ark`, `feats.scp` and `conf/fbank.conf`, and point the cuts at `features/`."""
    home = folder.staging
    table = Destination(
        home / "feats.ark", home / "feats.scp", listed_as=folder.final / "feats.ark"
    )
    with matrix_writer(table) as write:
        for utterance, done in finished:
            done.facts["cut"]["features"]["storage_path"] = str(folder.final / "features")
            log_mel = np.load(home / done.facts["kaldi_frames"])
            write(utterance.id, log_mel + np.float32(2 * np.log(_KALDI_SCALE)))
    conf = kaldi_options(mel) | {"dither": "0"}
    write_lines(home / "conf/fbank.conf", (f"--{key}={value}" for key, value in conf.items()))
