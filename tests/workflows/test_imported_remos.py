"""REMOS on an imported Kaldi system."""

import pytest

import k2remos
from k2remos.frontend.offline import Offline
from tests import melodies
from tests.helpers import RATE, decaying_rir
from tests.kaldi_system import write_system


@pytest.mark.parametrize("enhance", [False, True])
def test_room_auto_enhances_each_utterance_once(tmp_path, monkeypatch, enhance):
    """The static Gaussians, the rooms, CMVN and the two passes all read the speech."""
    monkeypatch.chdir(tmp_path)
    write_system(tmp_path)
    model = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf")
    far = k2remos.simulate(melodies.TEST, rirs={"room": (decaying_rir(0.4), RATE)})
    for cut in far:
        cut.supervisions[0].speaker = "singer"
    enhanced, process = [], Offline.process

    def noting(front_end, utterance):
        enhanced.append(utterance.id)
        return process(front_end, utterance)

    monkeypatch.setattr(Offline, "process", noting)
    found = k2remos.decode(far, model, room="auto", enhance=enhance)
    assert sorted(enhanced) == sorted(found) == sorted(melodies.TEST)
