"""The settings of the front end that decide what it does to the sound."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EnhancementConfig:
    """Settings for the offline, the streaming and the torch front end. All were chosen on `tune`.

    The shipped priors were trained with these values.

    Attributes:
        passes: how often the prior estimates the PSDs. EM runs after each estimate.
        low_iterations: the EM iterations of one pass, in the bins below 3.5 kHz.
        high_iterations: the same above 3.5 kHz, where reverberation is shorter.
        array_iterations: further iterations for an array, whose other microphones start with no
            CTF.
        noise_trust: the share of the prior's noise PSD that EM takes for noise. EM's own residual
            variance explains the rest.
        envelope_share: the share of the residual variance that rises and falls with the recording's
            power. The rest is constant.
        flat_prior_weight: the output lies this far from the posterior mean toward the estimate
            under a flat prior. The mean alone keeps too many of the prior's mistakes.
        flat_prior_drop: how far that weight falls when all of the sound is noise, since the
            posterior mean also masks noise.
        most_gain: the most by which the power of any 500 Hz band may be multiplied in a frame.
        steady_gain: the most that is left of a steady tone's power.
        steady_consistency: below this consistency of the subband autocorrelations, the talker is
            taken to move, and the CTF's taps are held back. A still talker has about 0.3, and one
            who walks 0.05.
        dry_db: a recording passes unchanged if the prior would take less than this from it. It
            finds 0.1 dB in close speech, and 3 dB in an office.
        streaming_dry_db: the same for a stream, whose causal prior is less sure.
        clip_seconds: a shorter recording shares its room with its neighbours.
        window_seconds: the most of a recording that is in memory at a time.
    """

    passes: int = 2
    low_iterations: int = 8
    high_iterations: int = 5
    array_iterations: int = 3
    noise_trust: float = 0.7
    envelope_share: float = 0.5
    flat_prior_weight: float = 0.65
    flat_prior_drop: float = 0.4
    most_gain: float = 3.3
    steady_gain: float = 0.15
    steady_consistency: float = 0.2
    dry_db: float = 1.0
    streaming_dry_db: float = 1.4
    clip_seconds: float = 6.0
    window_seconds: float = 48.0

    def iterations(self, first_bin: int, microphones: int) -> int:
        """Number of EM iterations in one pass, for the group of bins that starts at `first_bin`."""
        own = self.low_iterations if first_bin < LOW_BINS else self.high_iterations
        return own + self.array_iterations * (microphones > 1)

    def flat_weight(self, noise_share: float) -> float:
        """The weight of the flat-prior estimate, when this share of the sound is noise."""
        return self.flat_prior_weight - self.flat_prior_drop * noise_share


LOW_BINS = 112  # The bins below 3.5 kHz.
SNR_RANGE = -10, 25  # In dB. Beyond it, the prior's own errors outweigh the weaker part.
DEFAULT = EnhancementConfig()
