"""Test speech that was recorded in a room, and needs no simulation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from k2remos.data import read_data
from k2remos.errors import require
from k2remos.io.audio.folders import find_audio
from k2remos.io.kaldi.data_dir import is_kaldi_dir
from k2remos.io.text import read_table
from k2remos.io.utterance import Utterance
from k2remos.recipe.steps import Given


@dataclass(frozen=True)
class Recorded:
    """Iterates over the transcribed utterances in a folder.

    The folder is a Kaldi data dir, or has audio files and a `text` whose ids are the files' names.
    """

    folder: Given

    def __iter__(self) -> Iterator[Utterance]:
        home = Path(self.folder)
        if is_kaldi_dir(home):
            yield from read_data(home)
            return
        text = read_table(home / "text")
        speakers = read_table(home / "utt2spk") if (home / "utt2spk").exists() else {}
        for utterance in read_data(find_audio(home)):
            key = utterance.id
            require(key in text, f"{home / 'text'}: has no line for {key}")
            speaker = speakers[key].value if key in speakers else None
            yield replace(utterance, words=text[key].fields, speaker=speaker)
