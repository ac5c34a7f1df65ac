import numpy as np
import pytest
import soundfile

import k2remos
from tests.helpers import RATE, run, tone_corpus, tones, write_data_dir

RANDOM, TIME = np.random.default_rng(0), np.arange(3 * RATE) / RATE
NO_SPEECH = {
    "zeros": np.zeros(2 * RATE),
    "hiss": RANDOM.normal(0, 1e-3, 40 * RATE),
    "hiss after zeros": np.pad(RANDOM.normal(0, 0.1, RATE), (RATE, 0)),
    "hum": sum(np.sin(2 * np.pi * 49.9 * k * TIME + k) / k for k in range(1, 20)) / 9,
}


@pytest.fixture(scope="module")
def remos(mfcc39, room):
    return k2remos.Recognizer(mfcc39, room=room)


@pytest.fixture(scope="module")
def turns(lecture):
    cuts = sorted(lecture["test"], key=lambda cut: cut.id)
    sounds = [cut.load_audio()[0] for cut in cuts]
    return [x / x.std() / 20 for x in sounds], " ".join(cut.supervisions[0].text for cut in cuts)


def errors(recognizer, pieces, said):
    [found] = recognizer.decode({"a": (np.concatenate(pieces), RATE)})
    return k2remos.score({"a": said}, {"a": found}).wer


@pytest.mark.parametrize("name", NO_SPEECH)
def test_no_speech_gives_no_words(remos, name):
    [found] = remos.decode({name: (NO_SPEECH[name], RATE)}, lattices=True)
    stream = remos.stream()
    stream.accept(NO_SPEECH[name])
    assert found.words == stream.finish().words == ()


def test_real_pauses_seldom_give_words(an4, mfcc39, remos):
    aligned, pauses = k2remos.align(an4["train"], mfcc39), {}
    for cut in an4["train"]:
        pause = cut.load_audio()[0, : max(0, round((aligned[cut.id].times[0][0] - 0.06) * RATE))]
        if len(pause) > RATE // 4:
            pauses[cut.id] = pause, RATE
    assert len(pauses) > 50
    assert sum(bool(found.words) for found in remos.decode(pauses)) < 0.1 * len(pauses)


def test_reverberant_pauses_seldom_give_words(an4, lecture, mfcc39, remos):
    pauses = {}
    for part in an4:
        aligned = k2remos.align(an4[part], mfcc39)
        for dry, cut in zip(an4[part], lecture[part], strict=True):
            if (end := round((aligned[dry.id].times[0][0] - 0.06) * RATE)) > RATE // 4:
                pauses[dry.id] = cut.load_audio()[0, :end], RATE
    assert len(pauses) > 80
    assert sum(bool(found.words) for found in remos.decode(pauses)) < 0.2 * len(pauses)


def test_a_quiet_talker_in_another_room_costs_at_most_two_points(data, an4, remos, turns):
    lab = sorted(k2remos.simulate(an4["test"], rirs=data / "rooms/lab/test"), key=lambda c: c.id)
    level, quiet = list(turns[0]), list(turns[0])
    for n in range(1, len(lab), 2):
        sound = lab[n].load_audio()[0]
        level[n] = sound / sound.std() / 20
        quiet[n] = level[n] * 10 ** (-15 / 20)
    assert errors(remos, quiet, turns[1]) <= errors(remos, level, turns[1]) + 2


def test_a_quiet_talker_costs_at_most_three_points(remos, turns):
    quiet = [x * 10 ** (-15 / 20 * (n % 2)) for n, x in enumerate(turns[0])]
    assert errors(remos, quiet, turns[1]) <= errors(remos, *turns) + 3


def test_long_pauses_add_no_words(remos, turns):
    def with_hiss(pieces):
        return [x + RANDOM.normal(0, 5e-4, len(x)) for x in pieces]

    apart = [np.pad(x, (0, 20 * RATE * (n % 10 == 0))) for n, x in enumerate(turns[0])]
    together = errors(remos, with_hiss(turns[0]), turns[1])
    assert errors(remos, with_hiss(apart), turns[1]) <= together + 2


def test_a_stream_keeps_its_times_and_adds_no_words_in_long_pauses():
    hiss, said = RANDOM.normal(0, 1e-3, 35 * RATE), ["low", "high", "mid", "mid"] * 3
    stream = k2remos.Recognizer(k2remos.train(tone_corpus(24))).stream()
    stream.accept(np.concatenate([hiss, tones(said), hiss]))
    found = stream.finish()
    assert list(found.words) == said and found.times[0][0] == pytest.approx(35.2, abs=0.1)


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("decode --model model.npz", 1),
        ("align --model model.npz", 1),
        ("train --out new.npz", 1),
        ("estimate-room --model model.npz --out room.npz", 1),
        ("simulate --noise white --snr 9 --out cuts.jsonl", 1),
        ("dereverberate --out out", 1),
        ("enhance --out out", 0),
        ("export --out out", 0),
        ("info", 0),
    ],
)
def test_every_command_reports_a_silent_main_channel(tmp_path, monkeypatch, command, status):
    monkeypatch.chdir(tmp_path)
    k2remos.train(corpus := tone_corpus(6)).save("model.npz")
    write_data_dir(tmp_path / "data", {"u000": corpus["u000"]})
    soundfile.write("data/u000.wav", corpus["u000"][0][:, None] * [0, 1], RATE)
    done = run(*command.split(), "data")
    assert done.exit_code == status
    assert "channel 0 is silent, and channel 1 is not" in done.stderr
