"""`enhance --model`: REMOS gives the prior, and a folder gets its estimate as features too."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from lhotse import Features
from lhotse.utils import compute_num_frames

from k2remos.emissions.method import MethodOptions
from k2remos.enhancement.passes import Prior
from k2remos.features.config import MelConfig
from k2remos.features.precomputed import edge_frames, kaldi_options
from k2remos.integration.remos_prior import RemosEstimator
from k2remos.integration.utterances import enhanced
from k2remos.io.atomic import PARTIAL_PREFIX, PathLike, replacing, write_lines
from k2remos.io.audio.output import Written
from k2remos.io.journal import Done
from k2remos.io.kaldi.export import Named, each_written
from k2remos.io.kaldi.table_writers import Destination, matrix_writer
from k2remos.io.output_dir import OutputDir, output_dir
from k2remos.io.shard import job_of, with_whole
from k2remos.io.signature import signature
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.rooms.blind import resolve_rooms
from k2remos.runtime.workers import Workers
from k2remos.workflows.common.enhanced_dir import FRONT_END, checked
from k2remos.workflows.common.options import Model, Noise, Room, clean_model, room_and_noise
from k2remos.workflows.enhancing.to_folder import write_tables, write_utterance

_KALDI_SCALE = 32768
_KALDI_FRAMES = f"{PARTIAL_PREFIX}frames"


class RemosChoice(NamedTuple):
    model: AcousticModel
    options: MethodOptions

    @staticmethod
    def of(model: Model, room: Room, noise: Noise) -> "RemosChoice":
        acoustic = clean_model(model)
        return RemosChoice(acoustic, room_and_noise(acoustic, room, noise))

    def ready_for(
        self, utterances: Iterable[Utterance], workers: Workers
    ) -> tuple[Iterator[Utterance], RemosEstimator]:
        """The utterances again, and REMOS with their rooms."""
        utterances, options = resolve_rooms(utterances, self.model, self.options, workers)
        return utterances, RemosEstimator(self.model, options)

    def prior_for(self, utterance: Utterance, workers: Workers) -> Prior:
        return self.ready_for([utterance], workers)[1](utterance).prior


def write_folder(
    utterances: Iterable[Utterance], choice: RemosChoice, out: PathLike, workers: Workers
) -> None:
    with output_dir(out, FRONT_END, job_of(utterances)) as folder:
        utterances, settings = checked(utterances, workers, folder), (choice, "")
        if choice.options.blind:  # Then each result depends on all of the speech.
            utterances, _, whole = with_whole(utterances)
            settings = choice, signature([(each, each.speaker) for each in whole])
        utterances, remos = choice.ready_for(utterances, workers)
        work, home = partial(_audio_and_features, remos, folder), folder.staging
        finished = list(each_written(work, utterances, settings, workers, folder, "Enhancing"))
        table = Destination(
            home / "feats.ark", home / "feats.scp", listed_as=folder.final / "feats.ark"
        )
        with matrix_writer(table) as write:
            for utterance, done in finished:
                done.facts["cut"]["features"]["storage_path"] = str(folder.final / "features")
                log_mel = np.load(home / done.files[2])
                write(utterance.id, log_mel + np.float32(2 * np.log(_KALDI_SCALE)))
        conf = kaldi_options(choice.model.features.mel) | {"dither": "0"}
        write_lines(home / "conf/fbank.conf", (f"--{key}={value}" for key, value in conf.items()))
        write_tables(folder, finished)


def _audio_and_features(remos: RemosEstimator, folder: OutputDir, named: Named) -> Done:
    found = remos(named.utterance)
    done = write_utterance(folder, Named(enhanced(named.utterance, found.prior), named.name))
    written = Written(done.facts["shape"][1], done.facts["rate"], done.facts["gain"])
    mel = found.observation.config
    log_mel = found.estimates.clean + np.log(found.observation.level * np.float32(written.gain**2))
    features = _described(named, written, mel)
    done.facts["cut"] = {"features": features.to_dict()}
    # lhotse expects frames at the edges too. Kaldi's wait out of sight until their table is made.
    frames = np.arange(features.num_frames) - edge_frames(mel)
    stored = {"features": log_mel.take(frames, axis=0, mode="clip"), _KALDI_FRAMES: log_mel}
    for below, matrix in stored.items():
        done.files.append(f"{below}/{named.name}.npy")
        with replacing(folder.staging / done.files[-1]) as temporary:
            np.save(temporary, matrix)
    return done


def _described(named: Named, written: Written, mel: MelConfig) -> Features:
    seconds = written.length / written.rate
    count = compute_num_frames(seconds, mel.frame_seconds, written.rate)
    shape = count, mel.channels, mel.frame_seconds, written.rate, 0.0, seconds
    place = "numpy_files", "features", f"{named.name}.npy"
    return Features("k2remos-enhanced", *shape, *place, named.utterance.id, 0)
