import numpy as np

from k2remos.enhancement.ctf.segments import Segment
from k2remos.enhancement.stft import BINS, Stft
from k2remos.frontend.priors import open_backend
from tests.enhancement.measures import distance
from tests.helpers import RATE


def test_a_room_from_other_speech_at_another_level_helps_a_short_segment(read_speech, in_room):
    def estimate(speech, room=None):
        spectra = Stft(RATE).of(in_room(speech) * np.float32([[1], [0.2]]))[..., :BINS]
        return open_backend(None).dereverberate(
            [Segment(spectra, np.zeros(spectra.shape[1]))], room
        )[0]

    def error(room):
        audio = next(Stft(RATE).synthesise([estimate(short, room).speech]))
        return distance(audio[: len(short)], short)

    short, room = 0.01 * read_speech[2][:24000], estimate(np.concatenate(read_speech[:2])).acoustics
    assert room.room.ctf.shape == (2, 64, BINS) and room.room.whitening.shape == (2, 2, BINS)
    assert error(room) < 0.8 * error(None)
