"""The recipe's steps, which let a stopped run resume.

Each step writes one file, and is done when that file exists. The file's name holds the `signature`
of the step's arguments and of the code. Changing a setting therefore changes the names of just the
files that depend on it, so no file is ever stale and none needs to be deleted.
"""

import dataclasses
import enum
import functools
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from k2remos.errors import InputError, require, stop
from k2remos.io.atomic import write_lines
from k2remos.io.signature import signature
from k2remos.io.text import read_text
from k2remos.runtime.version import code_version
from k2remos.runtime.workers import Workers

logger = logging.getLogger(__name__)


class Stage(enum.IntEnum):
    PREPARE = 0
    SIMULATE = 1
    TRAIN = 2
    ADAPT = 3
    DECODE = 4
    SCORE = 5
    REPORT = 6


_FOLDERS = dict(zip(Stage, ("data", "data", "models", "adapted", "decode"), strict=False))


@dataclass(frozen=True, eq=False)
class Step:
    """A planned piece of work that writes the file `path`. Other steps take it as that path."""

    stage: Stage
    path: Path
    work: Callable[[], list[InputError]]
    depth: int  # The length of the longest chain of steps that ends with this one.

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def identity(self) -> object:
        return self.path.name

    def __str__(self) -> str:
        return str(self.path)


@dataclass(frozen=True)
class Given:
    """A file or folder of the user's. When anything in it changes, steps that use it run again."""

    path: Path

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__

    @functools.cached_property
    def identity(self) -> object:
        return signature(
            [path for path in [self.path, *sorted(self.path.rglob("*"))] if path.is_file()]
        )


class Workshop:
    """Collects the steps of one experiment folder, and runs those that aren't done."""

    def __init__(self, folder: Path, workers: Workers) -> None:
        self.folder, self._workers = folder.absolute(), workers
        self._by_key: dict[str, Step] = {}

    def add(self, stage: Stage, name: str, function: Callable[..., None], **arguments: Any) -> Step:
        """Plan the step `function(path, on_error, **arguments)`, unless it is planned already.

        Args:
            name: a readable name for the step's file, with its suffix. The signature is added to
                it.
        """
        # Manifests hold absolute paths, so all steps must run again in a folder that was moved.
        key = signature((code_version(), str(self.folder), function, sorted(arguments.items())))[
            :10
        ]
        if key not in self._by_key:
            stem, suffix = re.sub(r"[^\w.+]+", "-", name.lower()).rsplit(".", 1)
            inputs = list(_steps_in(list(arguments.values())))
            stage = max([stage, *(step.stage for step in inputs)])
            path = self.folder / _FOLDERS[stage] / f"{stem[:120].lstrip('.')}-{key}.{suffix}"
            work = functools.partial(_noting_failures, function, path, arguments)
            depth = 1 + max((step.depth for step in inputs), default=0)
            self._by_key[key] = Step(stage, path, work, depth)
        return self._by_key[key]

    def run(self, stage: Stage) -> None:
        """Run a stage's missing steps, and report again the failed utterances of finished ones."""
        steps = [step for step in self._by_key.values() if step.stage == stage]
        waiting = [step for step in steps if not step.path.exists()]
        title = f"Stage {stage}, {stage.name.lower()}"
        if steps:
            logger.info("%s: %d of %d steps to do", title, len(waiting), len(steps))
        for step in steps:
            if step.path.exists() and _failures(step.path).exists():
                for line in read_text(_failures(step.path)).splitlines():
                    self._workers.on_error(InputError(line))
        for depth in sorted({step.depth for step in waiting}):
            ready = [step.work for step in waiting if step.depth == depth]
            for failures in replace(self._workers, on_error=stop).map(_perform, ready, title):
                for failure in failures:
                    self._workers.on_error(failure)

    def require_done(self, stage: Stage) -> None:
        for step in self._by_key.values():
            require(
                step.stage != stage or step.path.exists(),
                f"{step} is missing: stage {stage} has not run with these settings",
            )


def _failures(path: Path) -> Path:
    return path.with_name(f"{path.name}.failed")


def _perform(work: Callable[[], list[InputError]]) -> list[InputError]:
    return work()


def _noting_failures(
    function: Callable[..., None], path: Path, arguments: dict[str, Any]
) -> list[InputError]:
    """Run a step, and return the errors of the utterances that it skipped.

    They are also written beside the step's file, so that a rerun can report them too.
    """
    noted: list[InputError] = []

    def note(error: InputError) -> None:
        noted.append(error)
        write_lines(_failures(path), (" ".join(str(each).splitlines()) for each in noted))

    _failures(path).unlink(missing_ok=True)
    try:
        function(path, note, **arguments)
    except InputError as error:
        first = f"; before that: {noted[0]}" if noted else ""
        raise type(error)(f"{error} (while making {path.name}){first}") from None
    return noted


def _steps_in(value: Any) -> Iterator[Step]:
    if isinstance(value, Step):
        yield value
    elif dataclasses.is_dataclass(value):
        yield from _steps_in([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _steps_in(item)
