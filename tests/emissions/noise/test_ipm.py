import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

import k2remos
from k2remos.emissions.noise.ipm import Pairs
from k2remos.emissions.noise.max_model import MaxScorer
from k2remos.emissions.noise.sources import noise_gain
from k2remos.graphs.graph import Graph
from k2remos.search.search import Pruning, Search
from tests.helpers import RATE, random_mixtures, random_model, tones, wer
from tests.noisy import random_noise, slow_max_scores


@pytest.mark.parametrize("shape", [(11, 3, 2, 2, 24), (3, 1, 1, 1, 5), (8, 2, 3, 1, 200)])
def test_the_kernel_agrees_with_scipy_even_far_below_the_means(shape):
    pdfs, components, states, others, channels = shape
    random = np.random.default_rng(0)
    speech = random_mixtures(random, pdfs, components, channels)
    noise = random_mixtures(random, states, others, channels)
    frames = random.uniform(-6, -1, (7, channels)).astype(np.float32)
    frames[0] -= 40
    found = MaxScorer(speech)(frames, noise.weight, noise.mean, noise.variance)
    np.testing.assert_allclose(found, slow_max_scores(frames, speech, noise), rtol=2e-5)


def test_a_path_is_scored_by_the_sum_over_all_noise_sequences():
    random = np.random.default_rng(1)
    noise, path = random_noise(random, 3, 1, 4), [1, 0, 0, 1, 1]
    scores = random.normal(0, 3, (len(path), 3, 2))
    graph = Graph.from_arcs([(t, t + 1, pdf + 1, 0, 0) for t, pdf in enumerate(path)], {5: 0})
    blocks = Pairs.of(scores[:2], noise), Pairs.of(scores[2:], noise)
    each = [
        np.log(noise.prior[first])
        + np.log(noise.transitions[(first, *rest[:-1]), rest]).sum()
        + scores[range(5), rest, path].sum()
        for first, *rest in itertools.product(range(3), repeat=6)
    ]
    assert Search(graph, Pruning()).run(blocks).score == pytest.approx(logsumexp(each), abs=1e-4)


def test_the_gain_is_found_from_pauses_in_one_of_the_noise_states():
    random = np.random.default_rng(2)
    noise = random_noise(random, 3, 1, 24)
    pauses = random.normal(
        noise.density.mean[2] + 1.5, np.sqrt(noise.density.variance[2]), (60, 24)
    )
    assert noise_gain(noise, pauses) == pytest.approx(1.5, abs=0.1)


def test_a_cepstral_model_is_refused():
    with pytest.raises(k2remos.InputError, match="needs a log24 model, not mfcc13"):
        k2remos.Recognizer(random_model(np.random.default_rng(0), "mfcc13"), method="ipm")


@pytest.mark.parametrize("method", ["ipm", "sfe", "nss"])
@pytest.mark.parametrize("source", ["leading", "stored", "own"])
def test_any_audio_and_any_source_of_noise_give_finite_scores(method, source):
    random = np.random.default_rng(3)
    model = random_model(random, "log24" if method == "ipm" else "mfcc39", components=2)
    sources = {
        "leading": None,
        "stored": random_noise(random, 2, 2, 24),
        "own": lambda _: (-5, 0.3),
    }
    sound = tones(["low"])
    sounds = {"one frame": sound[:400], "zeros": 0 * sound, "long": np.tile(sound, 20)}
    data = {key: (samples, RATE) for key, samples in sounds.items()}
    found = k2remos.decode(data, model, method=method, noise=sources[source], beam=np.inf)
    assert np.isfinite([hypothesis.score for hypothesis in found.values()]).all()
    assert found["long"].complete and found["zeros"].complete


def test_ipm_removes_most_errors_in_white_noise(an4, log24):
    noisy = k2remos.simulate(an4["test"], noise="white", snr=15)
    assert wer(noisy, log24, method="ipm") < 0.3 * wer(noisy, log24)
