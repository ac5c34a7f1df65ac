"""Fit the weights of the VAD's vowel test (k2remos/features/vad.py), beside the shipped ones.

    .venv/bin/python -m local.fit_vad [DATA] [--utterances N] [--seed S]

DATA holds librispeech/, survey/ and rooms/, and defaults to $K2REMOS_DATA. The fit is a logistic
regression of words against pauses, on clips of `train-clean-5` in the rooms of `survey`. The
comparison is on clips of `tune` at the train positions of `rooms`. No file is changed.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.optimize
import scipy.special

import k2remos
from k2remos.data import read_responses
from k2remos.features import vad
from k2remos.features.filterbank import mel_power
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import draw, generator
from k2remos.simulation.noise import car, white
from k2remos.simulation.rirs import Rir, load_rir
from k2remos.simulation.screening import impulse_responses

MEL = k2remos.MelConfig()
PAUSE_DB, PAUSE_SECONDS = 25, 0.4  # A pause stays this far below the loud frames, for this long.
WORD_SECONDS, LONG_SECONDS, SNR_DB = (0.3, 0.6), (1.0, 2.0), (0, 10)  # Ranges to draw from.
HELD_OUT_COPIES = 10  # `tune` is small, so each clip is drawn with several rooms and noises.


class Weights(NamedTuple):
    """The weights of four cues, relative to that of voicing, and the vowel test's two thresholds.

    `vowel_of_a_word` is the threshold for a clip that is short enough to be one trimmed word.
    """

    ripple: float
    rise: float
    top_rise: float
    tilt: float
    vowel: float
    vowel_of_a_word: float


SHIPPED = Weights(
    vad._PER_RIPPLE,
    vad._PER_RISE,
    vad._PER_TOP_RISE,
    vad._PER_TILT,
    vad._VOWEL,
    vad._VOWEL_OF_A_WORD,
)


class Clip(NamedTuple):
    """What the VAD measures in one clip.

    Attributes:
        is_word: the label: true for a word, and false for a pause.
        short: whether the VAD takes the clip for a single trimmed word.
        sure: whether the rise above the background is enough by itself to make the clip speech.
        cues: for each frame that gets the vowel test, the voicing and then the four cues of
            `Weights`, (frames, 5). A clip that is sure, or rises too little, has no such frame.
    """

    is_word: bool
    short: bool
    sure: bool
    cues: Array

    def passes(self, weights: Weights) -> bool:
        """The decision of `holds_speech`, if it had these weights."""
        needed = weights.vowel_of_a_word if self.short else weights.vowel
        vowels = self.cues @ [1, *weights[:4]] >= needed
        return bool(self.sure or (vowels | (self.cues[:, 0] >= vad._CLEARLY_VOICED)).any())


def measure(samples: Array, is_word: bool) -> Clip:
    """Compute the cues at the frames that `holds_speech` tests. No frame may be digital silence."""
    rise = vad._rise(mel_power(samples, MEL), MEL)
    short, most = len(rise) <= MEL.frames_in(vad._ONE_WORD_SECONDS), rise.max(axis=0)
    sure, cues = bool((most >= vad._SURE_DB).any()), []
    tested = most >= (vad._LEAST_DB_OF_A_WORD if short else vad._LEAST_DB)
    for band in () if sure else np.flatnonzero(tested):
        apart = MEL.frames_in(vad._VOWEL_SECONDS)
        for frame in vad._highest(rise[:, band], apart, vad._LEAST_DB[band]):
            spectrum, rises = vad._spectrum(samples, frame, MEL), np.maximum(rise[frame], 0)
            voicing, ripple = vad._voicing(spectrum, band, MEL), vad._formant_ripple(spectrum)
            cues.append([voicing, ripple, rises[band], rises[-1], vad._upward_tilt(spectrum)])
    return Clip(is_word, short, sure, np.reshape(cues, (-1, 5)))


def pauses(samples: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each pause of a clean utterance, with any breath in it, and the speech after it."""
    power = mel_power(samples, MEL).sum(axis=1)
    quiet = (power > 0) & (power < np.quantile(power, 0.9) * 10 ** (-PAUSE_DB / 10))
    margin = MEL.frames_in(0.1)  # Weak consonants and the last word's decay lie at a pause's ends.
    for [frames] in scipy.ndimage.find_objects(scipy.ndimage.label(quiet)[0]):
        is_long = frames.stop - frames.start >= MEL.frames_in(PAUSE_SECONDS)
        if is_long and len(power) - frames.stop >= MEL.frames_in(WORD_SECONDS[1]):
            first, last, end = MEL.shift_samples * np.array(
                [frames.start + margin, frames.stop - margin, frames.stop]
            )
            yield samples[first:last], samples[end:]


