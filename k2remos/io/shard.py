"""Shards: one job's share of a data set, with access to the whole for estimates that need it."""

import functools
from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TypeAlias

from k2remos.errors import InputError, reading_ahead, require
from k2remos.io.listing import Listed, Reader, with_unique_ids
from k2remos.io.neighbours import Group, groups
from k2remos.io.utterance import Utterance

Step: TypeAlias = Callable[[Iterable[Utterance]], Iterator[Utterance]]


class Catalogue:
    """An index of all jobs' utterances. For another job's cut, it keeps little but the id.

    Args:
        listing: the whole data set. It is read once, and only as far as is needed.
        load: builds an utterance.
        job, jobs: this job takes every `jobs`-th utterance, from the `job`-th, counted from 1.
    """

    def __init__(
        self, listing: Iterable[Listed], load: Callable[[Listed], Utterance], job: int, jobs: int
    ) -> None:
        self._listing, self._load, self._job, self._jobs = iter(listing), load, job, jobs
        self._ids: list[str] = []
        # The reader that has an utterance's item, or else the listed utterance with its item.
        self._holders: list[Reader | Listed] = []
        self._numbers, self._parts = array("q"), array("q")
        self._speakers, self._recordings = array("q"), array("q")  # Hashes, and 0 for none.
        self._own: deque[Listed] = deque()
        self._fault: InputError | None = None

    def own(self) -> Iterator[Utterance]:
        """Yield this job's utterances. An error in the data is raised after those before it."""
        while self._own or self._list_next_own():
            yield self._load(self._own.popleft())
        if self._fault:
            raise self._fault

    def ids(self) -> list[str]:
        """The ids of all jobs' utterances."""
        while self._list_next_own():
            pass
        return self._ids

    def whole(self) -> list[Utterance]:
        """All jobs' utterances."""
        found = self._fetch(range(len(self.ids())))
        return [found[index] for index in range(len(found))]

    def groups_with(self, ids: Collection[str]) -> list[Group]:
        """The whole data set's groups that have one of `ids` and at least two members."""
        wanted = {index for index, key in enumerate(self.ids()) if key in ids}
        keys = zip(range(len(self._ids)), self._speakers, self._recordings, strict=True)
        found = [
            group
            for index, group in groups(keys)
            if len(group) > 1 and index == group[0] and not wanted.isdisjoint(group)
        ]
        members = self._fetch(index for group in found for index in group)
        return [Group(self._ids[own[0]], tuple(map(members.__getitem__, own))) for own in found]

    def _list_next_own(self) -> bool:
        """Read on to this job's next utterance. False at the end of the data."""
        try:
            for listed in self._listing:
                key, speaker, recording, reader, number, _, part = listed
                self._ids.append(key)
                self._holders.append(reader if reader and reader.can_be_read_again else listed)
                self._numbers.append(number)
                self._parts.append(part)
                self._speakers.append(hash(speaker) if speaker else 0)
                self._recordings.append(hash(recording) if recording else 0)
                if (len(self._ids) - self._job) % self._jobs == 0:
                    self._own.append(listed)
                    return True
        except InputError as error:
            self._fault = error
        return False

    def _fetch(self, indices: Iterable[int]) -> dict[int, Utterance]:
        """Load utterances by their indices. Each manifest is read again, at most once."""
        found: dict[int, Utterance] = {}
        wanted: dict[Reader, dict[int, list[int]]] = defaultdict(dict)
        for index in indices:
            if isinstance(holder := self._holders[index], Listed):
                found[index] = self._load(holder)
            else:
                wanted[holder].setdefault(self._numbers[index], []).append(index)
        for reader, by_number in wanted.items():
            changed = f"{reader.place}: has changed while it was being read"
            for number, item in reader.items():
                for index in by_number.pop(number, ()):
                    key, part = self._ids[index], self._parts[index]
                    found[index] = self._load(Listed(key, None, None, reader, number, item, part))
                    require(found[index].id == key, changed)
                if not by_number:
                    break
            require(not by_number, changed)
        return found


class Shard(Iterator[Utterance]):
    """An iterator over one job's utterances, which can also reach those of the other jobs.

    Attributes:
        whole: lists the utterances of all jobs.
        job: this job's number, from 1.
        catalogue: loads chosen utterances of other jobs, without loading all. It is None once the
            utterances have been changed since they were read.
    """

    def __init__(
        self,
        own: Iterable[Utterance],
        whole: Callable[[], list[Utterance]],
        job: int | None,
        catalogue: Catalogue | None = None,
    ) -> None:
        self._own, self.whole, self.job = iter(own), functools.cache(whole), job
        self.catalogue = catalogue

    def __next__(self) -> Utterance:
        return next(self._own)

    def all_jobs(self) -> Catalogue:
        return self.catalogue or Catalogue(map(Listed.of, self.whole()), Listed.load, 1, 1)


def job_of(data: object) -> int | None:
    return data.job if isinstance(data, Shard) else None


def on_own(step: Step, utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """Apply a check or a filter to this job's utterances. A `Shard` stays a `Shard`."""
    done = step(utterances)
    if not isinstance(utterances, Shard):
        return done
    return Shard(done, utterances.whole, utterances.job, utterances.catalogue)


def unique(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """Refuse an id that comes twice."""
    return on_own(with_unique_ids, utterances)


def with_whole(
    utterances: Iterable[Utterance],
) -> tuple[Iterator[Utterance], list[Utterance], list[Utterance]]:
    """Return the utterances as a fresh iterator and as a list, and then all jobs' utterances.

    An estimate from the last list doesn't depend on the sharding.
    """
    again, own = _read_ahead(utterances)
    if isinstance(utterances, Shard):
        return on_own(lambda _: again, utterances), own, utterances.whole()
    return again, own, own


def on_each(
    change: Callable[[Utterance], Utterance], utterances: Iterable[Utterance]
) -> Iterator[Utterance]:
    """Apply `change` to each utterance and, in a `Shard`, to those of the other jobs too."""
    if not isinstance(utterances, Shard):
        return map(change, utterances)
    whole = utterances.whole
    return Shard(map(change, utterances), lambda: list(map(change, whole())), utterances.job)


def with_groups(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """Give each utterance that has neighbours its `group`, whose members may be any job's."""
    if not isinstance(utterances, Shard):
        return _with_groups(utterances)

    def own(shard: Shard) -> Iterator[Utterance]:
        again, listed = _read_ahead(with_unique_ids(shard))
        found = shard.all_jobs().groups_with({each.id for each in listed})
        by_id = {member.id: group for group in found for member in group.members}
        yield from (replace(each, group=by_id.get(each.id)) for each in again)

    return Shard(own(utterances), lambda: list(_with_groups(utterances.whole())), utterances.job)


def _with_groups(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    by_id: dict[str, Group] = {}
    keys = ((each, each.speaker, each.recording) for each in with_unique_ids(utterances))
    with reading_ahead(keys) as until_fault:
        for own, members in groups(until_fault):
            if own is members[0] and len(members) > 1:
                by_id |= dict.fromkeys((each.id for each in members), Group(own.id, members))
            yield replace(own, group=by_id.pop(own.id, None))


def _read_ahead(utterances: Iterable[Utterance]) -> tuple[Iterator[Utterance], list[Utterance]]:
    """Read all utterances into a list, and return an iterator over them with the list.

    If reading failed, the iterator raises that error at its end.
    """
    pending = ExitStack()
    own = list(pending.enter_context(reading_ahead(utterances)))

    def again() -> Iterator[Utterance]:
        yield from own
        pending.close()

    if not own:
        pending.close()
    return again(), own
