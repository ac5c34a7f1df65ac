"""An utterance's metadata in a Kaldi data dir: `spk2gender`, `utt2lang` and `cuts.jsonl.gz`."""

import functools
import json
import logging
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from k2remos.errors import InputError, some_of
from k2remos.io.fields import Fields, Plain
from k2remos.io.new_cuts import CUTS
from k2remos.io.shard import on_own
from k2remos.io.text import read_lines, read_table
from k2remos.io.utterance import FileSource, Utterance
from k2remos.io.words import as_field, from_field

logger = logging.getLogger(__name__)

# Kaldi's scripts take only these two letters.
_GENDERS = dict.fromkeys(["m", "male", "man", "boy"], "m") | dict.fromkeys(
    ["f", "female", "woman", "girl"], "f"
)
_OF_A_SUPERVISION = "language", "gender", "alignment", "custom"


def with_data_dir_fields(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """Add the metadata of their data dirs to utterances, for commands that write cuts."""
    tables, cuts = functools.cache(_table), functools.cache(_fields_by_file)

    def completed(utterance: Utterance) -> Utterance:
        if (folder := utterance.data_dir) is None:
            return utterance
        own = cuts(folder).get((utterance.id, utterance.source), utterance.fields)
        given = {
            "language": tables(folder / "utt2lang").get(utterance.id),
            "gender": tables(folder / "spk2gender").get(utterance.speaker or utterance.id),
        }
        said = {name: value for name, value in given.items() if value}
        if _gender(own.supervision) == said.get("gender"):  # The cut has the user's own spelling.
            said.pop("gender", None)
        return replace(utterance, fields=replace(own, supervision=own.supervision | said))

    return on_own(functools.partial(map, completed), utterances)


def _table(path: Path) -> dict[str, str]:
    """A table's values by key. A missing table has none, and a faulty one gets a warning."""
    try:
        rows = read_table(path) if path.exists() else {}
    except InputError as error:
        logger.warning("%s is left out of the cuts: %s", path.name, error)
        return {}
    return {key: from_field(row.value) for key, row in rows.items()}


def _fields_by_file(folder: Path) -> dict[tuple[str, object], Fields]:
    """The fields in the manifest that we wrote into a data dir, by each cut's id and audio."""
    found: dict[tuple[str, object], Fields] = {}
    # The manifest may be missing or the user's own, and the data dir is complete without it.
    with suppress(InputError, ValueError, LookupError, TypeError):
        for cut in map(json.loads, read_lines(folder / CUTS)):
            said = (cut["supervisions"] or [{}])[0]
            own = {name: said[name] for name in _OF_A_SUPERVISION if name in said}
            if not cut["start"] and (own or "custom" in cut):
                source = FileSource(Path(cut["recording"]["sources"][0]["source"]))
                found[cut["id"], source] = Fields(own, cut.get("custom", {}))
    return found


def _gender(supervision: Plain) -> str | None:
    return _GENDERS.get(str(supervision.get("gender")).strip().lower())


def field_tables(utterances: list[Utterance], without: Collection[str]) -> dict[str, list[str]]:
    """The lines of `spk2gender` and `utt2lang`. Kaldi's scripts refuse a table that lacks a key."""
    genders: dict[str, set[str | None]] = {}
    for each in utterances:
        genders.setdefault(each.speaker or each.id, set()).add(_gender(each.fields.supervision))
    known = {speaker: found - {None} for speaker, found in genders.items()}
    values = {
        "spk2gender": {key: own.pop() if len(own) == 1 else None for key, own in known.items()},
        "utt2lang": {each.id: each.fields.supervision.get("language") for each in utterances},
    }
    tables = {}
    for (name, table), field in zip(values.items(), ("gender", "language"), strict=True):
        if name in without:
            continue
        if not (lacking := [key for key, value in table.items() if not value]):
            rows = sorted((as_field(key), as_field(str(value))) for key, value in table.items())
            tables[name] = list(map(" ".join, rows))
        elif any(field in each.fields.supervision for each in utterances):
            logger.warning(
                "%s is not written, since these have no single %s that Kaldi knows: %s",
                *(name, field, some_of(lacking)),
            )
    return tables
