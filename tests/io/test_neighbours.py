from hypothesis import given
from hypothesis import strategies as st

import k2remos
from k2remos.io.neighbours import nearest_neighbours
from k2remos.io.shard import unique, with_groups, with_whole
from k2remos.io.utterance import NoSource, Utterance


def said_by(speakers, prefix=""):
    return [Utterance(f"{prefix}{n}", NoSource(""), speaker=s) for n, s in enumerate(speakers)]


def in_groups(utterances):
    return ((own, own.group.members if own.group else (own,)) for own in with_groups(utterances))


def ids(utterances):
    return [utterance.id for utterance in utterances]


def test_neighbours_have_the_same_speaker_and_come_nearest_first():
    found = nearest_neighbours(said_by(["a", "b", "a", "a", None, None, "a"]))
    assert ids(found["2"]) == ["3", "0", "6"] and found.keys() == {"0", "2", "3", "6"}


@given(st.lists(st.tuples(st.sampled_from(["a", "b", None]), st.integers(1, 130)), max_size=6))
def test_groups_divide_the_data_and_keep_its_order(runs):
    utterances = said_by([speaker for speaker, count in runs for _ in range(count)])
    found = list(in_groups(utterances))
    assert [own for own, _ in found] == utterances
    groups = {own.id: ids(group) for own, group in found}
    for own, group in found:
        assert own.id in groups[own.id] and len(group) <= (36 if own.speaker else 1)
        assert all(m.speaker == own.speaker and groups[m.id] == groups[own.id] for m in group)


def test_no_few_utterances_are_left_over():
    assert {len(group) for _, group in in_groups(said_by("a" * 50))} == {24, 26}


def test_shards_reach_the_whole_data_set_when_they_are_read_again_or_pooled():
    shard = k2remos.read_data(said_by("aaaa"), job=(2, 2))
    pooled = unique(k2remos.read_data([k2remos.read_data(shard), said_by("b", "b")]))
    again, own, whole = with_whole(pooled)
    assert ids(again) == ids(own) == ["1", "3", "b0"]
    assert ids(whole) == ["0", "1", "2", "3", "b0"]
