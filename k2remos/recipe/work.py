"""The functions that the recipe's steps run.

Each takes the file `out` to write, and `on_error` to report failed utterances to.
"""

from itertools import islice
from pathlib import Path
from typing import Any

from lhotse import CutSet
from lhotse.utils import fastcopy

from k2remos.data import read_data
from k2remos.emissions.method import MethodOptions
from k2remos.errors import OnError
from k2remos.evaluation.figures import Example, Recording
from k2remos.evaluation.neural import NeuralRecogniser
from k2remos.evaluation.pocketsphinx import PocketSphinx
from k2remos.features.observation import observe
from k2remos.frontend.offline import enhance_samples
from k2remos.frontend.registry import FRONT_ENDS
from k2remos.frontend.remos import RemosEstimator
from k2remos.io import archive
from k2remos.io.atomic import PathLike, write_lines
from k2remos.io.data import Data
from k2remos.io.manifests import read_manifest, write_manifest
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.recipe.steps import Step
from k2remos.runtime.workers import Workers
from k2remos.workflows.adapt import adapt
from k2remos.workflows.data.score import score
from k2remos.workflows.decode import decode
from k2remos.workflows.enhance import cuts_in, enhance, write_folder
from k2remos.workflows.estimate_room import estimate_room
from k2remos.workflows.train import train


def train_model(out: Path, on_error: OnError, **options: Any) -> None:
    train(on_error=on_error, **options).save(out)


def estimate_room_model(out: Path, on_error: OnError, **options: Any) -> None:
    estimate_room(on_error=on_error, **options).save(out)


def decode_speech(out: Path, on_error: OnError, **options: Any) -> None:
    write_lines(out, map(str, decode(on_error=on_error, **options).values()))


def adapt_model(out: Path, on_error: OnError, **options: Any) -> None:
    adapt(on_error=on_error, **options).save(out)


def enhance_speech(out: Path, on_error: OnError, **options: Any) -> None:
    write_manifest(out, enhance(out=out.with_suffix(""), on_error=on_error, **options))


def apply_front_end(
    out: Path, on_error: OnError, speech: Any, front_end: str, options: dict, is_joined: bool
) -> None:
    """Pass speech through a front end, and write the audio and its manifest.

    Args:
        is_joined: whether each cut holds several utterances. The front end then gets the whole cut,
            without the utterances' boundaries.
    """
    given = {cut.id: cut for cut in read_manifest(Path(speech))} if is_joined else {}
    data = CutSet(given.values()).drop_supervisions() if is_joined else speech
    folder, workers = out.with_suffix(""), Workers(on_error=on_error)
    write_folder(FRONT_ENDS[front_end](**options), read_data(data), folder, workers)
    cuts = (fastcopy(c, supervisions=given.get(c.id, c).supervisions) for c in cuts_in(folder))
    write_manifest(out, cuts)


def decode_with_pocketsphinx(
    out: Path, on_error: OnError, data: Data, model: Step, lm: Any
) -> None:
    peer = PocketSphinx(AcousticModel.load(model).words[1:], lm)
    write_lines(out, Workers(on_error=on_error).map(peer.transcribe, read_data(data)))


def decode_with_neural(out: Path, on_error: OnError, data: Data, peer: NeuralRecogniser) -> None:
    write_lines(out, Workers(on_error=on_error).map(peer.transcribe, read_data(data)))


def show_example(
    out: Path,
    on_error: OnError,
    clean: Data,
    far: Data,
    model: PathLike,
    room: PathLike,
    room_name: str,
) -> None:
    """Save the report's spectrograms, for the one of the first ten utterances with most words."""
    twins = {utterance.id: utterance for utterance in read_data(clean)}
    chosen = max(islice(read_data(far), 10), key=lambda utterance: len(utterance.transcript()))
    remos = RemosEstimator(AcousticModel.load(model), MethodOptions(room=RoomModel.load(room)))
    observation, estimates, _ = remos(chosen)
    panels = observation.log_mel, estimates.clean, estimates.late
    truth = observe(twins[chosen.id], observation.config).log_mel
    seconds = observation.config.frame_seconds
    archive.save(
        Example(
            f"{chosen.id}, {room_name}", " ".join(chosen.transcript()), seconds, *panels, truth
        ),
        out,
    )


def play_example(out: Path, on_error: OnError, far: Data, room_name: str, model: Any) -> None:
    """Save the report's audio example, before and after `enhance`.

    It is the one of the first five utterances that is recognised with the most errors.
    """
    is_neural = isinstance(model, NeuralRecogniser)

    def recognise(data: Data) -> list[str]:
        lines = (
            map(model.transcribe, read_data(data))
            if is_neural
            else map(str, decode(data, model).values())
        )
        return [line.partition(" ")[2] for line in lines]

    def errors(utterance: Utterance) -> int:
        return score([utterance], {utterance.id: recognise([utterance])[0]}).errors

    chosen = max(islice(read_data(far), 5), key=errors)
    samples, rate = chosen.read()
    sounds = samples[0], enhance_samples(samples[0], rate)
    words = tuple(recognise({"1": (sounds[0], rate), "2": (sounds[1], rate)}))
    name = Path(model.model).name if is_neural else "A model of clean speech"
    said = " ".join(chosen.transcript())
    archive.save(Recording(f"{chosen.id}, {room_name}", said, name, rate, sounds, words), out)
