"""PocketSphinx with its own English model, unchanged: a recogniser to test `enhance` with."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.text import read_text
from k2remos.io.utterance import Utterance

_RATE = 16_000


class PocketSphinx:
    """Decodes with the ARPA model `lm`, or else a loop of the `words` that it can pronounce."""

    def __init__(self, words: Sequence[str], lm: PathLike | None = None) -> None:
        try:
            import pocketsphinx
        except ImportError:
            raise InputError(
                "this config compares with PocketSphinx: pip install pocketsphinx"
            ) from None
        self._decoder = decoder = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
        known = [word for word in map(str.lower, words) if decoder.lookup_word(word)]
        require(known, "PocketSphinx's dictionary has none of the corpus's words")
        if lm is None:
            arcs = [(source, 1, 1 / len(known), word) for source in (0, 1) for word in known]
            decoder.add_fsg("task", decoder.create_fsg("task", 0, 1, arcs))
        else:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "lower-case.arpa")
                path.write_text(read_text(lm).lower(), "utf-8")
                decoder.add_lm_file("task", str(path))
        decoder.activate_search("task")

    def transcribe(self, utterance: Utterance) -> str:
        """Recognise an utterance, and return a line of Kaldi's `text`."""
        samples = utterance.read(_RATE)[0][0]
        scaled = samples * (2**14 / max(np.abs(samples).max(), 1e-9))
        self._decoder.reinit_feat()  # Reset the noise estimate of earlier utterances.
        self._decoder.start_utt()
        self._decoder.process_raw(scaled.astype("<i2").tobytes(), full_utt=True)
        self._decoder.end_utt()
        best = self._decoder.hyp()
        return f"{utterance.id} {best.hypstr if best else ''}"
