import numpy as np
import pytest

from k2remos.frontend.wpe import wpe
from tests.enhancement.measures import distance
from tests.helpers import RATE, decaying_rir


@pytest.mark.parametrize("gains", [[1, 1], [1, -0.3, 2], [1, 0]])
def test_copied_and_dead_channels_give_the_mono_result(read_speech, in_room, gains):
    far = in_room(read_speech[0])[:1]
    far = far * (0.3 / np.abs(far).max())
    array = np.float32(np.rint(np.outer(gains, far) * 32768) / 32768)
    np.testing.assert_allclose(wpe(array, RATE), wpe(array[:1], RATE), atol=1e-6)


def test_a_short_array_gets_fewer_taps(read_speech):
    clean = read_speech[0][RATE : 2 * RATE]
    far = np.float32([np.convolve(clean, decaying_rir(0.7, n))[:RATE] for n in range(7)])
    assert distance(wpe(far, RATE), clean) < 0.95 * distance(far[0], clean)
