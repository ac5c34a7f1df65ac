"""A prior's file names the architecture of its network."""

import json
import zipfile
from pathlib import Path

import pytest

import k2remos
from k2remos.frontend.priors import open_backend, open_live_prior

RELEASED = Path(__file__).parents[1] / "fixtures/v1"


def header_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("header.json"))


def with_architecture(source, name, target):
    header = header_of(source)
    header["content"]["architecture"] = name
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(
                member, json.dumps(header) if member == "header.json" else old.read(member)
            )
    return target


@pytest.mark.parametrize(
    ("file", "architecture", "opens"),
    [("prior.npz", "dilated", open_backend), ("live-prior.npz", "causal-dilated", open_live_prior)],
)
def test_a_released_prior_opens_and_is_saved_with_a_name(file, architecture, opens, tmp_path):
    assert "architecture" not in header_of(RELEASED / file)["content"]
    k2remos.SpeechPrior.load(RELEASED / file).save(tmp_path / file)
    assert header_of(tmp_path / file)["content"]["architecture"] == architecture
    assert opens(RELEASED / file) and opens(tmp_path / file)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("conformer", r"new\.npz: .*unknown architecture 'conformer'; known: dilated"),
        ("causal-dilated", r"new\.npz: .*the weight of a block"),
    ],
)
def test_an_unknown_or_untrue_architecture_is_refused(name, message, tmp_path):
    path = with_architecture(RELEASED / "prior.npz", name, tmp_path / "new.npz")
    with pytest.raises(k2remos.InputError, match=message):
        open_backend(path)
