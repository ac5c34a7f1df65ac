"""What live.md promises of positions, on spectra with the true PSDs as the prior."""

import numpy as np
import pytest

from k2remos.enhancement.ctf.passes import Psds
from k2remos.enhancement.live.positions import Positions
from k2remos.enhancement.segmentation.turns import CELL
from k2remos.enhancement.stft import BINS, HOP_SECONDS, Stft, power_of
from tests.helpers import RATE

LAB = "rooms/lab/train"


def spectra_of(audio):
    return Stft(RATE).of(np.float32(audio)[None])[..., :BINS]


def follow(positions, speech, noise=0.0):
    """Feed the sum of speech and noise, and return the current position after each cell."""
    noise = noise + np.random.default_rng(0).normal(0, 1e-3, len(speech))
    spectra, psds = (
        spectra_of(speech + noise),
        [power_of(spectra_of(x)[0]) for x in (speech, noise)],
    )
    seen = []
    for cell in (slice(at, at + CELL) for at in range(0, spectra.shape[1] - CELL, CELL)):
        positions.add(spectra[:, cell], Psds(*(psd[cell] for psd in psds)))
        seen.append(positions.current)
    return seen


@pytest.fixture(scope="module")
def spoken_at(read_speech, in_room):
    def render(index, talker):
        far = in_room(read_speech[talker % 4], LAB, index)[0]
        return 0.05 * far / far.std()

    return render


def test_another_talker_at_the_same_position_keeps_its_room(spoken_at):
    positions = Positions(1, BINS)
    seen = follow(positions, spoken_at(0, 0)) + follow(positions, spoken_at(0, 1))
    assert len(set(seen)) == 1


@pytest.mark.parametrize("other", [2, 5, 8])
def test_a_change_of_position_is_noticed_within_about_a_second(spoken_at, other):
    positions = Positions(1, BINS)
    first = follow(positions, spoken_at(0, 0))[-1]
    seen = follow(positions, spoken_at(other, 0))
    assert seen.count(first) * CELL * HOP_SECONDS < 1.3 and len(set(seen) - {first}) == 1


@pytest.mark.parametrize(("visited", "is_recalled"), [(8, True), (9, False)])
def test_the_last_eight_positions_are_recalled(spoken_at, visited, is_recalled):
    positions = Positions(1, BINS)
    ends = [follow(positions, spoken_at(index, index))[-1] for index in range(visited)]
    assert len(set(ends)) == visited
    assert (follow(positions, spoken_at(0, 1))[-1] is ends[0]) == is_recalled


@pytest.mark.parametrize("level", [0, 0.02])
def test_a_long_pause_neither_moves_the_talker_nor_displaces_the_speech(spoken_at, level):
    positions = Positions(1, BINS)
    own = follow(positions, spoken_at(0, 0))[-1]
    spoken, noise = len(own.paths), np.random.default_rng(1).normal(0, level, 20 * RATE)
    assert set(follow(positions, 0 * noise, noise)) == {own} and len(own.paths) == spoken
