"""The file in which a prior's training keeps its progress."""

import logging
from dataclasses import dataclass
from pathlib import Path

from k2remos.errors import require
from k2remos.io import archive
from k2remos.runtime.arrays import Array

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The state of a training run after an epoch.

    Attributes:
        run: the signature of the data and the settings.
        step: how many steps are done.
        state: the network's weights, and the optimiser's moments.
    """

    run: str
    step: int
    state: tuple[Array, ...]

    @staticmethod
    def found(path: Path, run: str) -> "Checkpoint | None":
        """The checkpoint in `path`, or None if there is none. Another run's is an error."""
        if not path.exists():
            return None
        stored: Checkpoint = archive.load(Checkpoint, path)
        require(
            stored.run == run,
            f"{path}: is the checkpoint of a run with other data or settings; "
            "give those again, or delete it to start anew",
        )
        logger.info("Going on from step %d, in %s", stored.step, path)
        return stored
