import numpy as np
import pytest

from k2remos.features.config import MelConfig
from k2remos.features.loudness import stretches

PAUSE = np.full(60, -50.0)


def syllables(count, peak_db):
    return np.tile(peak_db - 0.5 * np.abs(np.arange(-15, 16)), count)


def starts(*curves_db):
    loudness = np.concatenate(curves_db) * np.log(10) / 10
    return [span.start for span in stretches(loudness, MelConfig()).spans]


def test_two_quiet_syllables_between_pauses_get_their_own_level():
    loud, quiet = syllables(12, 0), syllables(2, -15)
    _, first, second = starts(loud, PAUSE, quiet, PAUSE, loud)
    assert 0 <= first - len(loud) < len(PAUSE)
    assert 0 <= second - len(loud) - len(PAUSE) - len(quiet) < len(PAUSE)


@pytest.mark.parametrize("before", [0, 12, 24])
def test_a_lone_breath_gets_no_level(before):
    breath = PAUSE, syllables(1, -15), PAUSE
    assert starts(syllables(before, 0), *breath, syllables(24 - before, 0)) == [0]


def test_two_quiet_syllables_at_either_end_get_their_own_level():
    quiet = PAUSE, syllables(2, -15), PAUSE
    assert len(starts(*quiet, syllables(24, 0), *quiet)) == 3


def test_weak_syllables_in_running_speech_keep_their_talkers_level():
    loud, weak = syllables(12, 0), syllables(5, -14)
    assert starts(PAUSE, loud[:-31], PAUSE, loud[:31], weak, loud[:31], PAUSE, loud) == [0]


@pytest.mark.parametrize("count", [0, 1])
def test_a_long_recording_with_hardly_a_syllable_is_one_stretch(count):
    assert starts(*[PAUSE] * 6, syllables(count, 0), *[PAUSE] * 6) == [0]
