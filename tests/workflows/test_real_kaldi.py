"""Systems that Kaldi's programs train here, with those programs as the judge."""

import shutil

import numpy as np
import pytest

import k2remos
from k2remos.graphs.source import GraphSource
from k2remos.io.utterance import ArraySource
from k2remos.runtime.workers import Workers
from k2remos.search.lattice.kaldi_text import to_kaldi
from k2remos.training.imported.aligner import KaldiAligner
from local.kaldi.benchmark import KaldiSystem
from local.kaldi.training import SEARCH, Recipe
from tests.helpers import RATE, run, wer
from tests.melodies import words_of
from tests.search.test_stream import errors_in, joined, one_place, streamed


@pytest.fixture(scope="module")
def benches(data, kaldi_digits, tmp_path_factory):
    home = tmp_path_factory.mktemp("bench")
    for name in "conf", "lang", "data/train", "data/test", "exp/mono", "exp/lda":
        shutil.copytree(kaldi_digits.home / name, home / name)
    return {name: KaldiSystem(data, Recipe(home), name) for name in ("mono", "lda")}


@pytest.fixture(scope="module")
def far(benches):
    return benches["lda"].recipe.home / benches["lda"].test_dir("lecture")


@pytest.mark.parametrize("name", ["mono", "lda"])
def test_kaldis_beam_gives_kaldis_words_in_a_room(benches, far, name):
    bench = benches[name]
    ours, wide = (words_of(k2remos.decode(far, bench.imported(), beam=b)) for b in (None, 1000))
    assert ours == wide
    theirs = bench.recipe.decode(bench.exp, bench.test_dir("lecture"))
    assert sum(theirs[key] != said for key, said in ours.items()) <= 2  # Kaldi dithers.


def test_speech_among_zeros_gives_the_words_that_kaldi_finds_without_them(benches, tmp_path):
    bench = benches["lda"]
    speech = [
        each.with_audio(ArraySource(np.pad(each.read()[0], ((0, 0), (RATE, RATE))), RATE))
        for each in k2remos.read_data(bench.recipe.home / "data/test")
    ]
    found = k2remos.decode(speech, bench.imported(), lattices=True)
    theirs = bench.recipe.decode(bench.exp, "data/test")
    assert sum(theirs[key] != own.words for key, own in found.items()) <= 2
    (tmp_path / "lat").write_text("".join(to_kaldi(key, own.lattice) for key, own in found.items()))
    rows = bench.recipe.run(
        f"""lattice-1best --acoustic-scale=0.083333 ark:{tmp_path}/lat ark:- |
            lattice-align-words lang/phones/word_boundary.int exp/lda/final.mdl ark:- ark:- |
            nbest-to-ctm ark:- -"""
    )
    starts = [float(row.split()[2]) for row in rows.splitlines()]
    assert starts == pytest.approx([start for own in found.values() for start, _ in own.times])


@pytest.mark.parametrize("name", ["mono", "lda"])
def test_room_auto_leaves_few_of_the_errors(benches, far, name):
    model = benches[name].imported()
    assert wer(far, model, room="auto") < 0.3 * wer(far, model)


@pytest.mark.parametrize("name", ["mono", "lda"])
def test_a_stream_is_nearly_as_accurate_as_offline_whatever_its_chunks(benches, an4, name):
    recognizer, (samples, text) = k2remos.Recognizer(benches[name].imported()), joined(an4["test"])
    short = samples[: 4 * RATE]
    offline, start = recognizer.decode({"a": (samples, RATE), "b": (short, RATE)})
    found, early = streamed(recognizer, samples, 1601), streamed(recognizer, short, 77)
    assert errors_in(found, text) < errors_in(offline, text) + 2
    assert streamed(recognizer, samples, len(samples)) == found
    assert (early.words, early.times) == (start.words, start.times)


def test_the_live_front_end_halves_a_streams_errors(benches, an4, in_room):
    model, (samples, text) = benches["lda"].imported(), one_place(an4["test"], in_room)
    plain, enhanced = (streamed(k2remos.Recognizer(model, enhance=e), samples, 320) for e in (0, 1))
    assert errors_in(enhanced, text) < 0.5 * errors_in(plain, text)
    with pytest.raises(k2remos.InputError, match="give enhance=True"):
        k2remos.Recognizer(model, room="auto").stream()


