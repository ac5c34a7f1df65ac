"""The rooms and noises that a user asks for, from which each utterance's `Scene` is drawn."""

from dataclasses import dataclass, replace

from k2remos.simulation.excerpts import Excerpt, RecordedNoise
from k2remos.simulation.noise_fields import NoiseField
from k2remos.simulation.scene import Scene
from k2remos.simulation.sounds import Pool

_SNR_DECIMALS = 2


@dataclass(frozen=True)
class Conditions:
    """The checked options of `simulate` and `ReverbAndNoise`, with their RIRs and noise opened.

    Attributes:
        noise: recordings, the name of a generated noise, or None.
        snr: the range to draw the SNR from, in dB.
        field: where in the room the noise comes from, or None to add it as it was recorded.
    """

    rirs: Pool | None
    noise: RecordedNoise | str | None
    snr: tuple[float, float]
    rir_prob: float
    noise_prob: float
    field: NoiseField | None
    movement: str | None
    late_gain: float
    microphones: int | None
    seed: int

    def draw(self, names: list[str], rate: int) -> Scene:
        """Draw a scene, which depends only on the seed and on `names`, such as an utterance's id.

        Each choice has its own random generator, so that one option doesn't change another's draws.
        """
        scene = Scene(rate, self.seed, names, self.microphones)
        if self.noise and scene.generator("has noise").random() < self.noise_prob:
            low, high = self.snr
            snr = round(scene.generator("snr").uniform(low, high), _SNR_DECIMALS)
            generated = self.noise if isinstance(self.noise, str) else None
            scene = replace(scene, snr=min(high, max(low, snr)), generated_noise=generated)
        if self.rirs and scene.generator("has room").random() < self.rir_prob:
            random = scene.generator("room")
            index = random.integers(len(self.rirs))
            rir = self.rirs[index]
            scene = replace(scene, rir=rir, late_gain=self.late_gain, movement=self.movement)
            if self.field and scene.snr is not None:
                around = self.field.around(self.rirs.utterances[index], random)
                scene = replace(scene, noise_field=self.field.name, noise_rirs=around)
        return scene

    def excerpts(self, scene: Scene, channels: int, length: int) -> list[Excerpt]:
        """Draw the noise excerpts that `Scene.render` would ask for, without rendering anything.

        Args:
            channels, length: the shape of the rendered audio.
        """
        if scene.snr is None or not isinstance(self.noise, RecordedNoise):
            return []
        random, shapes = scene.generator("noise"), scene.noise_shapes(channels, length)
        return [self.noise.draw(random, shape, scene.rate) for shape in shapes]


@dataclass(frozen=True)
class Copy:
    """One of the `count` copies that are made of each utterance. `number` counts from 1."""

    number: int = 1
    count: int = 1

    @property
    def suffix(self) -> str:
        """The suffix of the copy's ids. With several copies each gets one, so no ids can clash."""
        return f"_copy{self.number}" * (self.count > 1)

    @property
    def notes(self) -> dict[str, int]:
        return {"copy": self.number} if self.count > 1 else {}

    def names(self, key: str) -> list[str]:
        """The names that seed this copy's draws. They don't depend on the number of copies."""
        return [key, f"copy {self.number}"] if self.number > 1 else [key]
