"""Read, check and write lhotse manifests."""

import json
import numbers
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import yaml
from lhotse import CutSet
from lhotse.serialization import deserialize_item

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike, write_json_lines
from k2remos.io.text import read_lines, read_text

_WHOLE = "a whole number from 0", lambda value: value >= 0 and value == int(value)
_NUMBERS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "start": ("a number of seconds", lambda value: True),
    "offset": ("a number of seconds from 0", lambda value: value >= 0),
    "duration": ("a number of seconds from 0", lambda value: value >= 0),
    "frame_shift": ("a positive number of seconds", lambda value: value > 0),
    "sampling_rate": ("a positive number of Hz", lambda value: value > 0),
    "snr": ("a number of dB", lambda value: True),
    **dict.fromkeys(["num_samples", "num_frames", "num_features"], _WHOLE),
    **dict.fromkeys(["channel", "channels", "channel_ids"], _WHOLE),
}
# Fields whose content is the user's or a transform's own. Numbers inside them are not checked.
_OF_THE_USER = re.compile(r"(^|\.)(custom|transforms|alignment|video)\.")


@contextmanager
def lhotse_errors(prefix: str) -> Iterator[None]:
    """Turn any error in the block into an `InputError` whose message starts with `prefix`.

    lhotse reports bad input with many types of error, including those of its back ends. An
    `InputError` keeps its own message, and a `MemoryError` passes unchanged.
    """
    try:
        yield
    except InputError as error:  # lhotse appends all of the call's arguments; drop them.
        raise type(error)(str(error).partition("\n[extra info]")[0]) from None
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:300] or type(error).__name__
        raise InputError(f"{prefix}: {cause}") from error


def read_manifest(path: Path) -> Iterator[Any]:
    """The cuts or recordings of a manifest."""
    for number, item in read_items(path):
        yield deserialised(item, f"{path}:{number}") if isinstance(item, str) else item


def read_items(path: Path) -> Iterator[tuple[int, Any]]:
    """Yield the items of a manifest or a Shar folder, each with its line number or index.

    The lines of a JSON Lines file come as unparsed text, one at a time. We avoid lhotse's own
    reader, because it runs a name that starts with `pipe:` as a command.
    """
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if path.is_dir():
        yield from enumerate(_read_shar(path))
    elif suffix == ".jsonl":
        yield from filter(lambda row: row[1].strip(), enumerate(read_lines(path), 1))
    else:
        with lhotse_errors(f"{path}: not a lhotse manifest"):
            parse: Any = json.loads if suffix == ".json" else yaml.safe_load
            items = [deserialised(fields, str(path)) for fields in parse(read_text(path))]
        yield from enumerate(items)


def deserialised(item: Any, place: str) -> Any:
    """Build the lhotse object for a line of JSON or its parsed dict. Errors name `place`."""
    with lhotse_errors(f"{place}: not a lhotse manifest"):
        fields = json.loads(item) if isinstance(item, str) else item
        require_numbers(fields, place)
        return deserialize_item(fields)


def _read_shar(folder: Path) -> Iterator[Any]:
    """The cuts of a Shar folder, with their audio and all other fields in memory."""
    shards: dict[str, list[str]] = {}
    for path in sorted(folder.absolute().iterdir()):
        if found := re.fullmatch(r"(\w+)\.\d+\.(tar|jsonl(\.gz)?)", path.name):
            shards.setdefault(found[1], []).append(str(path))
    with lhotse_errors(f"{folder}: not readable as Shar"):
        yield from CutSet.from_shar(fields=shards)


def nodes(plain: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each dict at any depth of a serialised cut, with its keys, such as `tracks.0.cut.`."""
    if isinstance(plain, dict):
        yield path, plain
    if isinstance(plain, dict | list):
        for key, child in plain.items() if isinstance(plain, dict) else enumerate(plain):
            if isinstance(child, dict | list):
                yield from nodes(child, f"{path}{key}.")


def require_numbers(plain: Any, place: str) -> None:
    """Check the times, rates, counts and channels in a serialised manifest item.

    lhotse accepts any value there, and then fails much later or not at all.
    """
    for path, node in nodes(plain):
        if _OF_THE_USER.search(path):
            continue
        for name in _NUMBERS.keys() & node.keys():
            expected, fits = _NUMBERS[name]
            value = node[name]
            values = value if name.startswith("channel") and isinstance(value, list) else [value]
            optional = value is None and name not in ("start", "duration", "channel", "offset")
            require(
                optional or (values and all(_is_number(each) and fits(each) for each in values)),
                f"{place}: {path}{name}: expected {expected}, but found {value!r:.40}",
            )


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and -1e15 < cast(float, value) < 1e15
    )


def write_manifest(path: PathLike, items: Iterable[Any]) -> None:
    check_manifest_name(path)
    write_json_lines(path, (item.to_dict() for item in items))


def check_manifest_name(path: PathLike) -> None:
    fits = str(path).endswith((".jsonl", ".jsonl.gz"))
    require(fits, f"{path}: a manifest's name must end in .jsonl or .jsonl.gz")


def write_part(folder: Path, corpus: str, part: str, cuts: CutSet) -> None:
    """Write a corpus part's three manifests under the names that lhotse's recipes use."""
    kinds = {
        "recordings": [cut.recording for cut in cuts],
        "supervisions": [said for cut in cuts for said in cut.supervisions],
        "cuts": cuts,
    }
    for kind, items in kinds.items():
        write_manifest(folder / f"{corpus}_{kind}_{part}.jsonl.gz", items)