def test_remos_gives_the_same_scores_in_any_shards(benches, far, tmp_path):
    some = shutil.copytree(far, tmp_path / "some")
    for name in "wav.scp", "text", "utt2spk":
        (some / name).write_text("".join((far / name).read_text().splitlines(True)[:4]))
    whole, shard = (
        k2remos.decode(k2remos.read_data(some, job=job), benches["lda"].imported(), room="auto")
        for job in (None, (2, 3))
    )
    assert [found.score for found in shard.values()] == [list(whole.values())[1].score]


def test_alignments_in_the_decoding_graph_are_kaldis(benches):
    recipe, model = benches["lda"].recipe, k2remos.KaldiModel.load(benches["lda"].imported())
    rows = recipe.run("ali-to-pdf exp/lda/final.mdl ark:exp/lda/ali ark,t:-").splitlines()
    theirs = {key: np.int64(pdfs) for key, *pdfs in map(str.split, rows)}
    speech = list(k2remos.read_data(recipe.home / "data/train"))
    aligner = KaldiAligner(model, GraphSource().open_hclg(model), speech, Workers())
    same = np.concatenate([aligner.forced(u).pdf == theirs[u.id] for u in speech[::5]])
    assert same.mean() > 0.9


def test_conditional_densities_decode_the_users_graph_and_feed_kaldi(data, benches, far, tmp_path):
    bench, path = benches["lda"], tmp_path / "conditional.npz"
    clean = bench.recipe.home / "data/train"
    k2remos.simulate(clean, rirs=data / "rooms/lecture/train", out=tmp_path / "far.jsonl")
    options = "--clean", clean, "--aligner", bench.imported(), "--condition", "past"
    assert run("train", tmp_path / "far.jsonl", *options, "--out", path).exit_code == 0
    assert k2remos.info(path)["retrained"] == "mfcc39 5G, condition past"
    assert wer(far, path) < 0.3 * wer(far, bench.imported())
    assert run("loglikes", far, "--model", path, "--out", f"ark:{tmp_path}/ark").exit_code == 0
    theirs = bench.recipe.words(
        f"""latgen-faster-mapped {SEARCH} exp/lda/final.mdl exp/lda/graph/HCLG.fst \
              ark:{tmp_path}/ark ark:/dev/null ark,t:-"""
    )
    assert theirs == words_of(k2remos.decode(far, path))


@pytest.mark.parametrize("name", ["mono", "lda"])
def test_a_conf_that_lacks_use_energy_is_named(benches, far, name, tmp_path, caplog):
    exp, clean = (benches[name].recipe.home / part for part in (f"exp/{name}", "data/train"))
    (conf := tmp_path / "mfcc.conf").write_text("--sample-frequency=16000\n")
    with pytest.raises(k2remos.InputError, match=r"mfcc\.conf: .* needs --use-energy=false"):
        k2remos.import_kaldi(exp, conf, data=clean)
    some = list(k2remos.read_data(far))[:3]
    k2remos.decode(k2remos.simulate(some, noise="white", snr=0), benches[name].imported())
    assert "don't fit" not in caplog.text
    k2remos.decode(some, k2remos.import_kaldi(exp, conf))
    assert "needs --use-energy=false" in caplog.text


@pytest.mark.parametrize(
    ("features", "conf", "message"),
    [("plp", "", "trained on PLP"), ("mfcc", "--use-energy=false", "needs --use-energy=true")],
)
def test_a_system_on_other_features_is_named(benches, tmp_path, features, conf, message):
    for name in "lang", "data/train":
        shutil.copytree(benches["mono"].recipe.home / name, tmp_path / name)
    Recipe(tmp_path).run(
        f"""cd data/train
            compute-{features}-feats scp:wav.scp ark,scp:$PWD/mfcc.ark,mfcc.scp
            compute-cmvn-stats --spk2utt=ark:spk2utt scp:mfcc.scp ark:cmvn.ark"""
    )
    Recipe(tmp_path).monophones("exp/mono", "data/train", gaussians=100, rounds=4)
    (tmp_path / "conf").write_text(conf)
    with pytest.raises(k2remos.InputError, match=message):
        k2remos.import_kaldi(tmp_path / "exp/mono", tmp_path / "conf", data=tmp_path / "data/train")
