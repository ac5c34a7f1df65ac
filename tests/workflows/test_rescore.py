"""Alignment, rescoring and exported scores, which all score frames without the usual search."""

import functools
import pickle

import kaldi_native_io
import lhotse
import numpy as np
import pytest
import scipy.signal
import torch

import k2remos
from k2remos.emissions.plain import Plain
from k2remos.emissions.registry import METHODS
from k2remos.graphs.k2_fsa import import_k2
from k2remos.workflows.align import align
from k2remos.workflows.loglikes import loglikes
from k2remos.workflows.rescore import rescore
from tests import melodies
from tests.helpers import RATE, decaying_rir, random_room, run, tone_corpus, tones, write_data_dir
from tests.melodies import SAID, TEST, TIMES, TRAIN, model, words_of

ONE = {"u00": TEST["u00"]}
RIGHT, WRONG = SAID["u00"], ("flat", *SAID["u00"][:-1])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data_dir(tmp_path / "data", TEST)
    model().save("model")
    return tmp_path


def test_alignment_finds_the_true_times_and_the_decoders_pdfs():
    decoded = k2remos.decode(TEST, model())
    for key, found in align(TEST, model(), nj=2).items():
        np.testing.assert_allclose(found.times, TIMES[key], atol=0.04)
        assert found.pdfs.tolist() == decoded[key].pdfs.tolist()


def test_align_writes_tables_and_names_the_utterances_that_fail(files):
    lines = (files / "data/text").read_text().splitlines()
    (files / "data/text").write_text("\n".join([*lines[:2], "u02 sideways", "u03" + " up" * 99]))
    result = run("align", "data", "--model", "model", "--out", "a,li")
    assert result.exit_code == 1
    assert "1 words that the model lacks are aligned as spoken noise: sideways" in result.stderr
    assert "u03: too short for its transcript" in result.stderr
    assert result.stdout == (files / "a,li/ctm").read_text()
    assert [line.split()[4] for line in result.stdout.splitlines()] == [
        *RIGHT,
        *SAID["u01"],
        "sideways",
    ]
    table = dict(kaldi_native_io.SequentialInt32VectorReader("scp:a,li/ali.scp"))
    expected = align("data", model(), on_error=lambda _: None)
    assert table == {key: found.pdfs.tolist() for key, found in expected.items()}


@pytest.mark.parametrize("wspecifier", ["ark:x.ark", "ark,t:x.ark", "ark,scp:x.ark,x.scp"])
def test_loglikes_writes_what_the_api_gives(files, wspecifier):
    assert run("loglikes", "data", "--model", "model", "--out", wspecifier).exit_code == 0
    rspecifier = "scp:x.scp" if "scp" in wspecifier else "ark:x.ark"
    table = {k: m.copy() for k, m in kaldi_native_io.SequentialFloatMatrixReader(rspecifier)}
    assert list(table) == list(TEST)
    for key, matrix in loglikes("data", model()):
        np.testing.assert_allclose(table[key], matrix, rtol=1e-5)


def test_loglikes_refuses_a_path_dependent_method_and_writes_nothing(files):
    random_room(np.random.default_rng(0)).save("room")
    result = run("loglikes", "data", "--model", "model", "--room", "room", "--out", "ark:x.ark")
    assert result.exit_code == 1 and result.stderr.count("depend on the path") == 1
    assert not list(files.glob("*.ark"))


def test_the_total_is_the_interpolation_of_the_two_scores():
    first = {"u00": [(WRONG, -10.0), (" ".join(RIGHT), -20.0)]}
    found = rescore(ONE, first, model(), weight=0.25, word_penalty=3)["u00"]
    ours = align(ONE, model())["u00"].score - 3 * len(RIGHT)
    assert (found.words, found.score) == (RIGHT, pytest.approx(0.75 * -20 + 0.25 * ours))
    assert [entry.words for entry in found.rescored] == [RIGHT, WRONG]
    assert rescore(ONE, first, model(), weight=0)["u00"].words == WRONG
    assert rescore(ONE, first, model(), nbest=1)["u00"].words == WRONG


def test_both_scores_are_kept_so_that_another_weight_needs_no_scoring(files):
    (files / "first").write_text(f"u00 -10 {' '.join(WRONG)}\nu00 -20 {' '.join(RIGHT)}\n")
    kept = pickle.loads(pickle.dumps(rescore(ONE, "first", model(), weight=0)))["u00"].rescored
    swept = {entry.words: 0.7 * entry.first_pass_score + 0.3 * entry.model_score for entry in kept}
    assert swept == pytest.approx(dict(rescore(ONE, "first", model(), weight=0.3)["u00"].rescored))
    run("rescore", "data/u00.wav", "first", "--model", "model", "--weight", 0, "--out", "second")
    rows = [line.split() for line in (files / "second/nbest_scores").read_text().splitlines()]
    assert [(float(row[1]), tuple(row[3:])) for row in rows] == [(-10, WRONG), (-20, RIGHT)]
    assert [float(row[2]) for row in rows] == pytest.approx([e.model_score for e in kept], rel=0.01)


