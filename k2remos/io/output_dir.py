"""A folder of results. It is written only if it is empty, or if it provably is an earlier run's.

Files are made in a hidden folder inside it, and take their places when all are done. A list of
them stays behind, so that the next run can tell what is ours. A run that stops early leaves the
hidden folder too, with a journal of what is finished.
"""

import json
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from k2remos.errors import InputError, OutputError, require, some_of
from k2remos.io.atomic import PARTIAL_PREFIX, PathLike, write_lines, writing
from k2remos.io.journal import Journal
from k2remos.io.signature import file_digest

LISTING, UNFINISHED = ".k2remos-output.json", ".k2remos-unfinished"
_LOCK, _JOURNAL = ".lock", ".journal"
_NO_RESULTS = LISTING, UNFINISHED, _LOCK, _JOURNAL, ".DS_Store", "Thumbs.db", "desktop.ini"
Files = dict[str, str | None]
"""By its path in the folder, a table's hash. Audio has none, nor has anything while it is moved."""


@dataclass(frozen=True)
class Kind:
    """Attributes:
    last: the files whose presence says that the folder is complete.
    dependent: a user's files that would no longer fit after a new run.
    unlisted: in a folder from a release that kept no list, the files that prove to be ours.
    """

    name: str
    last: tuple[str, ...]
    unlisted: Callable[[Path], set[str]]
    dependent: tuple[str, ...] = ()


@dataclass(frozen=True)
class OutputDir:
    """Write into `staging`. Paths that are stored in files must lead into `final`.

    Attributes:
        foreign: the user's own files at the top of `final`.
    """

    final: Path
    staging: Path
    journal: Journal
    foreign: frozenset[str]

    def require_elsewhere(self, path: Path) -> None:
        inside = self.final.resolve() in path.resolve().parents
        require(not inside, f"{self.final} holds the audio that is to be read; choose a new folder")

    def keep_only(self, names: Collection[str]) -> None:
        """Remove what an earlier, unfinished run left in the subfolders and this one didn't use."""
        with writing(self.final):
            for name in _files(self.staging):
                if "/" in name and name not in names:
                    (self.staging / name).unlink()


@contextmanager
def output_dir(out: PathLike, kind: Kind, job: int | None = None) -> Iterator[OutputDir]:
    """Args:
    job: the number of the shard that is written, if it is one.
    """
    folder, is_new = Path(out).absolute(), not os.path.lexists(out)
    staging = folder / UNFINISHED
    journal = Journal(staging / _JOURNAL, staging, moved_to=folder)
    try:
        with writing(folder):
            old = _own_files(folder, kind)
            for listing in folder / LISTING, staging / LISTING:
                _require_same_run(folder, listing, kind, job)
        with _staging(folder, journal):
            _list(staging, kind, {}, job)
            foreign = frozenset(os.listdir(folder)) - old.keys()  # noqa: PTH208
            yield OutputDir(folder, staging, journal, foreign)
            with writing(folder):
                _take_places(folder, staging, kind, old, job)
                if not journal.failed:  # Or a rerun need only make up for those that did.
                    journal.path.unlink(missing_ok=True)
    except OutputError as error:
        raise OutputError(str(error).replace(str(staging), str(folder))) from error
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def _staging(folder: Path, journal: Journal) -> Iterator[None]:
    """The hidden folder, for this run alone. It stays for as long as it has a journal."""
    with writing(folder):
        journal.folder.mkdir(parents=True, exist_ok=True)
        lock = _locked(journal.folder, folder)
    with lock:
        try:
            with writing(folder):
                _sweep(folder)
                for path in journal.folder.iterdir():  # Tables are always written anew.
                    if path.is_file() and path.name not in (_JOURNAL, _LOCK, LISTING):
                        path.unlink()
            yield
        finally:
            if not journal.path.exists():
                shutil.rmtree(journal.folder, ignore_errors=True)


def _locked(staging: Path, folder: Path) -> Any:
    import filelock  # It takes as long as reading a short recording.

    try:
        return filelock.FileLock(staging / _LOCK, blocking=False).acquire()
    except filelock.Timeout:
        raise InputError(f"{folder}: another run is writing it; choose a new folder") from None


