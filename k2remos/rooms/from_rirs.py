"""Monte-Carlo estimation of a room model: convolve clean speech with each block of the RIRs.

Source: the REMOS thesis, section 4.7.1, (4.159) to (4.167). Unless `as_published` is set, we differ
in three ways: the first 30 ms count as direct sound, each block's delay is taken at its middle, and
(4.162) is averaged over the RIRs in power instead of log-mel.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from k2remos.errors import require
from k2remos.features.config import MelConfig
from k2remos.features.filterbank import mel_power
from k2remos.features.level import speech_level
from k2remos.io.utterance import Utterance
from k2remos.models.room import NO_SOUND, RoomModel
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.seeds import draw
from k2remos.runtime.workers import Workers
from k2remos.simulation.rirs import Rir, load_rir, noise_floor

DIRECT_SECONDS = 0.03  # Reflections this early are counted as direct sound.
# The model's last lag is where the energy decay curve of the late sound has fallen this far.
DECAY_DB = 45
TRIALS = 18  # The fewest pairs of an utterance and an RIR. All RIRs are used equally often.
_TRIAL_SECONDS = 4  # Only this much of each utterance is used.
_LEAST_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False)
class _Trial:
    """One utterance convolved with one RIR.

    Attributes:
        clean: the clean mel power over its speech level, (frames, channels).
        direct, late: the mel power of the direct and the late sound, over the level of the
            reverberant speech, (frames, channels).
        late_gain: this trial's estimate of `RoomModel.late_gain`.
    """

    clean: Frames
    direct: Frames
    late: Frames
    late_gain: Array


def room_from_rirs(
    speech: Iterable[Utterance],
    rirs: list[Utterance],
    mel: MelConfig,
    seed: int,
    workers: Workers,
    as_published: bool = False,
) -> RoomModel:
    """Estimate a room model from RIRs and some clean speech."""
    loaded = [load_rir(rir, mel.sample_rate) for rir in rirs]
    direct_lags = 1 if as_published else max(1, mel.frames_in(DIRECT_SECONDS))
    lags = max(_length(rir, mel, direct_lags) for rir in loaded)
    count = -(-TRIALS // len(loaded)) * len(loaded)
    drawn = draw(speech, count, seed)
    pairs = [(drawn[n % len(drawn)], loaded[n % len(loaded)]) for n in range(count)]
    trials = list(
        workers.map_some(
            partial(_play, mel, direct_lags, lags, not as_published), pairs, "Estimating the room"
        )
    )

    gains = np.array([trial.late_gain for trial in trials])
    if as_published:  # At each lag, only the RIRs that last so long count.
        late_gain = np.ma.masked_equal(gains, NO_SOUND).mean(axis=0).filled(NO_SOUND)
    else:  # In a mean of logs, an RIR that fades early would silence the others.
        late_gain = np.log(np.exp(gains).mean(axis=0))
    direct = np.concatenate([(_log(t.direct) - _log(t.clean))[t.clean.any(axis=1)] for t in trials])
    # A dry RIR among reverberant ones says nothing about how well the convolution predicts a tail.
    ringing = [t for t in trials if np.exp(t.late_gain).sum() > 0.01 * np.exp(late_gain).sum()]
    late = np.concatenate([_tail_error(trial, late_gain, direct_lags) for trial in ringing])
    return RoomModel(
        mel,
        direct_mean=direct.mean(axis=0),
        direct_variance=np.maximum(direct.var(axis=0), _LEAST_VARIANCE),
        late_gain=late_gain,
        late_mean=late.mean(axis=0),
        late_variance=np.maximum(late.var(axis=0), _LEAST_VARIANCE),
    )


def _log(power: Frames) -> Frames:
    return np.log(power.astype(np.float64) + 1e-9)


def _block(rir: Rir, mel: MelConfig, lag: int) -> int:
    """The index of the first tap in a lag's block. Each block is one frame shift long."""
    return rir.onset + lag * mel.shift_samples


def _length(rir: Rir, mel: MelConfig, direct_lags: int) -> int:
    """The RIR's last lag that matters: where its decay reaches `DECAY_DB`, or the noise floor."""
    taps = rir.taps[0, _block(rir, mel, direct_lags) :].astype(np.float64)
    power = np.add.reduceat(np.append(taps**2, 0), np.arange(0, len(taps) + 1, mel.shift_samples))
    above_floor = power > 2 * noise_floor(power)[0]
    remaining = np.cumsum(np.where(above_floor, power, 0)[::-1])[::-1]
    audible = remaining > remaining[0] * 10 ** (-DECAY_DB / 10)
    smooth_above = np.convolve(above_floor, np.ones(5), "full")[4:] > 0
    smooth_above[: power.argmax()] = True  # The late sound may begin after a gap.
    return direct_lags + int(np.append(audible & smooth_above, False).argmin())


def _play(
    mel: MelConfig, direct_lags: int, lags: int, centred: bool, pair: tuple[Utterance, Rir]
) -> _Trial:
    """Run one trial: convolve the utterance with the RIR's direct part, late part and blocks."""
    import scipy.signal  # Importing it takes half a second, which decoding should not spend.

    utterance, rir = pair
    speech = utterance.read(mel.sample_rate)[0][0, : _TRIAL_SECONDS * mel.sample_rate]
    clean = mel_power(speech, mel)
    sounding = clean.any(axis=1)
    require(
        sounding.sum() > 2 * direct_lags, f"{utterance.id}: too short or silent to calibrate with"
    )
    taps = np.pad(rir.taps[0], (0, (lags + 1) * mel.shift_samples))

    def convolved(piece: Array, start: int) -> Frames:
        return mel_power(scipy.signal.oaconvolve(speech, piece)[start : start + len(speech)], mel)

    boundary = _block(rir, mel, direct_lags)
    level = speech_level(convolved(taps, rir.onset), mel)
    clean = clean / speech_level(clean, mel)
    late_gain = np.full((lags, mel.channels), NO_SOUND)
    for lag in range(direct_lags, lags + 1):
        piece = taps[_block(rir, mel, lag) : _block(rir, mel, lag + 1)]
        size = np.linalg.norm(piece)
        if size > 1e-10:
            # If `centred`, the block's middle counts as its delay. It is scaled to unit energy, so
            # that the result stays above the floor in `_log`.
            power = convolved(piece / size, centred * len(piece) // 2) / level
            late_gain[lag - 1] = (_log(power) - _log(clean))[sounding].mean(axis=0) + 2 * np.log(
                size
            )
    late_taps = np.where(np.arange(len(taps)) < boundary, 0, taps)
    direct, late = convolved(taps - late_taps, rir.onset), convolved(late_taps, rir.onset)
    return _Trial(clean, direct / level, late / level, late_gain)


def _tail_error(trial: _Trial, late_gain: Array, direct_lags: int) -> Frames:
    """The log ratio of the true late sound to the one that a convolution in mel power predicts."""
    rir = np.vstack([np.zeros_like(late_gain[0]), np.exp(late_gain)])
    predicted = [
        np.convolve(*pair)[: len(trial.clean)] for pair in zip(trial.clean.T, rir.T, strict=True)
    ]
    errors = _log(trial.late) - _log(np.transpose(predicted))
    return errors[trial.clean.any(axis=1)][2 * direct_lags :]