def sounds(
    speech: Path, rirs: list[Rir], utterances: int, copies: int, seed: int
) -> Iterator[tuple[Array, bool]]:
    """Yield reverberant clips, each with whether it holds a word. Half of them get noise.

    A word is the first few tenths of a second after a pause. Each pause gives four clips: the
    trimmed word, as much of the pause, and the pause repeated to a second or two, with and without
    the word in it.
    """
    for utterance in draw(k2remos.read_data(speech), utterances, seed):
        random = generator(seed, "vad", utterance.id)
        for pause, after in list(pauses(utterance.read(MEL.sample_rate)[0][0])) * copies:
            size, long = (
                int(random.uniform(*s) * MEL.sample_rate) for s in (WORD_SECONDS, LONG_SECONDS)
            )
            word, background = after[:size], np.resize(np.append(pause, pause[::-1]), long)
            before = random.integers(long - size)
            padded = background + np.pad(word, (before, long - size - before))
            for dry, is_word in (
                (word, True),
                (background[:size], False),
                (padded, True),
                (background, False),
            ):
                wet = rirs[random.integers(len(rirs))].apply(dry)[0]
                if random.random() < 0.5:
                    noise = (white, car)[random.integers(2)](random, wet.shape, MEL.sample_rate)
                    level = (word if is_word else pause).std() / 10 ** (
                        random.uniform(*SNR_DB) / 20
                    )
                    wet = wet + noise * level / noise.std()
                yield wet.astype(np.float32), is_word


def fit(clips: list[Clip]) -> Weights:
    """Fit a logistic regression to the clips that get the vowel test.

    One vowel makes a clip speech, so a clip's logit is the highest among its frames. Short and long
    clips have their own intercepts, and in each group the words and the pauses weigh the same.
    """
    tested = [clip for clip in clips if len(clip.cues)]
    cues = np.vstack([clip.cues for clip in tested])
    starts = np.cumsum([0, *(len(clip.cues) for clip in tested[:-1])])
    is_word, short = np.array([clip[:2] for clip in tested], int).T
    group = 2 * short + is_word
    share, scale = 1 / np.bincount(group)[group], cues.std(axis=0)

    def loss(point: Array) -> float:
        logits = np.maximum.reduceat(cues / scale @ point[:5], starts) - point[5 + short]
        return -share @ scipy.special.log_expit((2 * is_word - 1) * logits)

    point = scipy.optimize.minimize(loss, [1, 0, 0, 0, 0, 0, 0], method="BFGS").x
    point[:5] /= scale
    return Weights(*(point[1:] / point[0]).tolist())


def errors(clips: list[Clip], weights: Weights) -> tuple[float, float]:
    """The percentages of the words that are missed, and of the pauses that pass."""
    passed, is_word = np.array([(clip.passes(weights), clip.is_word) for clip in clips]).T
    return 100 * np.mean(~passed[is_word]), 100 * np.mean(passed[~is_word])


def agreement(clips: list[Clip], weights: Weights) -> float:
    """The percentage of the clips on which these weights and the shipped ones decide alike."""
    return 100 * sum(clip.passes(weights) == clip.passes(SHIPPED) for clip in clips) / len(clips)


def rirs_in(*folders: Path) -> list[Rir]:
    found = (rir for folder in folders for rir in impulse_responses(read_responses(folder)))
    return [load_rir(rir, MEL.sample_rate) for rir in found]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    folder = os.getenv("K2REMOS_DATA")
    parser.add_argument("data", type=Path, nargs="?" if folder else None, default=folder)
    parser.add_argument("--utterances", type=int, default=1000, help="the most from each part")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args(arguments)

    def clips(part: str, rirs: list[Rir], copies: int) -> list[Clip]:
        speech = given.data / "librispeech" / part
        return [measure(*s) for s in sounds(speech, rirs, given.utterances, copies, given.seed)]

    training = clips("train-clean-5", rirs_in(given.data / "survey"), 1)
    held_out = clips("tune", rirs_in(*sorted(given.data.glob("rooms/*/train"))), HELD_OUT_COPIES)
    fitted = fit(training)
    print(f"Fitted on {len(training)} clips, and compared on {len(held_out)}.\n")
    print("|", " | ".join(["", *Weights._fields, "% words missed", "% pauses passed"]), "|")
    print("|---" * (len(fitted) + 3) + "|")
    for name, weights in ("shipped", SHIPPED), ("fitted", fitted):
        cells = [*(f"{w:.3f}" for w in weights), *(f"{e:.1f}" for e in errors(held_out, weights))]
        print("|", " | ".join([name, *cells]), "|")
    tested = [clip for clip in held_out if len(clip.cues)]
    print(f"\nThe same decision on {agreement(held_out, fitted):.1f} % of the clips,", end=" ")
    print(f"and on {agreement(tested, fitted):.1f} % of the {len(tested)} that get the vowel test.")


if __name__ == "__main__":
    main()
