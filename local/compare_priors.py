"""Compare the kinds of speech prior by Whisper's errors on half of LibriSpeech's tuning part.

    .venv/bin/python local/compare_priors.py DATA EXP_DIR [--whisper NAME_OR_FOLDER]

DATA holds librispeech/, rooms/ and noise/. The priors are REMOS, the network, and both together.
REMOS gets a phone model trained on train-clean-5 with PocketSphinx's dictionary, and estimates the
room blindly.
"""

import argparse
import re
from pathlib import Path

import numpy as np
import pocketsphinx

import k2remos
from k2remos.enhancement.ctf.one_room import Kernels
from k2remos.enhancement.ctf.passes import Psds
from k2remos.evaluation.neural import normalised
from k2remos.evaluation.whisper import DEFAULT_MODEL, Whisper
from k2remos.frontend.offline import Offline
from k2remos.frontend.priors import shipped_prior
from k2remos.frontend.remos import RemosEstimator
from k2remos.io.atomic import write_lines
from k2remos.rooms.blind import resolve_rooms
from k2remos.runtime.workers import Workers
from k2remos.workflows.common.options import room_and_noise

TRAINING_UTTERANCES = 300  # About an hour.


class Both:
    """A PSD estimator that combines REMOS's prior with the network's.

    The first pass gets the geometric mean of their speech PSDs, and the second only the network's.
    """

    def __init__(self, remos, network):
        self._remos, self._network = remos, network

    def estimate(self):
        speech, noise = self._network.estimate()
        return Psds(np.sqrt(speech * self._remos.estimate()[0]) if self._remos else speech, noise)

    def update(self, dry):
        self._remos = None
        self._network.update(dry)


def phone_model(cuts, folder):
    if not (folder / "model.npz").exists():
        lines = Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")).read_text()
        lexicon = {
            line.split()[0]: line for line in lines.splitlines() if not re.search(r"\(", line)
        }
        known = [cut for cut in cuts if {*cut.supervisions[0].text.split()} <= lexicon.keys()]
        chosen = known[:: len(known) // TRAINING_UTTERANCES]
        words = {word for cut in chosen for word in cut.supervisions[0].text.split()}
        write_lines(folder / "lexicon.txt", (lexicon[word] for word in sorted(words)))
        k2remos.train(chosen, lexicon=folder / "lexicon.txt", mixtures=3).save(folder / "model.npz")
    return k2remos.AcousticModel.load(folder / "model.npz")


def priors(remos, utterance):
    network, found = shipped_prior, remos(utterance)
    return {
        "REMOS": found.prior,
        "network": network,
        "both": lambda *segment: Both(found.prior(*segment), network(*segment)),
    }


def compare(data, folder, recognizer):
    parts = k2remos.prepare("librispeech", data / "librispeech", out=folder, subset="tune")
    model, whisper = phone_model(parts["train"], folder), Whisper(recognizer, folder / "whisper")
    tested = list(parts["test"])[::2]
    said = {cut.id: normalised(cut.supervisions[0].text) for cut in tested}
    conditions = {"lecture": (None, None), "lab": (data / "noise", 20)}
    for room, (noise, snr) in conditions.items():
        rirs = data / "rooms" / room / "train"
        far = k2remos.simulate(tested, rirs=rirs, noise=noise, snr=snr, microphones=1)
        blind = room_and_noise(model, "auto", noise and "leading")
        utterances, options = resolve_rooms(
            k2remos.read_data(far), model, blind, Workers(), sort=False
        )
        remos, found = RemosEstimator(model, options), {}
        for utterance in utterances:
            dry = {
                name: Offline(Kernels(p)).enhanced(utterance)
                for name, p in priors(remos, utterance).items()
            }
            for name, speech in ({"unprocessed": utterance} | dry).items():
                found.setdefault(name, {})[utterance.id] = whisper.transcribe(speech).split()[1:]
        for name, words in found.items():
            print(f"{room}, SNR {snr}, {name}: {k2remos.score(said, words)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("exp_dir", type=Path)
    parser.add_argument("--whisper", default=DEFAULT_MODEL)
    compare(*vars(parser.parse_args()).values())
