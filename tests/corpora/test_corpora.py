import shutil

import lhotse
import numpy as np
import pytest

import k2remos

FILES = ["train/man/ae/1233a", "train/girl/cb/z9b", "test/woman/ak/o7b", "test/boy/bg/5a"]


def tidigits_tree(root, data, layout, case):
    for name in FILES:
        age = "adults" if "man/" in name else "children"
        path = root / case(f"{layout.format(age)}/{name}.wav")
        path.parent.mkdir(parents=True)
        shutil.copy(data / "sphere/123_1pcbe_shn.sph", path)
    return root


def texts(cuts):
    return sorted(cut.supervisions[0].text for cut in cuts)


@pytest.mark.parametrize("layout", ["data/{}", "tidigits", "."])
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_tidigits_gives_adults_that_lhotse_loads(data, tmp_path, layout, case):
    k2remos.prepare("tidigits", tidigits_tree(tmp_path / "cd", data, layout, case), out=tmp_path)
    train, test = (
        lhotse.load_manifest(tmp_path / f"tidigits_cuts_{p}.jsonl.gz") for p in ("train", "test")
    )
    assert (texts(train), texts(test)) == (["one two three three"], ["oh seven"])
    samples = train[0].load_audio() * 32768
    # As the file's own header states them.
    assert (train[0].sampling_rate, samples.shape, samples.min(), samples.max()) == (
        20000,
        (1, 37120),
        -2677,
        2234,
    )


def test_tidigits_children_on_request(data, tmp_path):
    tree = tidigits_tree(tmp_path / "cd", data, "data/{}", str.lower)
    assert texts(k2remos.prepare("tidigits", tree, out=tmp_path, subset="children")["train"]) == [
        "zero nine"
    ]


@pytest.mark.parametrize("corpus", ["tidigits", "an4"])
def test_a_folder_without_the_corpus_is_named(tmp_path, corpus):
    with pytest.raises(k2remos.InputError, match=str(tmp_path)):
        k2remos.prepare(corpus, tmp_path, out=tmp_path / "out")


def speakers(cuts):
    return {cut.supervisions[0].speaker for cut in cuts}


def test_an4_folds_follow_the_benchmark(data, tmp_path):
    parts = k2remos.prepare("an4", data / "an4", out=tmp_path)
    tested = [cut for fold in range(4) for cut in parts[f"fold{fold}_test"]]
    assert (len(tested), len(" ".join(texts(tested)).split()), len(speakers(tested))) == (
        204,
        1181,
        84,
    )
    assert speakers(parts["fold1_test"]) == set(sorted(speakers(tested))[1::4])
    assert speakers(parts["fold1_train"]) == speakers(tested) - speakers(parts["fold1_test"])


def test_a_limit_draws_from_its_own_parts_by_the_seed(data, tmp_path):
    first, other = (
        k2remos.prepare("an4", data / "an4", out=tmp_path, train_utterances=20, seed=seed)
        for seed in (0, 1)
    )
    assert {len(first[f"fold{fold}_train"]) for fold in range(4)} == {20}
    assert sum(len(first[f"fold{fold}_test"]) for fold in range(4)) == 204
    written = lhotse.load_manifest(tmp_path / "an4_cuts_fold0_train.jsonl.gz")
    assert set(written.ids) == set(other["fold0_train"].ids) != set(first["fold0_train"].ids)


def test_whole_an4_has_its_own_split(data, tmp_path):
    parts = k2remos.prepare("an4", data / "an4", out=tmp_path, subset="all")
    assert (len(parts["train"]), len(parts["test"])) == (948, 130)


def test_the_demo_reproduces_and_keeps_its_voices_apart(tmp_path):
    first, second = (k2remos.prepare("demo", out=tmp_path / name) for name in "ab")
    assert len(speakers(first["test"])) >= 10
    assert not speakers(first["train"]) & speakers(first["test"])
    for one, other in zip(first["test"], second["test"], strict=True):
        np.testing.assert_array_equal(one.load_audio(), other.load_audio())


def test_other_words_trains_on_digits_only_and_tests_on_the_rest(data, tmp_path):
    parts = k2remos.prepare("an4", data / "an4", out=tmp_path, subset="other-words")
    digits = set(" ".join(texts(parts["train"])).split())
    assert len(digits) == 11
    assert all(set(text.split()) - digits for text in texts(parts["test"]))
