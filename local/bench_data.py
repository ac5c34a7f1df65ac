"""The speech, models and timer that the benchmarks share. Files are made once, and kept."""

import math
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import k2remos

MODELS = {
    "log24": {"features": "log24"},
    "log24 3G": {"features": "log24", "mixtures": 3},
    "ff24": {"features": "ff24"},
    "conditional log24": {"features": "log24", "mixtures": 3, "condition": "past"},
    "conditional mfcc39": {"features": "mfcc39", "mixtures": 3, "condition": "past"},
}


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


class TimingData:
    """AN4's digit strings in the lecture room, and models of the first fold's training speakers.

    Attributes:
        far, noisy: all 204 digit strings in the room, without noise and with babble.
        held_out: the ids of the first fold's test utterances, which the models were not trained on.
    """

    def __init__(self, data: Path, folder: Path) -> None:
        self._data, self.folder, rirs = data, folder, data / "rooms/lecture"
        parts = k2remos.prepare("an4", data / "an4", out=folder)
        self.train, self.held_out = parts["fold0_train"], {cut.id for cut in parts["fold0_test"]}
        everything = [cut for fold in range(4) for cut in parts[f"fold{fold}_test"]]
        self.seconds = sum(cut.duration for cut in everything)
        babble = {"noise": data / "noise/bar-crowd.mp3", "snr": 10}
        self.reverberant = self._simulated("train", self.train, rirs=rirs / "train")
        self.far = self._simulated("test", everything, rirs=rirs / "test")
        self.noisy = self._simulated("noisy", everything, rirs=rirs / "test", **babble)
        self.room = self._kept(
            "room.npz",
            lambda path: k2remos.estimate_room(
                self.train, self.model("mfcc39"), rirs=rirs / "train"
            ).save(path),
        )

    def model(self, name: str) -> Path:
        def train(path: Path) -> None:
            if name == "mfcc39":
                k2remos.train(self.train, mixtures=3).save(path)
                return
            data = self.reverberant if "condition" in MODELS[name] else self.train
            k2remos.train(
                data, clean=self.train, aligner=self.model("mfcc39"), **MODELS[name]
            ).save(path)

        return self._kept(f"{name}.npz", train)

    def read_speech(self) -> dict[str, Path]:
        """The files for decoding 40 utterances of LibriSpeech in the lecture room.

        They are a phone model trained on 200 other utterances, a unigram language model, a room
        model and the data dir.
        """
        import pocketsphinx

        rirs, corpus = self._data / "rooms/lecture", self._data / "librispeech"
        train = sorted(
            k2remos.read_data(k2remos.prepare("librispeech", corpus, out=self.folder)["train"]),
            key=lambda u: u.id,
        )[::7][:200]
        said = list(k2remos.read_data(self.folder / "librispeech_cuts_test.jsonl.gz"))[::3]
        lexicon = Path(pocketsphinx.get_model_path(), "en-us/cmudict-en-us.dict")
        counts = Counter(word.lower() for utterance in said for word in utterance.words)
        small = self.folder / "read.dict"
        wanted = counts.keys() | {word.lower() for utterance in train for word in utterance.words}
        rows = lexicon.read_text().splitlines()
        small.write_text("".join(f"{r}\n" for r in rows if r.split()[0].split("(")[0] in wanted))
        grams = [f"{math.log10(n / counts.total()):.3f} {word}" for word, n in counts.items()]
        arpa = ["\\data\\", f"ngram 1={len(grams) + 1}", "\\1-grams:", "-1 </s>", *grams, "\\end\\"]
        model = self._kept(
            "phones.npz", lambda path: k2remos.train(train, lexicon=small, mixtures=3).save(path)
        )
        return {
            "model": model,
            "lm": self._kept("read.arpa", lambda path: path.write_text("\n".join(arpa))),
            "room": self._kept(
                "read-room.npz",
                lambda path: k2remos.estimate_room(train, model, rirs=rirs / "train").save(path),
            ),
            "data": self._kept(
                "read",
                lambda path: k2remos.export(
                    k2remos.simulate(said, rirs=rirs / "test", microphones=1), path
                ),
            ),
        }

    def _simulated(self, name: str, cuts: object, **options: object) -> list:
        path = self._kept(
            f"{name}.jsonl", lambda out: k2remos.simulate(cuts, out=out, microphones=1, **options)
        )
        return list(k2remos.read_data(path))

    def _kept(self, name: str, make: Callable[[Path], object]) -> Path:
        if not (self.folder / name).exists():
            make(self.folder / name)
        return self.folder / name
