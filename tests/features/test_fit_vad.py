import numpy as np
import pytest

from k2remos.features.filterbank import mel_power
from k2remos.features.vad import holds_speech
from local import fit_vad


def test_the_script_measures_what_the_vad_decides_by(data):
    rirs = fit_vad.rirs_in(data / "rooms/lecture/train")
    tested = []
    for samples, is_word in fit_vad.sounds(data / "librispeech/tune", rirs, 20, 3, seed=0):
        clip = fit_vad.measure(samples, is_word)
        heard = holds_speech(mel_power(samples, fit_vad.MEL), fit_vad.MEL, samples)
        assert clip.passes(fit_vad.SHIPPED) == heard
        tested += [heard] if len(clip.cues) else []
    assert min(tested.count(True), tested.count(False)) >= 10


def test_the_fit_recovers_the_weights_that_labelled_the_clips():
    random, true = np.random.default_rng(0), fit_vad.Weights(0.2, 0.05, -0.03, -0.06, 0.3, 0.2)
    clips = []
    for number in range(4000):
        cues = random.normal(0, [0.3, 1, 5, 5, 4], (2, 5))
        short = number % 2 == 1
        score = (cues @ [1, *true[:4]]).max() + random.logistic(0, 0.02)
        clips.append(fit_vad.Clip(score > true[4 + short], short, False, cues))
    assert fit_vad.fit(clips) == pytest.approx(true, rel=0.1)


def test_a_small_run_tells_held_out_words_from_pauses(data, capsys):
    fit_vad.main([str(data), "--utterances", "20"])
    [row] = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| fitted")]
    *_, missed, passed = map(float, row.split("|")[2:-1])
    assert missed < 20 and passed < 20
