"""A job of a sharded run spends next to nothing on the other jobs' cuts."""

import cProfile
import gzip
import json
import pstats
import tracemalloc

import lhotse
import numpy as np
import pytest
import soundfile
from lhotse import CutSet, Recording, SupervisionSegment

import k2remos
from k2remos.io import shard as shards
from tests.helpers import RATE


@pytest.fixture
def meeting(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(0, 0.1, 40 * RATE), RATE)
    cut = Recording.from_file(tmp_path / "a.wav").to_cut()
    for n in range(60):
        speaker = [None, "x", "y"][n % 3]
        said = SupervisionSegment(f"s{n}", "a", n * 0.6, 0.8, text="one two", speaker=speaker)
        cut.supervisions.append(said)
    return CutSet([cut])


FORMS = {
    "whole": lambda cuts: cuts,
    "trimmed": lambda cuts: cuts.trim_to_supervisions(),
    "windows": lambda cuts: cuts.cut_into_windows(3, hop=2),
    "padded": lambda cuts: cuts.trim_to_supervisions(keep_overlapping=False).pad(duration=2),
    "mixed": lambda cuts: CutSet([w.mix(w.drop_supervisions()) for w in cuts.cut_into_windows(3)]),
    "transformed": lambda cuts: cuts.trim_to_supervisions(keep_overlapping=False).perturb_volume(2),
}


def with_groups(utterances):
    for own in shards.with_groups(utterances):
        yield own.id, own.words, [m.id for m in own.group.members] if own.group else []


@pytest.mark.parametrize("form", FORMS)
def test_shards_have_the_utterances_and_the_groups_of_the_whole(meeting, tmp_path, form):
    cuts = FORMS[form](meeting).to_eager()
    cuts.to_file(path := tmp_path / "cuts.jsonl.gz")
    whole = list(with_groups(k2remos.read_data(cuts)))
    assert len(whole) >= 60 and max(len(group) for _, _, group in whole) > 1
    for data in path, cuts, lhotse.load_manifest_lazy(path):
        for job in 1, 7:
            shard = k2remos.read_data(k2remos.read_data(data, job=(job, 7)))
            assert list(with_groups(shard)) == whole[job - 1 :: 7]
            assert [each.id for each in shard.whole()] == [key for key, _, _ in whole]


def write_many(meeting, path, count):
    line = json.dumps(meeting.trim_to_supervisions(keep_overlapping=False)[0].to_dict())
    lines = [
        line.replace('"s0"', f'"utterance-{n}"').replace("a.wav", f"{n}.wav") for n in range(count)
    ]
    path.write_bytes(gzip.compress("\n".join(lines).encode()))
    return lines


def one_job(path, count):
    [own] = with_groups(k2remos.read_data(path, job=(count, count)))
    assert own[0] == f"utterance-{count - 1}"


def function_calls(work):
    """Count the calls that `work` makes. Unlike its time, they are the same on a busy machine."""
    work()  # The first run also imports.
    with cProfile.Profile() as profile:
        work()
    return pstats.Stats(profile).total_calls


def test_other_jobs_cuts_cost_little_more_than_parsing_their_lines(meeting, tmp_path):
    lines = write_many(meeting, path := tmp_path / "cuts.jsonl.gz", 2_000)
    parsing = function_calls(lambda: all(map(json.loads, lines)))
    # A job that also built lhotse's cut from each line would exceed this limit.
    assert function_calls(lambda: one_job(path, len(lines))) < 10 * parsing


def test_memory_grows_by_little_more_than_the_ids(meeting, tmp_path):
    peaks = []
    for count in 2_000, 2_000, 12_000:  # The first run also imports.
        write_many(meeting, path := tmp_path / "cuts.jsonl.gz", count)
        tracemalloc.start()
        one_job(path, count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 10_000 < 300


@pytest.mark.parametrize(
    ("line", "message"),
    [("{broken", "cuts.jsonl:3: not a lhotse manifest"), (None, "'utterance-0' comes twice")],
)
def test_a_fault_in_another_jobs_line_ends_this_job_too(meeting, tmp_path, line, message):
    lines = write_many(meeting, path := tmp_path / "cuts.jsonl", 2)
    path.write_text("\n".join([*lines, line or lines[0]]))
    shard = k2remos.read_data(path, job=(2, 2))
    assert next(shard).id == "utterance-1"
    with pytest.raises(k2remos.InputError, match=message):
        next(shard)


def test_a_manifest_that_changes_under_a_job_is_refused(meeting, tmp_path):
    lines = write_many(meeting, path := tmp_path / "cuts.jsonl", 3)
    shard = k2remos.read_data(path, job=(1, 3))
    assert len(list(shard)) == 1
    path.write_text("\n".join(reversed(lines)))
    with pytest.raises(k2remos.InputError, match="has changed while it was being read"):
        shard.whole()
