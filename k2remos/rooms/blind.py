"""Blind estimation of room models from untranscribed speech, as `room="auto"` does it."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from k2remos.emissions.method import MethodOptions, Rooms
from k2remos.emissions.noise.sources import NoiseSource
from k2remos.errors import ignore, require
from k2remos.features.config import MelConfig
from k2remos.features.observation import Observation, observe
from k2remos.io.atomic import PathLike
from k2remos.io.neighbours import nearest_neighbours
from k2remos.io.shard import unique, with_whole
from k2remos.io.text import read_table
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.rooms.family import RoomFamily
from k2remos.rooms.from_speech import BLIND_SECONDS, RoomFitter, adapt_room
from k2remos.rooms.grouping import find_rooms, with_neighbours
from k2remos.rooms.scorer import ROOM_GRID, excerpt
from k2remos.runtime.seeds import draw
from k2remos.runtime.workers import Workers

logger = logging.getLogger(__name__)

BLIND_UTTERANCES = 16  # The most utterances for one room. More add time, and no accuracy.
# Rooms are found from a sample of the utterances: this share of them, but within these two counts.
_SAMPLE, _SAMPLED_SHARE = (40, 400), 1 / 5
_SAMPLED_SECONDS = 120  # Only this much is read from the start of each sampled utterance.
Estimate = Callable[[Mapping[str, Any]], dict[Any, RoomModel]]
Utt2Room = PathLike | Mapping[str, str] | None


def blind_room(
    utterances: Iterable[Utterance],
    model: AcousticModel,
    noise: NoiseSource | None,
    seed: int,
    workers: Workers,
) -> RoomModel:
    """Estimate one room from a random sample of the utterances, without their transcripts."""
    chosen = draw(utterances, BLIND_UTTERANCES, seed)
    return adapt_room(chosen, model, workers, noise=noise, transcripts=False)


@dataclass(frozen=True)
class _ByTable:
    """Gives the index of an utterance's room, from the user's utt2room `table`."""

    labels: list[str]
    table: Mapping[str, str]

    def __call__(self, observation: Observation) -> int:
        utterance = observation.utterance
        require(utterance.id in self.table, f"{utterance.id}: utt2room has no line for it")
        label = self.table[utterance.id]
        require(label in self.labels, f"{utterance.id}: no speech of its room could be used")
        return self.labels.index(label)


def resolve_rooms(
    utterances: Iterable[Utterance],
    model: AcousticModel,
    options: MethodOptions,
    workers: Workers,
    utt2room: Utt2Room = None,
    sort: bool = True,
) -> tuple[Iterator[Utterance], MethodOptions]:
    """With `room="auto"`, estimate the rooms of the utterances.

    Args:
        utt2room: each utterance's room label. Without it, utterances are grouped by their sound.
        sort: whether to look for several rooms. False is for speech that is known to be all alike,
            such as the front end's output.

    Returns:
        The utterances, and the options with the estimated rooms filled in.
    """
    if not options.blind:
        return unique(utterances), options
    utterances, own, whole = with_whole(unique(utterances))
    # A bad utterance is reported later, when it is decoded.
    workers = replace(workers, on_error=ignore)
    if utt2room is None:
        rooms = _by_sound(whole, model, options.noise, workers, sort)
    else:
        estimate = partial(_estimate_each, model, options.noise, workers, whole)
        rooms = _by_table(utt2room, own, whole, estimate)
    return utterances, replace(options, room=rooms.models[0], rooms=rooms, blind=False)


def _by_table(
    utt2room: PathLike | Mapping[str, str],
    own: list[Utterance],
    whole: list[Utterance],
    estimate: Estimate,
) -> Rooms:
    """Estimate the rooms of an utt2room table that this job needs.

    Those are the rooms of its own utterances and, for CMVN, of its speakers' other utterances.

    Args:
        own, whole: the utterances of this job, and of all jobs.
    """
    table = utt2room if isinstance(utt2room, Mapping) else _read_utt2room(utt2room)
    speakers = {each.speaker for each in own} - {None}
    needed = {table.get(each.id) for each in own + [u for u in whole if u.speaker in speakers]}
    require(needed - {None}, "utt2room names none of the utterances")
    found = estimate({key: label for key, label in table.items() if label in needed})
    for label, room in found.items():
        report_t60(room, f" in {label}")
    return Rooms(tuple(found.values()), _ByTable(list(found), table))


def _read_utt2room(path: PathLike) -> dict[str, str]:
    rows = read_table(path)
    for key, row in rows.items():
        require(row.value, f"{row.place}: {key} has no room")
    return {key: row.value for key, row in rows.items()}


def _by_sound(
    whole: list[Utterance],
    model: AcousticModel,
    noise: NoiseSource | None,
    workers: Workers,
    sort: bool,
) -> Rooms:
    """Find the rooms in a sample of all jobs' utterances. With no speech, give one dry room."""
    size = int(np.clip(_SAMPLED_SHARE * len(whole), *_SAMPLE)) if sort else BLIND_UTTERANCES
    neighbours = nearest_neighbours(whole)
    sample = [(each, *neighbours.get(each.id, ())) for each in draw(whole, size, 0)]
    observed = workers.map_some(partial(_observed, model.features.mel), sample)
    recordings = [own for own in observed if own[0].has_speech]
    if not recordings:
        family = RoomFamily.generic(model.features.mel)
        return Rooms((family.room(family.member(*ROOM_GRID[0])),), _the_only_one)
    if not sort or len(whole) == 1:
        report_t60(room := RoomFitter(model, noise)([own[0] for own in recordings]))
        return Rooms((room,), _the_only_one)
    rooms, counts = find_rooms(recordings, len(recordings) == len(whole), model, noise, neighbours)
    for room, count in zip(rooms.models, counts, strict=False):
        report_t60(room, f" for {count} of {len(recordings)} utterances" * (len(counts) > 1))
    return rooms


def _the_only_one(observation: Observation) -> int:
    return 0


def _observed(mel: MelConfig, with_others: tuple[Utterance, ...]) -> list[Observation]:
    """Read an excerpt of the first utterance and, if it is too short, of its neighbours too."""
    utterance, *neighbours = with_others
    start = utterance if utterance.fbank else utterance.start(_SAMPLED_SECONDS)
    parts = with_neighbours(excerpt(observe(start, mel), BLIND_SECONDS), neighbours)
    return [
        replace(part, utterance=Utterance(part.utterance.id, utterance.source)) for part in parts
    ]


def _estimate_each(
    model: AcousticModel,
    noise: NoiseSource | None,
    workers: Workers,
    whole: list[Utterance],
    labels: Mapping[str, Any],
) -> dict[Any, RoomModel]:
    """Estimate one room for each label. `labels` maps utterance ids to room labels."""
    members = defaultdict(list)
    for utterance in whole:
        if utterance.id in labels:
            members[labels[utterance.id]].append(utterance)
    groups = [(label, draw(own, BLIND_UTTERANCES, 0)) for label, own in sorted(members.items())]
    return dict(workers.map_some(partial(_estimate, model, noise), groups, "Estimating rooms"))


def _estimate(
    model: AcousticModel, noise: NoiseSource | None, group: tuple[Any, list[Utterance]]
) -> tuple[Any, RoomModel]:
    return group[0], blind_room(group[1], model, noise, 0, Workers(on_error=ignore))


def report_t60(room: RoomModel, where: str = "") -> None:
    logger.info("The room's T60 is %.2f s%s%s.", room.t60, where, "" if room.t60 else ": it is dry")
