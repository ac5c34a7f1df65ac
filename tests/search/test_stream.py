import numpy as np
import pytest

import k2remos
from k2remos.frontend.priors import SHIPPED
from k2remos.io.audio.files import resample
from tests.helpers import RATE


@pytest.fixture(params=["remos", "two-pass", "conditional", "cepstral conditional"])
def recognizer(request, an4, lecture, room, log24, mfcc39, conditional):
    if request.param == "cepstral conditional":
        options = {"clean": an4["train"], "aligner": mfcc39, "condition": "past"}
        return k2remos.Recognizer(k2remos.train(lecture["train"], **options))
    if request.param == "conditional":
        return k2remos.Recognizer(conditional)
    return k2remos.Recognizer(log24 if request.param == "remos" else mfcc39, room=room)


def joined(cuts):
    samples = np.concatenate([cut.load_audio()[0] / cut.load_audio()[0].std() for cut in cuts])
    return 0.02 * samples, " ".join(cut.supervisions[0].text for cut in cuts)


def streamed(recognizer, samples, size, rate=RATE):
    stream = recognizer.stream(rate)
    for start in range(0, len(samples), size):
        stream.accept(samples[start : start + size])
    return stream.finish()


def test_a_long_stream_is_nearly_as_accurate_as_offline_whatever_its_chunks(recognizer, lecture):
    samples, text = joined(lecture["test"])
    found = streamed(recognizer, samples, 1601)
    [offline] = recognizer.decode({"stream": (samples, RATE)})
    errors = [k2remos.score({"stream": text}, {"stream": each}).wer for each in (found, offline)]
    assert errors[0] < errors[1] + 4
    assert len(found.pdfs) == len(offline.pdfs)
    assert streamed(recognizer, samples, len(samples)) == found


def one_place(cuts, in_room):
    samples, text = joined(list(cuts)[:24])
    return in_room(samples)[0], text


def errors_in(found, text):
    return k2remos.score({"stream": text.lower()}, {"stream": found.text.lower()}).wer


def test_the_live_front_end_halves_the_errors_and_keeps_the_timing(mfcc39, an4, in_room):
    samples, text = one_place(an4["test"], in_room)
    plain, enhanced = (
        streamed(k2remos.Recognizer(mfcc39, enhance=enhance), samples, 320) for enhance in (0, 1)
    )
    assert errors_in(enhanced, text) < 0.5 * errors_in(plain, text)
    assert len(enhanced.pdfs) == len(plain.pdfs)
    with pytest.raises(k2remos.InputError, match="can't be enhanced with `prior`"):
        k2remos.Recognizer(mfcc39, enhance=True, prior=SHIPPED).stream()


def test_chunks_do_not_matter_at_another_rate_either(log24, room, lecture):
    recognizer, (samples, _) = (
        k2remos.Recognizer(log24, room=room),
        joined(list(lecture["test"])[:4]),
    )
    samples = resample(samples[None], RATE, 44100)[0]
    results = [streamed(recognizer, samples, size, 44100) for size in (37, 4410, 10**7)]
    assert results[0] == results[1] == results[2]
    assert len(results[0].words) > 10


def test_a_short_stream_gives_the_offline_result_and_words_on_the_way(mfcc39, room, lecture):
    recognizer, cut = k2remos.Recognizer(mfcc39, room=room), next(iter(lecture["test"]))
    stream, counts = recognizer.stream(), []
    assert stream.partial().words == ()
    for chunk in np.array_split(cut.load_audio(), 8, axis=1):
        stream.accept(chunk)
        counts.append(len(stream.partial().words))
    [offline] = recognizer.decode(cut)
    assert (stream.finish().words, stream.finish().times) == (offline.words, offline.times)
    assert 0 < counts[4] < counts[-1]
    with pytest.raises(k2remos.InputError, match="finished"):
        stream.accept(np.zeros(10))


def test_a_long_wait_before_the_speech_adds_no_words(log24, room, lecture):
    recognizer, (samples, _) = (
        k2remos.Recognizer(log24, room=room),
        joined(list(lecture["test"])[:2]),
    )
    hum = np.random.default_rng(0).normal(0, samples[:1000].std() / 3, 10 * RATE)
    assert streamed(recognizer, np.concatenate([hum, samples]), 800).times[0][0] > 10
