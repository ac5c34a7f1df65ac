"""The step that puts a front end between the room and a recogniser."""

from pathlib import Path
from typing import Any

from lhotse import CutSet
from lhotse.utils import fastcopy

from k2remos.data import read_data
from k2remos.errors import OnError
from k2remos.frontend.registry import FRONT_ENDS
from k2remos.io.manifests import read_manifest, write_manifest
from k2remos.runtime.workers import Workers
from k2remos.workflows.enhance import cuts_in, write_folder


def apply_front_end(
    out: Path, on_error: OnError, speech: Any, front_end: str, options: dict, is_joined: bool
) -> None:
    """Write the front end's output, and a manifest of it.

    Args:
        is_joined: whether each cut is several utterances. The front end isn't told where they lie.
    """
    given = {cut.id: cut for cut in read_manifest(Path(speech))} if is_joined else {}
    data = CutSet(given.values()).drop_supervisions() if is_joined else speech
    folder, workers = out.with_suffix(""), Workers(on_error=on_error)
    write_folder(FRONT_ENDS[front_end](**options), read_data(data), folder, workers)
    cuts = (fastcopy(c, supervisions=given.get(c.id, c).supervisions) for c in cuts_in(folder))
    write_manifest(out, cuts)
