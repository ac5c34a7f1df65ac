"""One job's share of a data set. What is estimated from the whole is the same in each job."""

import functools
from collections.abc import Callable, Iterable, Iterator

from k2remos.errors import InputError
from k2remos.io.utterance import Utterance

Step = Callable[[Iterable[Utterance]], Iterator[Utterance]]


class Shard(Iterator[Utterance]):
    """Iterates over its own utterances. `whole()` lists those of all jobs. `job` is from 1."""

    def __init__(
        self, own: Iterable[Utterance], whole: Callable[[], list[Utterance]], job: int | None
    ) -> None:
        self._own, self.whole, self.job = iter(own), functools.cache(whole), job

    def __next__(self) -> Utterance:
        return next(self._own)

    @staticmethod
    def of(utterances: Iterable[Utterance], job: int, jobs: int) -> "Shard":
        """A fault in the data is raised after the utterances before it, as without jobs."""
        faults: list[InputError] = []

        def whole() -> list[Utterance]:
            found = []
            try:
                for utterance in utterances:
                    found.append(utterance)
            except InputError as error:
                faults.append(error)
            return found

        def own() -> Iterator[Utterance]:
            yield from shard.whole()[job - 1 :: jobs]
            if faults:
                raise faults[0]

        shard = Shard(own(), whole, job if jobs > 1 else None)
        return shard


def on_own(step: Step, utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """Check or filter the utterances. A shard stays one, with the same whole."""
    done = step(utterances)
    return Shard(done, utterances.whole, utterances.job) if isinstance(utterances, Shard) else done


def on_whole(step: Step, utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """Change the utterances by a step that looks at their neighbours, in any job, and keeps ids."""
    if not isinstance(utterances, Shard):
        return step(utterances)
    by_id = functools.cache(lambda: {each.id: each for each in step(utterances.whole())})
    own = (by_id()[each.id] for each in utterances)
    return Shard(own, lambda: list(by_id().values()), utterances.job)


def job_of(data: object) -> int | None:
    return data.job if isinstance(data, Shard) else None
