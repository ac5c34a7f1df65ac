import numpy as np
import pytest
import scipy.signal
import soundfile

import k2remos
from k2remos.simulation.movement import MOVEMENTS, MovingRir
from k2remos.simulation.rirs import Rir
from tests.helpers import RATE, decaying_rir, run

HISS = np.random.default_rng(0).normal(0, 0.1, 4 * RATE).astype(np.float32)


def moving(taps, movement):
    rir = Rir("", np.float32(np.atleast_2d(taps)), 0, RATE)
    return MovingRir.of(rir, MOVEMENTS[movement], np.random.default_rng(1))


@pytest.mark.parametrize(("movement", "speed"), [("sway", 0.02 * 2 * np.pi / 3), ("walk", 0.5)])
def test_a_tone_gets_the_doppler_shift_of_the_talkers_speed(movement, speed):
    rir, times = moving([1], movement), np.arange(14 * RATE) / RATE
    heard = rir.apply(np.sin(2 * np.pi * 2000 * times))[0]
    phase = np.unwrap(np.angle(scipy.signal.hilbert(heard * np.hanning(len(heard)))))[
        RATE // 2 : -RATE // 2 : RATE // 10
    ]
    shift = np.diff(phase) * 10 / (2 * np.pi) / 2000 - 1
    direction = rir.directions[rir.owners[0]]
    along = abs(direction[0]) if movement == "sway" else np.linalg.norm(direction)
    assert abs(shift).max() == pytest.approx(along * speed / 343, rel=0.03)


def test_a_talker_who_moves_is_heard_alike_in_blocks_and_whole():
    rir = moving([decaying_rir(0.3), decaying_rir(0.3, 1)], "walk")
    speech = scipy.signal.resample_poly(HISS[: 2 * RATE], 2, 1)
    whole = rir.apply(speech)
    np.testing.assert_allclose(
        np.hstack(list(rir.apply_to_blocks(np.split(speech, 4)))), whole, atol=2e-3
    )


def test_a_sway_changes_the_room_at_high_frequencies_and_a_walk_at_all():
    taps = {"r": (decaying_rir(0.5), RATE)}
    still, sway, walk = (
        k2remos.simulate({"u": (HISS, RATE)}, rirs=taps, movement=movement)[0].load_audio()[0]
        for movement in (None, "sway", "walk")
    )
    swaying, walking = (scipy.signal.coherence(still, x, nperseg=2048)[1] for x in (sway, walk))
    low, high = slice(30, 60), slice(700, 900)
    assert swaying[low].mean() > 0.95 and swaying[high].mean() < 0.6 and walking[low].mean() < 0.3
    assert sway.std() == pytest.approx(still.std(), rel=0.05) == walk.std()


def noise_of(data, field, rirs="array", **options):
    speech, room = {"u": (HISS, RATE)}, {"rirs": data / rirs, "microphones": 2}
    [clean] = k2remos.simulate(speech, **room)
    [cut] = k2remos.simulate(speech, noise="white", snr=6, noise_field=field, **room, **options)
    noise = cut.load_audio() - clean.load_audio()
    assert clean.load_audio()[0].std() / noise[0].std() == pytest.approx(2, rel=0.01)
    return cut, noise


def test_each_field_has_its_coherence(data):
    def coherence(field, size):
        return scipy.signal.coherence(*noise_of(data, field)[1], fs=RATE, nperseg=size)

    hertz, diffuse = coherence("diffuse", 512)
    sinc = np.sinc(2 * hertz * 0.1 / 343) ** 2  # Of microphones 10 cm apart.
    assert abs(diffuse - sinc)[3:].mean() < 0.1 and diffuse[3:10].mean() > 0.75
    assert coherence("independent", 512)[1].mean() < 0.02
    assert (
        coherence("directional", 8192)[1].mean() > 0.7 > 0.5 > coherence("diffuse", 8192)[1].mean()
    )


def test_directional_noise_comes_from_another_place_in_the_same_room(data):
    speech = {str(number): (HISS[:999], RATE) for number in range(12)}
    options = {"noise": "white", "snr": 0, "noise_field": "directional"}
    rirs = [data / "rooms/lecture/test", data / "rooms/meeting/test"]
    rooms = [{path.stem for path in folder.iterdir()} for folder in rirs]
    for cut in k2remos.simulate(speech, rirs=rirs, **options):
        assert {cut.rir, *cut.noise_rirs} in rooms
    with pytest.raises(k2remos.InputError, match="needs a second response of this room"):
        noise_of(data, "directional", "rooms/office/test")
    noise_of(data, "directional", "rooms/office/test", noise_rirs=data / "rooms/office/train")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--noise white --snr 5 --noise-field diffuse", "needs --rirs and --noise"),
        ("--noise white --snr 5 --movement walk", "--movement needs --rirs"),
        ("--rirs two.wav --noise-rirs one.wav", "--noise-rirs is for"),
        (
            "--rirs two.wav --noise car --snr 5 --noise-field diffuse --noise-rirs one.wav",
            "has 1 of",
        ),
        ("--rirs dry.wav --noise car --snr 5 --noise-field diffuse", "no late sound"),
    ],
)
def test_what_cannot_be_simulated_is_refused(tmp_path, monkeypatch, options, complaint):
    monkeypatch.chdir(tmp_path)
    taps = decaying_rir(0.3)
    for name, sound in {"u": HISS, "one": taps, "two": np.c_[taps, taps], "dry": taps[:9]}.items():
        soundfile.write(f"{name}.wav", sound, RATE, "FLOAT")
    done = run("simulate", "u.wav", *options.split(), "--out", "cuts.jsonl")
    assert done.exit_code == 1 and complaint in done.stderr
