from pathlib import Path

import pytest

import k2remos
from tests.helpers import RATE, run, tone_corpus, write_data_dir


@pytest.fixture(autouse=True)
def data_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data_dir(tmp_path / "data", tone_corpus(2))


def write(**tables):
    for name, text in tables.items():
        Path("data", name).write_text(text)


def carried(command, *options):
    done = run(command, "data", "--out", "out", *options)
    assert done.exit_code == 0
    return {
        p.name: p.read_text() for p in Path("out").iterdir() if p.is_file() and "." not in p.name
    }, done.stderr


@pytest.mark.parametrize("command", ["enhance", "dereverberate", "export"])
def test_a_job_gets_the_lines_of_its_own_utterances(command):
    write(
        utt2spk="u000 a\nu001 b\n",
        spk2gender="a f\nb m\n",
        utt2lang="u000 en\nu001 de\n",
        utt2num_frames="u000 7\nu001 8\n",
        reco2file_and_channel="u000 one A\nu001 two A\n",
        stm=";; a comment\none A a 0 0.5 low\ntwo A b 0 0.5 mid\n",
        glm="z => y\na => b\n",
    )
    tables, _ = carried(command, "--job", "2/2")
    expected = {
        "spk2gender": "b m\n",
        "utt2lang": "u001 de\n",
        "reco2file_and_channel": "u001 two A\n",
        "stm": ";; a comment\ntwo A b 0 0.5 mid\n",
        "glm": "z => y\na => b\n",
    }
    assert expected.items() < tables.items() and "utt2num_frames" not in tables


def test_segments_become_the_files_of_the_stm():
    write(
        text="x low\ny mid\n",
        segments="x u000 0 0.3\ny u000 0.3 0.6\n",
        reco2file_and_channel="u000 call B\n",
        stm="call B a 0 0.3 <O,F> low\ncall B a 0.35 0.6 mid\ncall B gap 0.6 9 <O,F>\n",
    )
    tables, _ = carried("enhance")
    assert tables["stm"] == "x B a 0.000 0.300 <O,F> low\ny B a 0.050 0.300 mid\n"
    assert tables["reco2file_and_channel"] == "x x B\ny y B\n"
    assert tables["segments"] == "x x 0 0.3\ny y 0 0.3\n"


def test_every_file_of_a_ctm_is_in_the_stm_and_the_result_can_be_read_again():
    write(
        text="",
        segments="x u000 0 0.2\ny u000 0.2 0.4\nz u000 0.4 0.6\n",
        stm="u000 B a 0 0.2 low\nu000 B gap 0.4 9 ignore_time_segment_in_scoring\n",
    )
    tables, _ = carried("export")
    assert tables["reco2file_and_channel"] == "x x B\ny y A\nz z B\n"
    assert tables["stm"].splitlines() == [
        "x B a 0.000 0.200 low",
        "y A y 0 0.2",
        "z B gap 0.000 0.200 ignore_time_segment_in_scoring",
    ]
    assert [u.read()[0].shape for u in k2remos.read_data("out")] == [(1, RATE // 5)] * 3
    assert carried("export")[0] == tables


def test_segments_are_written_only_for_an_stm():
    assert "segments" not in carried("export")[0]
    write(stm="u000 A a 0 0.5 low\nu001 A a 0 0.5 mid\n")
    assert carried("export")[0]["segments"].startswith("u000 u000 0 ")


def test_a_line_in_overlapped_speech_goes_to_its_own_speaker():
    write(
        text="",
        segments="x u000 0 -1.0\ny u000 0.2 0.5\n",
        utt2spk="x a\ny b\n",
        stm="u000 A a 0.2 0.4 low\n",
    )
    assert carried("export")[0]["stm"] == "x A a 0.200 0.400 low\ny A y 0 0.3\n"


def test_an_stm_whose_lines_span_segments_is_named_and_left_out():
    write(text="", segments="x u000 0 0.3\ny u000 0.3 0.6\n", stm="u000 A a 0 0.6 low mid\n")
    tables, said = carried("enhance")
    assert "stm" not in tables and "stm is not carried over: " in said and "stm:1" in said


def test_a_table_that_the_user_put_into_the_folder_stays():
    carried("export")
    Path("out/utt2lang").write_text("u000 precious\n")
    write(utt2lang="u000 en\n")
    assert carried("export")[0]["utt2lang"] == "u000 precious\n"
