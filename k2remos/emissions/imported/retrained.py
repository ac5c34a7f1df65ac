"""Score frames with our own densities, such as conditional ones, trained on Kaldi's tree."""

from k2remos.emissions.imported.plain import KALDI_TUNING
from k2remos.emissions.method import MethodOptions
from k2remos.emissions.plain import Plain
from k2remos.graphs.topology import KaldiTopology
from k2remos.models.kaldi import KaldiModel


class Retrained(Plain):
    def __init__(self, kaldi: KaldiModel, options: MethodOptions) -> None:
        super().__init__(kaldi.acoustic, options)
        self.topology, self.tuning = KaldiTopology(kaldi), KALDI_TUNING
