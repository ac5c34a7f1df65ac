"""What the steps do. Each takes the file to write and where to report failed utterances."""

from pathlib import Path
from typing import Any

from k2remos.adaptation.estimate_room import estimate_room
from k2remos.errors import OnError
from k2remos.io.atomic import write_lines
from k2remos.search.recognizer import decode
from k2remos.training.train import train


def train_model(out: Path, on_error: OnError, **options: Any) -> None:
    train(on_error=on_error, **options).save(out)


def estimate_room_model(out: Path, on_error: OnError, **options: Any) -> None:
    estimate_room(on_error=on_error, **options).save(out)


def decode_speech(out: Path, on_error: OnError, **options: Any) -> None:
    write_lines(out, map(str, decode(on_error=on_error, **options).values()))