def test_a_rescorer_reads_its_files_once_and_its_batches_add_up_to_the_whole(files):
    room, heard = hall()
    room.save("room")
    first = {key: [(said, 0), (("flat", *said), 0)] for key, said in SAID.items()}
    whole = rescore(heard, first, "model", room="room")
    rescorer = k2remos.Rescorer("model", room="room")
    (files / "model").unlink()
    (files / "room").unlink()
    assert {key: rescorer.rescore({key: heard[key]}, first)[key] for key in heard} == whole


@pytest.mark.k2
def test_lattices_that_lhotse_has_sorted_are_refused_with_the_unsorted_cuts(tmp_path):
    k2, labels = import_k2(), len(model().words)
    padded = {
        key: (np.pad(TEST[key][0], (0, 2 * RATE * n)), *TEST[key][1:]) for n, key in enumerate(TEST)
    }
    cuts = k2remos.simulate(padded, noise="white", snr=60, out=tmp_path / "cuts.jsonl")
    features = lhotse.dataset.OnTheFlyFeatures(lhotse.Fbank())
    dataset = lhotse.dataset.K2SpeechRecognitionDataset(True, input_strategy=features)
    batch = dataset[cuts.to_eager()]["supervisions"]
    log_probs = torch.full((len(TEST), int(batch["num_frames"][0]) // 4, labels), -30.0)
    log_probs[:, :, 0] = -1
    for row, cut in enumerate(batch["cut"]):
        for place, word in enumerate(SAID[cut.id]):
            log_probs[row, 2 * place, model().hmm.label(word)] = 0
    segments = [[row, 0, frames // 4] for row, frames in enumerate(batch["num_frames"])]
    dense = k2.DenseFsaVec(log_probs, torch.tensor(segments, dtype=torch.int32))
    lattices = k2.intersect_dense_pruned(k2.ctc_topo(labels - 1), dense, 20, 8, 30, 1000)
    rescorer = k2remos.Rescorer(model(), words=model().words)
    assert words_of(rescorer.rescore(batch["cut"], lattices)) == SAID
    misnamed = {key: lattices[row] for row, key in enumerate(TEST)}
    for wrong in lattices, misnamed:
        with pytest.raises(k2remos.InputError, match="lattices don't fit the audio"):
            rescorer.rescore(cuts, wrong)


@functools.cache
def hall():
    response = decaying_rir(0.8, late_gain=0.04)
    room = k2remos.estimate_room(TRAIN, model(), rirs={"hall": (response, RATE)})
    return room, {
        key: (scipy.signal.fftconvolve(samples, response)[: len(samples)], rate, text)
        for key, (samples, rate, text) in TEST.items()
    }


def test_under_remos_each_hypothesis_scores_as_it_does_alone():
    room, heard = hall()
    samples, rate, _ = heard["u00"]
    first = {"u00": [(WRONG, 0), (RIGHT, 0), ((*RIGHT, "flat"), 0)]}
    found = rescore({"u00": heard["u00"]}, first, model(), room=room, weight=1, word_penalty=0)
    assert len(found["u00"].rescored) == 3
    for words, score in found["u00"].rescored:
        alone = align({"u00": (samples, rate, " ".join(words))}, model(), room=room)["u00"]
        assert score == pytest.approx(alone.score, abs=0.05)
    assert found["u00"].score > align({"u00": heard["u00"]}, model())["u00"].score


def test_a_first_pass_searches_the_graph_in_use(monkeypatch):
    seen = []

    class TwoPass(Plain):
        def __init__(self, model, options):
            super().__init__(model, options)
            self.tuning = self.tuning._replace(beam=1e6)

        def decodables(self, observation, spans, first_pass):
            found = list(super().decodables(observation, spans, first_pass))
            seen.append(first_pass(found).tolist())
            return iter(found)

    monkeypatch.setitem(METHODS, "two-pass", TwoPass)
    misread = {"u00": (*TEST["u00"][:2], " ".join(WRONG))}
    found = [
        k2remos.decode(misread, model(), method="two-pass"),
        align(misread, model(), method="two-pass"),
        rescore(misread, {"u00": [(WRONG, 0), ("up", -1)]}, model(), method="two-pass"),
    ]
    assert seen == [one["u00"].pdfs.tolist() for one in found] and seen[0] != seen[1]


def test_fillers_are_dropped_and_unknown_words_are_named(caplog):
    marked = ["<s>", "[NOISE]", *(f"{word.upper()}(2)" for word in RIGHT), "</s>"]
    first = {"u00": [("sideways", 0), (marked, -1)], "u01": [("sideways up", 0)]}
    errors = []
    found = rescore(TEST, first, model(), on_error=errors.append)
    assert words_of(found) == {"u00": tuple(map(str.upper, RIGHT)), "u01": ("sideways", "up")}
    assert str(errors[0]) == "u02: has no hypothesis" and "its units: sideways" in caplog.text


def test_a_hypothesis_with_an_unknown_word_competes():
    """It beats one with a wrong word in that place, and can't swallow the sentence for free."""
    unknown, wrong = ("zyx", *RIGHT[1:]), (min({*melodies.SPOKEN} - {*RIGHT[:2]}), *RIGHT[1:])
    first = {"u00": [(wrong, 0), (("zyx",), 0), (unknown, 0)]}
    found = rescore({"u00": TEST["u00"]}, first, model())["u00"]
    assert found.words == unknown and len(found.rescored) == 3


def test_decodes_own_lists_and_lattices_give_one_ranking(files):
    exports = "--nbest", 5, "--lattices", "kaldi", "--lattices", "k2", "--lattice-beam", "inf"
    decoded = run("decode", "data", "--model", "model", "--out", "first", *exports)
    assert {len(line.split()) for line in (files / "first/ctm").read_text().splitlines()} == {6}
    first = [line.split() for line in (files / "first/nbest").read_text().splitlines()]
    assert len(first) > len(TEST)
    for name in "first/nbest", "ark:first/lat.txt", "first/lattices.pt":
        result = run("rescore", "data", name, "--model", "model", "--nbest", 5, "--out", "second")
        assert result.stdout == decoded.stdout
        second = [line.split() for line in (files / "second/nbest").read_text().splitlines()]
        assert [row[:1] + row[2:] for row in second] == [row[:1] + row[2:] for row in first]


def test_kaldis_nbest_tables_and_lattices_weigh_graph_costs(files):
    (files / "lists").mkdir()
    (files / "lists/words_text").write_text("u00-1 up\nu00-2 down\n")
    (files / "lists/ac_cost").write_text("u00-1 10\nu00-2 15\n")
    (files / "lists/lm_cost").write_text("u00-1 2\nu00-2 1\n")
    (files / "lat").write_text("u00\n0 1 up 1.5,4,1_2\n0 1 down 0.5,9,\n1 0.5,6,3\n\n")
    for name in "lists", "lat":
        for lm_weight, expected in (1, (("up",), -12)), (10, (("down",), -25)):
            found = rescore(ONE, name, model(), weight=0, lm_weight=lm_weight)["u00"]
            assert (found.words, found.score) == expected


@pytest.mark.k2
def test_k2s_own_lattices_are_rescored_in_memory_and_from_a_file(tmp_path):
    k2 = import_k2()
    labels = [[model().hmm.label(word) for word in words] for words in SAID.values()]
    fsas = [k2.union(k2.linear_fsa([[2, *said], said])) for said in labels]
    with_aux = [k2.union(k2.linear_fst([[9] * len(s)], [s])) for s in labels]
    for fsa in with_aux:
        fsa.aux_labels = k2.RaggedTensor([[label] for label in fsa.aux_labels.tolist()])
    torch.save(k2.create_fsa_vec(with_aux).as_dict(), tmp_path / "lattices.pt")
    by_id = dict(zip(TEST, fsas, strict=True))
    for given in by_id, k2.create_fsa_vec(fsas):
        assert words_of(rescore(TEST, given, model())) == SAID
    assert words_of(rescore(TEST, tmp_path / "lattices.pt", model(), words=model().words)) == SAID
    with pytest.raises(k2remos.InputError, match="give --words"):
        rescore(TEST, tmp_path / "lattices.pt", model())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u00\n0 1 1 0,0,\n1 0 1 0,0,\n1\n", "hyps:1: has a cycle"),
        ("u00\n0 1 99 0,0,\n1\n", "hyps:1: the word label 99"),
        ("u00\n0 1 1 0,0,\n1\nu01\n", "hyps:4: expected `source target"),
        ("u00 -1.5 up\nu00 -2,5 down\n", "hyps:2: expected a score"),
        ("x -1.5 up\n", "share no id"),
        ("u00 \0B", "lattice-copy"),
    ],
)
def test_bad_hypotheses_are_named_with_their_line(files, text, message):
    (files / "words.txt").write_text("<eps> 0\ndown 1\n")
    (files / "hyps").write_text(text)
    result = run("rescore", "data", "hyps", "--model", "model")
    assert result.exit_code == 1 and message in result.stderr


def test_a_known_word_that_was_said_beats_an_unknown_one():
    speech = {"u": (tones(["mid", "high"]), RATE)}
    first = {"u": [("mid high", -1.0), ("mid banana", -0.9)]}
    assert rescore(speech, first, k2remos.train(tone_corpus(12)))["u"].text == "mid high"
