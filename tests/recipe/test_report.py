import pytest

import k2remos

SAID = {"a": "one two", "b": "three four"}
ROW = {"system": "plain", "train": "clean", "room": "hall", "score": k2remos.score(SAID, SAID)}


def test_a_report_compares_the_scores_that_it_is_given(tmp_path):
    worse = ROW | {"system": "other", "score": k2remos.score(SAID, SAID | {"a": "one"})}
    compare = [("plain", "other")]
    [table] = k2remos.report({"Digits": [ROW, worse]}, out=tmp_path, compare=compare, html=False)
    assert "-25.0 [" in str(table)
    assert (tmp_path / "results.tsv").read_text().endswith("other\tclean\thall\t1\t4\t25.00\n")


@pytest.mark.parametrize(
    ("rows", "compare", "message"),
    [
        ([], [], "needs results"),
        ([ROW | {"rom": "hall"}], [], "needs the keys"),
        ([ROW | {"noise": "car"}], [], "needs its snr"),
        ([ROW], [("plain", "other")], "share no test"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, rows, compare, message):
    with pytest.raises(k2remos.InputError, match=message):
        k2remos.report({"Digits": rows}, out=tmp_path, compare=compare)
    assert not list(tmp_path.iterdir())
