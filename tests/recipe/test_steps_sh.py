"""recipes/tidigits/local/steps.sh, on steps that only copy a file."""

import os
import subprocess
from pathlib import Path

import pytest

STEPS = Path(__file__).parents[2] / "recipes/tidigits/local/steps.sh"
RECIPE = """
set -euo pipefail
root=$PWD exp=exp nj=2 stage=0 stop_stage=0 quiet=1 verbose=''
source "$0"
copy() { sleep 0.1 && mkdir -p "${2%/*}" && cp "$1" "$2" && echo "$2" >>copied; }
stage 0 copy
step exp/a copy ./given exp/a/file --job 1/2
step exp/b copy exp/a/file exp/b/file
stage 1 "is not reached"
"""


@pytest.fixture
def run(tmp_path):
    """Run the two steps, and return the files that this run has written."""

    def run():
        (tmp_path / "copied").write_text("")
        subprocess.run(["bash", "-c", RECIPE, STEPS], cwd=tmp_path, check=True)
        return (tmp_path / "copied").read_text().split()

    (tmp_path / "k2remos").mkdir()
    (tmp_path / "k2remos/code.py").touch()
    (tmp_path / "given").write_text("first")
    assert run() == ["exp/a/file", "exp/b/file"]  # The second step has waited for the first.
    return run


def test_a_second_run_does_nothing(run):
    assert run() == []


def test_a_deleted_output_is_made_again(run, tmp_path):
    (tmp_path / "exp/b/file").unlink()
    assert run() == ["exp/b/file"]


def test_an_input_that_is_replaced_by_an_older_file_outdates_the_steps(run, tmp_path):
    (tmp_path / "given").write_text("second")
    os.utime(tmp_path / "given", (0, 0))
    run()
    assert (tmp_path / "exp/b/file").read_text() == "second"
