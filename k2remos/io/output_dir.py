"""Output folders. A command writes into one only if it is empty or holds that command's output.

Files are written into a hidden staging folder inside it, and are moved out when all are done. A
listing of them stays behind, so that the next run can tell our files from the user's. A run that
stops early also leaves the staging folder, with a journal of what is finished.
"""

import json
import logging
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from k2remos.errors import InputError, OutputError, require, some_of
from k2remos.io.atomic import PARTIAL_PREFIX, PathLike, require_utf8, write_lines, writing
from k2remos.io.journal import SPARES, Journal
from k2remos.io.signature import file_digest

logger = logging.getLogger(__name__)

LISTING, UNFINISHED = ".k2remos-output.json", ".k2remos-unfinished"
SIMULATED_AUDIO = "simulated-audio"  # The folder that `simulate` makes beside its manifest.
_LOCK, _JOURNAL = ".lock", ".journal"
_NO_RESULTS = LISTING, UNFINISHED, _LOCK, _JOURNAL, SPARES, ".DS_Store", "Thumbs.db", "desktop.ini"
# Matches paths such as run.log, log.txt, log/decode.1, nohup.out and slurm-12.err.
_LOG = re.compile(r"(^|[/._-])(logs?|stdout|stderr)($|[/._\d-])|\.(out|err)$", re.IGNORECASE)
Files = dict[str, str | None]
"""A folder's files, each with its hash. The hash is None in subfolders, and during a move."""


@dataclass(frozen=True)
class Kind:
    """A kind of output folder, such as that of `decode`.

    Attributes:
        name: stored in the listing. A finished folder is replaced only by one of the same name.
        last: the files that are moved in last, so that their presence marks a complete folder.
        unlisted: finds our files in a folder from a release that wrote no listing.
        dependent: files that a user may have added, and that a new run would make stale.
        holds_paths: whether the folder's own path is written into its files.
        command: tells apart the commands that share a `name`, while their work is unfinished.
    """

    name: str
    last: tuple[str, ...]
    unlisted: Callable[[Path], set[str]]
    dependent: tuple[str, ...] = ()
    holds_paths: bool = True
    command: str | None = None


@dataclass(frozen=True)
class OutputDir:
    """An output folder that is being written.

    Attributes:
        final: the folder itself. Paths that are stored in files must lead into it.
        staging: the hidden folder that files are written into.
        foreign: the user's own files at the top of `final`.
    """

    final: Path
    staging: Path
    journal: Journal
    foreign: frozenset[str]

    def require_elsewhere(self, path: Path) -> None:
        """Refuse an input file that lies inside this folder."""
        inside = self.final.resolve() in path.resolve().parents
        require(not inside, f"{self.final} holds the audio that is to be read; choose a new folder")

    def keep_only(self, names: Collection[str]) -> None:
        """Remove all other files from the staging subfolders: an earlier run has left them."""
        with writing(self.final):
            for name in _files(self.staging):
                if "/" in name and name not in names:
                    (self.staging / name).unlink()


@contextmanager
def output_dir(out: PathLike, kind: Kind, job: int | None = None) -> Iterator[OutputDir]:
    """Open an output folder. Its files are moved into place if the block ends without an error.

    Args:
        job: the number of the job, if only a shard of the data is written.
    """
    folder, is_new = Path(out).absolute(), not os.path.lexists(out)
    if kind.holds_paths:
        require_utf8(folder)
    staging = folder / UNFINISHED
    journal = Journal(staging / _JOURNAL, staging, moved_to=folder)
    try:
        with writing(folder):
            for listing in folder / LISTING, staging / LISTING:
                _require_same_run(folder, listing, kind, job)
            old = _own_files(folder, kind)
        with _staging(folder, journal):
            _list(staging, kind, {}, job)
            foreign = frozenset(os.listdir(folder)) - old.keys()  # noqa: PTH208
            yield OutputDir(folder, staging, journal, foreign)
            with writing(folder):
                _take_places(folder, staging, kind, old, job)
                if not journal.is_needed:
                    journal.path.unlink(missing_ok=True)
    except OutputError as error:
        raise OutputError(str(error).replace(str(staging), str(folder))) from error
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def _staging(folder: Path, journal: Journal) -> Iterator[None]:
    """Make and lock the staging folder. It is removed afterwards, unless it holds a journal."""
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
    import filelock  # This import takes as long as reading a short recording.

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
        (other_kind, stored.get("command", kind.command)) == (kind.name, kind.command)
        or not listing.with_name(_JOURNAL).exists(),
        f"{folder}: holds another command's unfinished work; choose a new folder, or delete "
        f"its {UNFINISHED}",
    )