def _require_same_run(folder: Path, listing: Path, kind: Kind, job: int | None) -> None:
    """Refuse to replace another job's results, or another command's unfinished work."""
    try:
        stored = json.loads(listing.read_bytes())
        other_kind, other_job = stored["kind"], stored.get("job")
    except (OSError, ValueError, LookupError, TypeError):
        return
    require(
        None in (job, other_job) or job == other_job,
        f"{folder}: holds the work of job {other_job}; give job {job} a folder of its own",
    )
    require(
        other_kind == kind.name or not listing.with_name(_JOURNAL).exists(),
        f"{folder}: holds another command's unfinished work; choose a new folder",
    )


def _own_files(folder: Path, kind: Kind) -> Files:
    present = _files(folder) if folder.exists() else []
    own = _listed(folder, kind)
    if own is None:
        own = dict.fromkeys(_proven(folder, kind) if present else ())
        if not own and (others := [name for name in present if not _is_our_log(folder / name)]):
            raise InputError(
                f"{folder}: holds files that are not an earlier result of this command: "
                f"{some_of(others)}; choose a new folder"
            )
    for name in present:
        ours = name in own and own[name] in (None, own[name] and file_digest(folder / name))
        require(
            ours or name not in (*own, *kind.last, *kind.dependent),
            f"{folder}: its {name} is not as this command left it; choose a new folder",
        )
    return {name: own[name] for name in present if name in own}


def _files(folder: Path) -> list[str]:
    """Links are not followed, so that nothing outside is ever taken for ours."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith(PARTIAL_PREFIX) or path.name in _NO_RESULTS:
            continue
        if path.is_dir() and not path.is_symlink():
            found += [f"{path.name}/{name}" for name in _files(path)]
        else:
            found.append(path.name)
    return found


def _listed(folder: Path, kind: Kind) -> Files | None:
    with suppress(OSError, ValueError, LookupError, TypeError):
        listing = json.loads((folder / LISTING).read_bytes())
        return dict(listing["files"]) if listing["kind"] == kind.name else None
    return None


def _proven(folder: Path, kind: Kind) -> set[str]:
    with suppress(InputError):
        return set() if (folder / LISTING).exists() else kind.unlisted(folder)
    return set()


def _is_our_log(path: Path) -> bool:
    """A shell makes the file of `> log` before we start."""
    for descriptor in 1, 2:
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return True
    return False


def _sweep(folder: Path) -> None:
    """Remove the files that killed runs were writing, and the hidden folders of older releases."""
    for path in [*folder.glob(f"{PARTIAL_PREFIX}*"), *folder.glob(f"[!.]*/{PARTIAL_PREFIX}*")]:
        if path.is_dir():
            _locked(path, folder).lock.release()
            shutil.rmtree(path)
        else:
            path.unlink()


def _take_places(folder: Path, staging: Path, kind: Kind, old: Files, job: int | None) -> None:
    """The files of `last` go first and come back last, so a mix of two runs never has them."""
    new = {name: None if "/" in name else file_digest(staging / name) for name in _files(staging)}
    for name in new:
        blocked = os.path.lexists(folder / name) and name not in old
        require(not blocked, f"{folder}: its {name} is not ours to replace; choose a new folder")
    _list(folder, kind, dict.fromkeys([*old, *new]), job)
    for name in sorted(old, key=lambda name: name not in kind.last):
        (folder / name).unlink(missing_ok=True)
    for below in {Path(name).parent for name in old} - {Path()}:
        with suppress(OSError):
            (folder / below).rmdir()
    for name in sorted(new, key=lambda name: name in kind.last):
        (folder / name).parent.mkdir(exist_ok=True)
        (staging / name).replace(folder / name)
    _list(folder, kind, new, job)


def _list(folder: Path, kind: Kind, files: Files, job: int | None) -> None:
    listing = {"kind": kind.name, "files": files} | ({} if job is None else {"job": job})
    write_lines(folder / LISTING, [json.dumps(listing, indent=1)])
