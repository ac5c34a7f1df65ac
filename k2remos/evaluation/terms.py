"""The report's legend, which explains the terms in its tables."""

import re
from collections.abc import Iterable

# A pattern that shows a term is in use, the term, and what it means.
_TERMS = [
    ("train", "train", "the speech that the acoustic model learnt from"),
    ("given", "given", "all that a system was told of the rooms and the noise"),
    ("matched", "matched", "speech from other positions in the test room"),
    ("multi", "multi", "clean speech, and speech from all rooms"),
    ("left-out", "left-out", "clean speech, and speech from all rooms but the test room"),
    (r"\dG", "1G, 3G", "the number of Gaussians in each state"),
    ("log24", "log24", "24 log-mel channels"),
    ("ff24", "ff24", "sums and differences of pairs of log-mel channels (frequency filtering)"),
    (
        r"mfcc\S+",
        "mfcc",
        "mel cepstra; mfcc39 has deltas and accelerations, and its mean is removed",
    ),
    ("enhance", "enhance", "our front end, which removes reverberation before any recogniser"),
    (
        "REMOS",
        "REMOS",
        "reverberation modelling for speech recognition: "
        "each path of the search carries its own reverberation tail",
    ),
    ("blind", "blind", "the room is estimated from untranscribed speech"),
    ("thesis", "thesis", "as it was published, without our changes"),
    ("LOG-MAP", "LOG-MAP", "REMOS that scores only the likeliest split into direct and late sound"),
    ("conditional", "conditional", "densities that depend on an estimate of the interference"),
    ("WPE", "WPE", "weighted prediction error, a front end"),
    ("oracle", "oracle", "the true response after 50 ms, turned down by 10 dB"),
    ("C?MLLR", "MLLR, CMLLR", "(constrained) maximum likelihood linear regression, an adaptation"),
    ("IPM", "IPM", "integrated parametric model: speech or noise, whichever is louder"),
    ("SFE", "SFE", "stochastic feature extraction, which subtracts the noise's whole distribution"),
    ("NSS", "NSS", "nonlinear spectral subtraction"),
    (
        "(NP|SS)-MAP",
        "NP-MAP, SS-MAP",
        "maximum a posteriori adaptation in noise: noise-predictive, or after spectral subtraction",
    ),
    ("CMS", "CMS", "cepstral mean subtraction"),
    ("paired", "paired", "the bootstrap draws the same speakers for both systems"),
]


def terms_in(texts: Iterable[str]) -> list[tuple[str, str]]:
    """The terms that occur in the texts, each with its meaning."""
    text = "\n".join(texts)
    return [(term, meaning) for mark, term, meaning in _TERMS if re.search(rf"\b{mark}\b", text)]