def _own_files(folder: Path, kind: Kind) -> Files:
    """The files that an earlier run wrote. Raises if the folder is the user's, or was edited."""
    present = _files(folder) if folder.exists() else []
    own = _listed(folder, kind)
    if own is None:
        own = dict.fromkeys(_proven(folder, kind) if present else ())
        others = [name for name in present if not _is_log(folder, name)]
        is_begun = _listed(folder / UNFINISHED, kind) is not None
        if others and not own and not is_begun:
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
    """List a folder's files at any depth. Links are not followed, since they may lead outside."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith(PARTIAL_PREFIX) or path.name in _NO_RESULTS:
            continue
        if path.is_dir() and not path.is_symlink():
            found += [f"{path.name}/{name}" for name in _files(path)]
        else:
            found.append(path.name)
    return found


def _listed(folder: Path, kind: Kind | None = None) -> Files | None:
    """The files in a folder's listing, or None if it has no listing of this kind."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        listing = json.loads((folder / LISTING).read_bytes())
        return dict(listing["files"]) if kind is None or listing["kind"] == kind.name else None
    return None


def _proven(folder: Path, kind: Kind) -> set[str]:
    with suppress(InputError):
        return set() if (folder / LISTING).exists() else kind.unlisted(folder)
    return set()


def _is_log(folder: Path, name: str) -> bool:
    """Whether a file is named like a log, or receives this process's output."""
    for descriptor in 1, 2:
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), (folder / name).stat()):
                return True
    return bool(_LOG.search(name))


def _sweep(folder: Path) -> None:
    """Remove the files that killed runs were writing, and the hidden folders of older releases."""
    for path in [*folder.glob(f"{PARTIAL_PREFIX}*"), *folder.glob(f"[!.]*/{PARTIAL_PREFIX}*")]:
        if path.is_dir():
            _locked(path, folder).lock.release()
            shutil.rmtree(path)
        else:
            path.unlink()


def _take_places(folder: Path, staging: Path, kind: Kind, old: Files, job: int | None) -> None:
    """Replace the old files by the staged ones.

    The files in `kind.last` are removed first and moved in last, so that a mix of two runs never
    looks complete.
    """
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
    listing |= {"command": kind.command} if kind.command else {}
    write_lines(folder / LISTING, [json.dumps(listing, indent=1)])


def without_our_output(files: list[Path], folder: Path) -> list[Path]:
    """Remove our own output from the files that a scan of `folder` found.

    Otherwise a command that writes inside its input folder would read its results in a rerun. A
    folder that holds nothing but our output is meant to be read, so all of its files are kept.
    """
    ours: dict[Path, Path] = {}  # Each of our files, with its output folder.
    for below in {parent for file in files for parent in file.relative_to(folder).parents}:
        ours |= {folder / below / name: folder / below for name in _listed(folder / below) or ()}
    ours |= {file: file.parent for file in files if file.parent.name == SIMULATED_AUDIO}
    others = [file for file in files if file not in ours]
    if others and (skipped := sorted({str(ours[file]) for file in files if file in ours})):
        logger.warning("Skipping audio that k2remos wrote; to read it, name %s", some_of(skipped))
    return others or files
