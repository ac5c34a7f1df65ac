"""A record of the utterances that a run has finished, from which a rerun goes on."""

import json
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from k2remos.errors import InputError, OnError
from k2remos.io.atomic import replacing, writing
from k2remos.io.signature import file_digest, signature
from k2remos.runtime.version import code_version
from k2remos.runtime.workers import Workers

logger = logging.getLogger(__name__)
Item = TypeVar("Item")


class Done(NamedTuple):
    """The result of the work on one item.

    Attributes:
        files: paths in the journal's folder.
        facts: anything else that JSON can hold.
        is_provisional: whether a rerun must do the work again, even for the same input.
    """

    files: list[str]
    facts: dict[str, Any]
    is_provisional: bool = False


class _Entry(NamedTuple):
    """`key` is the signature of all that went into the files, and `digests` are theirs."""

    key: str
    digests: dict[str, str]
    facts: dict[str, Any]


class _Task(NamedTuple):
    number: int
    item: Any
    key: str
    earlier: _Entry | None


@dataclass
class Journal:
    """Attributes:
    path: the journal's own file, with a line for each finished item.
    folder: where the work puts its files.
    moved_to: where they go when a run ends. A rerun that needs them takes them from there.
    failed: whether an item has.
    """

    path: Path
    folder: Path
    moved_to: Path | None = None
    failed: bool = False

    def map(
        self,
        work: Callable[[Item], Done],
        items: Iterable[Item],
        settings: object,
        workers: Workers,
        label: str,
    ) -> Iterator[tuple[Item, Done]]:
        """`workers.map_some`, without the work on items whose files are there and still hold.

        Args:
            settings: all but the item that its result depends on.
        """
        earlier, common = self._read(), (code_version(), signature(settings))
        waiting: dict[int, _Task] = {}

        def tasks() -> Iterator[_Task]:
            for number, item in enumerate(items):
                key = signature((common, item))
                waiting[number] = _Task(number, item, key, earlier.get(key))
                yield waiting[number]

        own, kept = replace(workers, on_error=self.noting(workers.on_error)), 0
        if affinity := workers.affinity:
            own = replace(own, affinity=lambda task: affinity(task.item))
        if earlier:
            logger.info("Going on from an earlier run, which finished %d utterances", len(earlier))
        perform = partial(_perform, work, self.folder, self.moved_to)
        for number, entry in own.map_some(perform, tasks(), label):
            task = waiting.pop(number)
            if entry is None:
                entry, kept = earlier[task.key], kept + 1
            else:
                self._append(entry)
            yield task.item, Done(list(entry.digests), entry.facts)
        if earlier:
            logger.info("%d of them still held for this input and these settings", kept)

    def noting(self, on_error: OnError) -> OnError:
        """The same, but it also sets `failed`."""

        def note(error: InputError) -> None:
            self.failed = True
            on_error(error)

        return note

    def _read(self) -> dict[str, _Entry]:
        entries = {}
        with suppress(FileNotFoundError, NotADirectoryError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, TypeError):  # A kill or a full disk cut it short.
                    entry = _Entry(*json.loads(line))
                    entries[entry.key] = entry
        return entries

    def _append(self, entry: _Entry) -> None:
        with writing(self.folder), self.path.open("a", encoding="ascii") as file:
            file.write(f"\n{json.dumps(entry)}")


def _perform(
    work: Callable[[Any], Done], folder: Path, moved_to: Path | None, task: _Task
) -> tuple[int, _Entry | None]:
    """None stands for the earlier entry."""
    if task.earlier and all(
        _is_whole(folder / name, digest) or (moved_to and _fetched(moved_to, folder, name, digest))
        for name, digest in task.earlier.digests.items()
    ):
        return task.number, None
    files, facts, is_provisional = work(task.item)
    key = "provisional" if is_provisional else task.key  # No signature equals that word.
    digests = {name: file_digest(folder / name) for name in files}
    return task.number, _Entry(key, digests, json.loads(json.dumps(facts)))


def _is_whole(path: Path, digest: str) -> bool:
    return path.is_file() and file_digest(path) == digest


def _fetched(source: Path, target: Path, name: str, digest: str) -> bool:
    if not _is_whole(source / name, digest):
        return False
    with replacing(target / name) as temporary:
        try:
            os.link(source / name, temporary)
        except OSError:  # The file system has no hard links.
            shutil.copyfile(source / name, temporary)
    return True
