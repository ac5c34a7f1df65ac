import csv
import unicodedata

import pytest

import k2remos
from k2remos.io.atomic import write_tsv
from k2remos.io.graph_files.arpa import read_arpa
from k2remos.io.graph_files.lexicon import read_lexicon
from k2remos.io.kaldi.tables import MatrixTable
from k2remos.io.words import Punctuation
from tests.helpers import run, tone_corpus

CORPUS = tone_corpus(12)


@pytest.mark.parametrize(
    ("text", "phones"),
    [
        ("a 0.99 0.14 1.02 0.97 A B\nb 1 0 1 1.0 B\nc C", ["A B", "B", "C"]),
        ("a A\nb 0.5 B\nc 1 C\nd 1e-05 D", ["A", "B", "C", "D"]),
        ("eux 2\npeu p 2\nheure 9 R\npeur p 9 R", ["2", "p 2", "9 R", "p 9 R"]),
        ("eux 1.0 2\nheureux 0.3 2 R 2", ["2", "2 R 2"]),
        ("ma 1 m a 1\nba 1 b a 3", ["m a 1", "b a 3"]),
        ("a 12 7\nb 3 12", ["12 7", "3 12"]),
    ],
)
def test_columns_of_numbers_are_dropped_and_numerals_that_are_phones_stay(tmp_path, text, phones):
    (tmp_path / "dict").write_text(text)
    assert [rows[0].value for rows in read_lexicon(tmp_path / "dict").values()] == phones


def test_forms_and_apostrophes_match_in_scoring_training_and_aligning(tmp_path):
    spelt = {"low": "s\u1ed1", "mid": "it's", "high": "\u00c9t\u00e9"}
    other = {k: unicodedata.normalize("NFD", w).replace("'", "\u2019") for k, w in spelt.items()}
    (tmp_path / "dict").write_text("".join(f"{w} {k}\n" for k, w in spelt.items()), "utf-8")
    one, two = (
        {
            key: (*sound[:2], " ".join(map(form.get, sound[2].split())))
            for key, sound in CORPUS.items()
        }
        for form in (spelt, other)
    )
    model = k2remos.train(two, lexicon=tmp_path / "dict")
    assert len(model.words) == 4 and all(map(model.hmm.label, spelt.values()))
    assert k2remos.score(one, two).errors == 0


def test_only_ascii_white_space_separates_fields(tmp_path):
    (tmp_path / "lm").write_text(
        "\\data\\\nngram 1=2\n\\1-grams:\n-1 </s>\n-1\t10\u00a0km\n\\end\\\n", "utf-8"
    )
    assert ("10\u00a0km",) in read_arpa(tmp_path / "lm")


def test_marks_of_sentences_go_and_those_of_words_stay():
    said = "\u201cWell,\u201d it's (really) so\u2014no? ... \u00bfqu\u00e9? \u597d\u3002"
    assert Punctuation(drop=True)(said.split(), "") == (
        *("Well", "it's", "really", "so", "no", "qu\u00e9", "\u597d"),
    )
    words = ("<unk>", "[noise]", "!SIL", "'em", "dogs'", "th-", "x-ray", "3.5", "p.m.", "a(2)")
    assert Punctuation(drop=True)(words, "") == words


def test_the_no_break_spaces_of_french_go_with_their_marks():
    said = ["\u00ab\u00a0oui\u00a0\u00bb", "sors\u202f?", "10\u00a0km"]
    assert Punctuation(drop=True)(said, "") == ("oui", "sors", "10\u00a0km")


@pytest.mark.parametrize("command", ["score", "train", "rescore"])
def test_punctuation_gets_a_warning_that_names_the_option_which_drops_it(tmp_path, command):
    marked = {key: (*sound[:2], sound[2].capitalize() + ".") for key, sound in CORPUS.items()}
    plain, data, model = tmp_path / "plain", tmp_path / "marked", tmp_path / "model.npz"
    k2remos.export(CORPUS, plain)
    k2remos.export(marked, data)
    k2remos.train(CORPUS).save(model)
    arguments = {
        "score": [plain, data],
        "train": [data, "--out", model],
        "rescore": [plain, data / "text", "--model", model],
    }[command]
    assert "--drop-punctuation" in run(command, *arguments).stderr
    done = run(command, *arguments, "--drop-punctuation")
    assert done.exit_code == 0 and "Warning" not in done.stderr
    assert len(k2remos.AcousticModel.load(model).words) == 4
    assert command == "train" or "%WER 0.00" in done.stdout or "." not in done.stdout


def test_ids_and_speakers_with_spaces_survive_our_tables(tmp_path):
    spaced = {f"my\ttake {key}": sound for key, sound in CORPUS.items()}
    cuts = k2remos.simulate(spaced, noise="white", snr=60)
    for cut in cuts:
        cut.supervisions[0].speaker = "Ann  Lee"
    k2remos.export(cuts, data := tmp_path / "data")
    assert [(u.id, u.speaker) for u in k2remos.read_data(data)] == [(k, "Ann  Lee") for k in spaced]
    k2remos.train(data).save(model := tmp_path / "model.npz")
    out = tmp_path / "out"
    run("decode", data, "--model", model, "--out", out, "--nbest", 2, "--lattices", "kaldi")
    assert k2remos.score(spaced, out / "text").errors == 0
    for name in "nbest", "lat.txt":
        assert k2remos.score(spaced, k2remos.rescore(spaced, out / name, model)).errors == 0
    run("loglikes", data, "--model", model, "--out", f"ark:{tmp_path}/scores")
    assert len(MatrixTable(f"ark:{tmp_path}/scores")["my\ttake u000"])


def test_a_spreadsheet_reads_names_as_text(tmp_path):
    write_tsv(tmp_path / "t", [['"best', "=1+1", "@x"], ["a", "b", "1.5"]])
    rows = csv.reader((tmp_path / "t").read_text().splitlines(), "excel-tab")
    assert list(rows) == [['"best', "'=1+1", "'@x"], ["a", "b", "1.5"]]
