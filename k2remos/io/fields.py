"""`Fields`: the metadata of a cut that k2remos doesn't use, but copies to the cuts it writes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

Plain = dict[str, Any]


class Attachment(Protocol):
    """Audio or an array in a `custom` field that a new manifest can't simply point at.

    Either it is in memory, or its times count from the start of the old recording. So the
    utterance's part of it is stored anew.
    """

    @property
    def name(self) -> str: ...

    @property
    def is_of_supervision(self) -> bool: ...

    def stored(self) -> tuple[bytes, str, Plain] | None:
        """A file's content and suffix, and its lhotse manifest without a location.

        The result is None, with a warning, if the data can't be loaded.
        """


@dataclass(frozen=True, eq=False)
class Fields:
    """Fields as a manifest holds them, with all times counted from the utterance's start.

    Attributes:
        supervision: any `language`, `gender`, `alignment` and `custom` of the supervision.
        custom: the cut's own `custom` field.
        attachments: the values that are missing from both `custom` fields until they are stored.
    """

    supervision: Plain = field(default_factory=dict)
    custom: Plain = field(default_factory=dict)
    attachments: tuple[Attachment, ...] = ()

    def store_attachments(
        self, save: Callable[[bytes, str], Any]
    ) -> list[tuple[Any, Plain] | None]:
        """Store each attachment, and return what `with_attachments` needs.

        Args:
            save: takes a file's content and its suffix, and returns its name or the content.
        """
        found = (attachment.stored() for attachment in self.attachments)
        return [each and (save(*each[:2]), each[2]) for each in found]

    def with_attachments(self, stored: list[Any], folder: Path = Path()) -> "Fields":
        """Put the stored attachments into the `custom` fields. Their files lie in `folder`."""
        own, custom = dict(self.supervision.get("custom", {})), dict(self.custom)
        for attachment, found in zip(self.attachments, stored, strict=True):
            if found is not None:
                location = found[0] if isinstance(found[0], bytes) else folder / found[0]
                target = own if attachment.is_of_supervision else custom
                target[attachment.name] = _located(found[1], location)
        return Fields(self.supervision | ({"custom": own} if own else {}), custom)


def _located(manifest: Plain, location: Path | bytes) -> Plain:
    """Add the data's location to the manifest of a `Recording`, `TemporalArray` or `Array`."""
    if "array" in manifest:
        return manifest | {"array": _located(manifest["array"], location)}
    if "shape" not in manifest:
        return manifest | {"sources": [audio_source(location, manifest["channel_ids"])]}
    if isinstance(location, bytes):
        kind, folder, key = "memory_npy", "", location
        return manifest | {"storage_type": kind, "storage_path": folder, "storage_key": key}
    file = {"storage_path": str(location.parent), "storage_key": location.name}
    return manifest | {"storage_type": "numpy_files", **file}


def audio_source(audio: Path | bytes, channels: list[int]) -> Plain:
    """lhotse's `AudioSource` for a file or its content."""
    if isinstance(audio, bytes):
        return {"type": "memory", "channels": channels, "source": audio}
    return {"type": "file", "channels": channels, "source": str(audio.absolute())}
