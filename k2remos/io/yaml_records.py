"""YAML files read into dataclasses, with errors that give the file and the line."""

import re
from collections.abc import Sequence
from typing import Any, TypeVar

import yaml

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.records import FieldError, Key, from_plain
from k2remos.io.text import read_text

Record = TypeVar("Record")
MAX_NODES = 100_000  # Aliases can make a small file expand without bound.


class _Loader(yaml.SafeLoader):
    """A safe loader that reads `1e-3` as a number, as YAML 1.2 does. PyYAML reads it as text."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def read_yaml(kind: type[Record], paths: Sequence[PathLike]) -> Record:
    """Read YAML files into one `kind`. A later file's top-level keys replace an earlier one's."""
    merged: dict[str, Any] = {}
    places: dict[Key, str] = {}
    for path in paths:
        merged |= _read(path, places)
    try:
        return from_plain(kind, merged)
    except FieldError as error:
        known = [error.key[:n] for n in range(len(error.key) + 1) if error.key[:n] in places]
        raise InputError(f"{places[known[-1]] if known else paths[-1]}: {error}") from None


def read_mapping(path: PathLike) -> dict[str, Any]:
    return _read(path, {})


def _read(path: PathLike, places: dict[Key, str]) -> dict[str, Any]:
    text = read_text(path).expandtabs(2).replace("\xa0", " ")  # Web pages have no-break spaces.
    try:
        _locate(yaml.compose(text, _Loader), (), str(path), places)
        content = yaml.load(text, _Loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}:{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError) as error:
        raise InputError(f"{path}: not valid YAML: {error}") from None
    require(isinstance(content, dict | None), f"{path}: expected lines of the form `key: value`")
    return content or {}


def _locate(node: Any, key: Key, path: str, places: dict[Key, str]) -> None:
    """Record the `file:line` of each key under `node` in `places`, and refuse duplicate keys."""
    require(len(places) < MAX_NODES, f"{path}: expands to more than {MAX_NODES} values")
    if isinstance(node, yaml.SequenceNode):
        children = [(index, item, item) for index, item in enumerate(node.value)]
    elif isinstance(node, yaml.MappingNode):
        children = [(str(name.value), name, item) for name, item in node.value]  # type: ignore[misc]
    else:
        return
    seen = set()
    for name, marked, item in children:
        place = f"{path}:{marked.start_mark.line + 1}"
        require(name not in seen, f"{place}: the key {name!r} comes twice")
        seen.add(name)
        places[(*key, name)] = place
        _locate(item, (*key, name), path, places)
