import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import k2remos
from k2remos.io.records import to_plain
from tests.helpers import random_model, random_room

MODEL = random_model(np.random.default_rng(0))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("archive") / "model.npz"


def rewrite(path, member, edit, compression=zipfile.ZIP_STORED):
    MODEL.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = edit(members[member])
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@given(st.integers(0, 999), st.sampled_from(["log24", "mfcc39"]), st.integers(1, 3))
def test_models_come_back_unchanged_and_numpy_opens_them(path, seed, features, size):
    random = np.random.default_rng(seed)
    for model in random_model(random, features, components=size), random_room(random, lags=size):
        model.save(path)
        np.testing.assert_equal(to_plain(type(model).load(path)), to_plain(model))
        with np.load(path, allow_pickle=False) as stored:
            assert json.loads(stored["header.json"])["content"]["type"] == type(model).__name__
            assert stored["0"].size


def test_a_newer_version_is_refused_as_such(path):
    rewrite(path, "header.json", lambda _: b'{"format": "k2remos", "version": 99, "new": 1}')
    with pytest.raises(k2remos.InputError, match=r"version 99 is newer.*upgrade"):
        k2remos.AcousticModel.load(path)


def test_a_model_of_another_kind_is_named(path):
    MODEL.save(path)
    with pytest.raises(k2remos.InputError, match=r"RoomModel.*found 'AcousticModel'"):
        k2remos.RoomModel.load(path)


def test_a_pickled_array_is_refused(path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    rewrite(path, "0.npy", lambda _: pickled.getvalue())
    with pytest.raises(k2remos.InputError, match="array of type object"):
        k2remos.AcousticModel.load(path)


def test_a_model_that_was_zipped_again_loads_unless_it_expands_wildly(path):
    rewrite(path, "0.npy", bytes, zipfile.ZIP_DEFLATED)
    assert k2remos.AcousticModel.load(path).words == MODEL.words
    rewrite(path, "0.npy", lambda _: bytes(10**7), zipfile.ZIP_DEFLATED)
    with pytest.raises(k2remos.InputError, match="claims to expand"):
        k2remos.AcousticModel.load(path)


def loads_or_is_named(path):
    try:
        assert k2remos.AcousticModel.load(path).hmm.pdfs == MODEL.hmm.pdfs
    except k2remos.InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize("member", [None, "header.json", "0.npy"])
@given(st.dictionaries(st.integers(-300, 127), st.integers(0, 255), min_size=1, max_size=3))
def test_damaged_bytes_give_a_model_or_a_message(path, member, damage):
    def damaged(content):
        content = bytearray(content)
        for at, byte in damage.items():
            content[at % len(content)] = byte
        return content

    if member:
        rewrite(path, member, damaged)
    else:
        MODEL.save(path)
        path.write_bytes(damaged(path.read_bytes()))
    loads_or_is_named(path)


@given(st.data(), st.sampled_from([None, -1, 0, 1e400, 10**30, "x", [], {}, {"array": "0.npy"}]))
def test_a_wrong_value_anywhere_gives_a_model_or_a_message(path, choices, value):
    def edit(text):
        header = json.loads(text)
        parent, key = header, "content"
        while isinstance(node := parent[key], dict | list) and node:
            keys = list(node) if isinstance(node, dict) else range(len(node))
            parent, key = node, choices.draw(st.sampled_from(keys))
        parent[key] = value
        return json.dumps(header)

    rewrite(path, "header.json", edit)
    loads_or_is_named(path)
