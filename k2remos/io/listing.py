"""List utterances cheaply, with just enough detail to shard and group a data set."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar

from k2remos.errors import InputError
from k2remos.io.utterance import Utterance
from k2remos.io.words import as_field


class Reader(Protocol):
    """The reader of one manifest or set of cuts. Its items are lines or cuts.

    Attributes:
        place: names the manifest in messages.
        can_be_read_again: whether `items` can be called again, so that no item need be kept.
    """

    place: str
    can_be_read_again: bool

    def items(self) -> Iterator[tuple[int, Any]]:
        """Yield each item with its number, as (number, item)."""

    def utterance(self, number: int, item: Any, part: int) -> Utterance:
        """Build the utterance with the index `part` among those that an item holds."""


class Listed(NamedTuple):
    """An entry of a listing. `load` builds the full `Utterance` from it.

    Attributes:
        recording: a key that is equal for the utterances of one recording, or None if unknown.
        reader: None if `item` is the utterance itself.
        number, item, part: the arguments of `Reader.utterance`.
    """

    id: str
    speaker: str | None
    recording: Hashable
    reader: Reader | None
    number: int
    item: Any
    part: int

    @staticmethod
    def of(utterance: Utterance) -> "Listed":
        return Listed(utterance.id, utterance.speaker, utterance.recording, None, 0, utterance, 0)

    @property
    def place(self) -> str:
        return (self.reader or self.item).place

    def load(self) -> Utterance:
        if self.reader is None:
            return self.item
        return self.reader.utterance(self.number, self.item, self.part)


Named = TypeVar("Named", Listed, Utterance)


def with_unique_ids(items: Iterable[Named]) -> Iterator[Named]:
    """Pass the items on, and refuse an id that comes twice."""
    seen: dict[str, str] = {}
    for item in items:
        key = item.id
        written = as_field(key) if " " in key or not key.isprintable() else key
        if (other := seen.get(written)) == key:
            raise InputError(f"{item.place}: the id {key!r} comes twice")
        if other is not None:
            raise InputError(
                f"{item.place}: the ids {other!r} and {key!r} are written alike in tables"
            )
        seen[written] = key
        yield item
