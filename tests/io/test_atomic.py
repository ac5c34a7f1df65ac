import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

import k2remos
from k2remos.io.atomic import file_name, write_lines

IDS = st.text(min_size=1) | st.text("./%2E\\\0 a語", min_size=1, max_size=4)


@given(IDS, IDS, st.sampled_from(["", "語" * 99]))
def test_ids_give_distinct_names_that_stay_in_their_folder(first, second, prefix):
    name = file_name(prefix + first)
    assert not set(name) & set("/\\\0 |") and name[0] != "." and len(name.encode()) < 250
    assert (name == file_name(prefix + second)) == (first == second)


def test_a_writer_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    def lines():
        yield "new"
        raise KeyboardInterrupt

    write_lines(tmp_path / "text", ["old"])
    with pytest.raises(KeyboardInterrupt):
        write_lines(tmp_path / "text", lines())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old\n"]


def test_what_is_not_a_plain_file_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with pytest.raises(k2remos.OutputError, match="fifo: can't be written"):
        write_lines(tmp_path / "fifo", ["line"])
    assert (tmp_path / "fifo").is_fifo()
