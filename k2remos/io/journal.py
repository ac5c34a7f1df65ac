"""A journal of the utterances that a run has finished, so that a rerun does only the rest."""

import hashlib
import json
import logging
import os
import shutil
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from k2remos.errors import InputError, OnError, some_of
from k2remos.io.atomic import replacing, writing
from k2remos.io.signature import file_digest, signature
from k2remos.io.utterance import Utterance, files_of
from k2remos.runtime.version import code_version
from k2remos.runtime.workers import Workers

logger = logging.getLogger(__name__)

SPARES = ".spares"
_PROVISIONAL = "provisional"  # A key that equals no signature.


class _HasUtterance(Protocol):
    @property
    def utterance(self) -> Utterance: ...


Item = TypeVar("Item", bound=_HasUtterance)


class Done(NamedTuple):
    """The result of the work on one item.

    Attributes:
        files: the files that were written, relative to the journal's folder.
        facts: any other results, in types that JSON can hold.
        is_provisional: whether a rerun must do the work again, even for the same input.
    """

    files: list[str]
    facts: dict[str, Any]
    is_provisional: bool = False


class _Entry(NamedTuple):
    """One line of the journal.

    Attributes:
        key: the signature of the item, the settings and the version of k2remos.
        digests: the hash of each file that was written, by its name.
        inputs: the files that the item's audio was read from.
    """

    key: str
    digests: dict[str, str]
    facts: dict[str, Any]
    inputs: Sequence[str] = ()


class _Task(NamedTuple):
    number: int
    item: Any
    key: str
    earlier: _Entry | None


@dataclass
class Journal:
    """Records each finished item, and skips those that an earlier run has recorded.

    Attributes:
        path: the journal's own file, with a line for each finished item.
        folder: where the work writes its files.
        moved_to: where those files are moved when a run ends, if they are.
        is_needed: whether the journal must outlast the run, because a rerun has work to make up.
    """

    path: Path
    folder: Path
    moved_to: Path | None = None
    is_needed: bool = False

    def map(
        self,
        work: Callable[[Item], Done],
        items: Iterable[Item],
        settings: object,
        workers: Workers,
        label: str,
    ) -> Generator[tuple[Item, Done], None, None]:
        """Do the work as `workers.map_some` does, but reuse earlier results that are still valid.

        Args:
            settings: everything that a result depends on, apart from its item.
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
            self._make_spares(earlier.values())
        perform = partial(_perform, work, self.folder, self.moved_to)
        for number, entry in own.map_some(perform, tasks(), label):
            task = waiting.pop(number)
            if entry is None:
                entry, kept = earlier[task.key], kept + 1
            else:
                self._append(entry)
            for name in entry.digests if earlier and entry.key != _PROVISIONAL else ():
                _spare(self.folder, name).unlink(missing_ok=True)
            yield task.item, Done(list(entry.digests), entry.facts)
        if earlier:
            logger.info("%d of them still held for this input and these settings", kept)
            self._note_missing_inputs(earlier.values())

    def noting(self, on_error: OnError) -> OnError:
        """Wrap `on_error`, so that any failure also sets `is_needed`."""

        def note(error: InputError) -> None:
            self.is_needed = True
            on_error(error)

        return note

    def _make_spares(self, entries: Iterable[_Entry]) -> None:
        """Give each earlier result a hard link, which stays until the result is used or outdated.

        A run that can't read an input removes that input's result, and may replace its neighbours'
        results by provisional ones. The next run then finds them here.
        """
        if self.moved_to is None:
            return
        with writing(self.folder):
            (self.folder / SPARES).mkdir(exist_ok=True)
        for name in (name for entry in entries for name in entry.digests):
            for place in self.folder, self.moved_to:
                with suppress(OSError):  # Without a spare, the work is only done again.
                    os.link(place / name, _spare(self.folder, name))

    def _note_missing_inputs(self, entries: Iterable[_Entry]) -> None:
        """Keep the journal if a finished input is gone, which no error shows in a folder scan."""
        inputs = {name for entry in entries for name in entry.inputs}
        gone = sorted(name for name in inputs if not os.path.exists(name))  # noqa: PTH110
        if gone and not self.is_needed:
            self.is_needed = True
            logger.warning(
                "Inputs that an earlier run finished are missing now: %s. Their results are kept "
                "for a rerun; delete %s if they are gone for good",
                some_of(gone),
                self.folder if self.moved_to else self.path,
            )

    def _read(self) -> dict[str, _Entry]:
        entries = {}
        with suppress(FileNotFoundError, NotADirectoryError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, TypeError):  # A kill or a full disk cut the line short.
                    entry = _Entry(*json.loads(line))
                    entries[entry.key] = entry
        entries.pop(_PROVISIONAL, None)
        return entries

    def _append(self, entry: _Entry) -> None:
        with writing(self.folder), self.path.open("a", encoding="ascii") as file:
            file.write(f"\n{json.dumps(entry)}")


def _spare(folder: Path, name: str) -> Path:
    return folder / SPARES / hashlib.sha256(name.encode()).hexdigest()


def _perform(
    work: Callable[[Any], Done], folder: Path, moved_to: Path | None, task: _Task
) -> tuple[int, _Entry | None]:
    """Do one task. Returns its number and its new entry, or None if the earlier one is valid."""
    if task.earlier and all(
        _restore(folder, moved_to, name, digest) for name, digest in task.earlier.digests.items()
    ):
        return task.number, None
    files, facts, is_provisional = work(task.item)
    return task.number, _Entry(
        _PROVISIONAL if is_provisional else task.key,
        {name: file_digest(folder / name) for name in files},
        json.loads(json.dumps(facts)),
        [str(path) for path in files_of(task.item.utterance.source)],
    )


def _restore(folder: Path, moved_to: Path | None, name: str, digest: str) -> bool:
    """Put an earlier result back into `folder`. Returns False if no unchanged copy is left."""
    target = folder / name
    places = [target, *((moved_to / name, _spare(folder, name)) if moved_to else ())]
    found = next((path for path in places if path.is_file() and file_digest(path) == digest), None)
    if found and found != target:
        with replacing(target) as temporary:
            try:
                os.link(found, temporary)
            except OSError:  # The file system has no hard links.
                shutil.copyfile(found, temporary)
    return found is not None
