"""Saving and loading, which all kinds of model share."""

import os
from typing import Any, TypeVar

from k2remos.errors import require
from k2remos.io import archive
from k2remos.io.atomic import PathLike

Model = TypeVar("Model", bound="Stored")


class Stored:
    def save(self, path: PathLike) -> None:
        """Write the model to the file `path`. If that fails, no partial file is left."""
        archive.save(self, path)

    @classmethod
    def load(cls: type[Model], path: PathLike) -> Model:
        """Read a model from the file `path`, which this or any earlier release wrote."""
        return archive.load(cls, path)


def opened(kind: type[Model], given: Any) -> Model:
    """Return a model of this `kind` as it is, or load one from a path."""
    if isinstance(given, str | os.PathLike):
        return kind.load(given)
    require(isinstance(given, kind), f"expected a {kind.__name__}, not a {type(given).__name__}")
    return given
