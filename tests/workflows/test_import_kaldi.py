import shutil
from dataclasses import replace

import kaldi_native_io
import numpy as np
import pytest
import scipy.stats

import k2remos
from k2remos.features.kaldi_mfcc import KaldiFeatures, delta_matrix
from k2remos.features.precomputed import mel_config
from k2remos.io.kaldi.fbank_settings import read_mfcc_settings
from k2remos.io.kaldi.lattices import read_lattices
from tests import melodies
from tests.helpers import RATE, run, wer
from tests.kaldi_system import mfcc, spliced, write_system
from tests.search.test_stream import streamed

SAMPLES = next(iter(melodies.TEST.values()))[0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_energy": False, "cepstral_lifter": 0, "num_ceps": 20, "num_bins": 40},
        {"raw_energy": False, "energy_floor": 1e6, "window_type": "hamming"},
        {"htk_compat": True, "snip_edges": False, "low_freq": 100, "high_freq": -400},
        {"htk_compat": True, "use_energy": False, "frame_length_ms": 20},
    ],
    ids=str,
)
def test_mfccs_are_kaldis(options, tmp_path):
    names = {"num_bins": "num_mel_bins", "frame_length_ms": "frame_length"}
    lines = (f"--{names.get(k, k)}={v}\n".replace("_", "-") for k, v in options.items())
    (tmp_path / "conf").write_text("".join(lines) + "--dither=0")
    bank, settings = read_mfcc_settings(tmp_path / "conf")
    matrix = delta_matrix(settings.num_ceps, 0, 2)
    features = KaldiFeatures(mel_config(bank), settings, "speaker", True, False, (0, 0), matrix)
    ours = features.cepstra(features.powers(next(k2remos.read_data({"u": (SAMPLES, RATE)}))))
    np.testing.assert_allclose(ours, mfcc(SAMPLES, **options), atol=0.02)


def test_deltas_of_a_parabola_are_its_slope_and_its_bend():
    time = np.arange(-4, 5) + 3.0
    np.testing.assert_allclose(delta_matrix(1, 2, 2) @ [*time**2, 1], [9, 6, 2])


@pytest.fixture
def built(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_system(tmp_path)


def test_a_text_model_with_splicing_and_lda_gives_its_own_scores_and_words(built):
    model, (lda, gaussians) = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf"), built
    [(_, ours)] = k2remos.loglikes({"u": (SAMPLES, RATE)}, model)
    frames = spliced(SAMPLES) @ lda.T
    expected = [scipy.stats.norm(m, np.sqrt(v)).logpdf(frames).sum(axis=1) for m, v in gaussians]
    np.testing.assert_allclose(ours.T, expected, rtol=2e-3, atol=0.05)
    assert wer(melodies.TEST, model, acoustic_scale=1, beam=300) == 0


def padded(corpus, seconds=1):
    return {key: (np.pad(own[0], int(seconds * RATE)), *own[1:]) for key, own in corpus.items()}


def test_zeros_are_scored_as_silence_and_leave_the_other_frames_as_they_were(built):
    model = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf")
    speech = {"u": (SAMPLES[: len(SAMPLES) // 160 * 160 - 80], RATE)}  # It ends with a frame.
    [(_, plain)], [(_, scores)] = (k2remos.loglikes(d, model) for d in (speech, padded(speech)))
    assert len(scores) == len(plain) + 200
    np.testing.assert_allclose(scores[100:-100], plain, rtol=1e-5)
    assert model.silent_pdfs[np.vstack([scores[:100], scores[-100:]]).argmax(axis=1)].all()


@pytest.mark.parametrize("dither", [0, 1])
@pytest.mark.parametrize("room", [None, "auto"])
def test_a_silent_file_does_not_count_in_its_speakers_cmvn(built, room, dither):
    model = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf", data=melodies.TEST)
    silence = np.random.default_rng(0).integers(-dither, dither + 1, 9 * RATE, np.int16)
    given = dict(list(melodies.TEST.items())[:2]) | {"silent": (silence, RATE)}
    speech = [replace(each, speaker="a") for each in k2remos.read_data(given)]
    without, found = (k2remos.decode(own, model, room=room) for own in (speech[:2], speech))
    assert found["silent"].words == ()
    assert found["u00"].score == pytest.approx(without["u00"].score, rel=0.02 if room else 1e-6)


@pytest.mark.parametrize("length", [100, 500])
def test_less_than_a_frame_among_zeros_can_be_decoded(built, length):
    click = np.pad(np.random.default_rng(0).normal(0, 0.1, length), RATE)
    model = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf")
    assert len(k2remos.decode({"u": (click, RATE)}, model)["u"].pdfs) == (len(click) - 240) // 160


def test_alignments_and_streams_keep_their_words_and_times_among_zeros(built):
    model, speech = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf"), melodies.TEST
    plain, late = (k2remos.align(own, model)["u00"] for own in (speech, padded(speech)))
    np.testing.assert_allclose(late.times, np.array(plain.times) + 1, atol=0.025)
    recognizer = k2remos.Recognizer(model, acoustic_scale=1, beam=300)
    once = np.pad(SAMPLES, RATE)
    for count in 1, 4:  # A short stream is decoded as a whole, and a long one frame by frame.
        samples = np.tile(once, count)
        [offline], found = (
            recognizer.decode({"u": (samples, RATE)}),
            streamed(recognizer, samples, 999),
        )
        assert found.words == plain.words * count and len(found.pdfs) == len(offline.pdfs)
        np.testing.assert_allclose(found.times, offline.times, atol=0.045)


def test_speech_among_zeros_trains_as_it_does_without_them(built):
    speech = melodies.TRAIN
    with_zeros = padded(speech) | {"silent": (np.zeros(RATE), RATE, "")}
    plain, model = (
        k2remos.import_kaldi("exp/mono", "conf/mfcc.conf", data=own) for own in (speech, with_zeros)
    )
    assert np.abs((model.static.mean - plain.static.mean) / plain.static.variance**0.5).max() < 0.5
    trained = k2remos.train(with_zeros, aligner=model, condition="past", mixtures=1)
    for test in melodies.TEST, padded(melodies.TEST):
        assert melodies.words_of(k2remos.decode(test, trained)) == melodies.SAID


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "exp/mono/final.mdl",
            lambda t: t.replace("<DIMENSION>", "<Nnet3>"),
            "nnet3 model.*enhance",
        ),
        (
            "exp/mono/final.mdl",
            lambda t: t[:-200],
            "final.mdl: not a Kaldi GMM model, or a damaged",
        ),
        ("exp/mono/trans.1", lambda _: "", "speaker-adapted .* lacks final.alimdl.*enhance"),
        (
            "exp/mono/cmvn_opts",
            lambda _: "--skip-dims=1",
            "cmvn_opts: --skip-dims=1 isn't supported",
        ),
        ("conf/mfcc.conf", lambda _: "--num-ceps=10", "takes 13 values .* pitch.*enhance"),
        ("conf/mfcc.conf", lambda _: "--dither=nan", "mfcc.conf:1: --dither=nan is no usable"),
        ("conf/mfcc.conf", lambda _: "--energy-floor=inf", "mfcc.conf:1: .* no usable number"),
        ("exp/mono/final.fmpe", lambda _: "", "has fMMI features"),
        ("conf/mfcc.conf", lambda _: "--channel=1", "mfcc.conf:1: .* give --channel"),
        ("conf/mfcc.conf", lambda _: "--num-ceps=20", "Is that the system's conf file"),
        ("conf/mfcc.conf", lambda _: "--num-cepz=13", "mfcc.conf:1: num_cepz: unknown key"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(built, tmp_path, name, change, message):
    path = tmp_path / name
    path.write_text(change(path.read_text() if path.exists() else ""))
    with pytest.raises(k2remos.InputError, match=message):
        k2remos.import_kaldi("exp/mono", "conf/mfcc.conf")


@pytest.mark.parametrize("name", ["cmvn_opts", "splice_opts", "final.mat", "graph/HCLG.fst"])
def test_a_dead_link_is_not_taken_for_an_absent_file(built, tmp_path, name):
    (tmp_path / "exp/mono" / name).unlink(missing_ok=True)
    (tmp_path / "exp/mono" / name).symlink_to("../gone")
    with pytest.raises(k2remos.InputError, match=f"{name}: is a link to ../gone, which is missing"):
        k2remos.import_kaldi("exp/mono", "conf/mfcc.conf")


def test_kaldis_booleans_may_be_numbers(built, tmp_path):
    (tmp_path / "exp/mono/cmvn_opts").write_text("--norm-means=0 --norm-vars=0")
    (tmp_path / "conf/mfcc.conf").write_text("--remove-dc-offset=1\n--use-energy=0")
    features = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf").features
    assert not (features.norm_means or features.mfcc.use_energy)


def test_the_graphs_words_may_lie_elsewhere(built, tmp_path):
    (tmp_path / "exp/mono/graph/words.txt").rename("elsewhere.txt")
    command = "import-kaldi", "exp/mono", "--conf", "conf/mfcc.conf", "--out", "mono.npz"
    assert "give --words" in run(*command).stderr
    assert run(*command, "--words", "elsewhere.txt").exit_code == 0
    assert wer(melodies.TEST, "mono.npz", acoustic_scale=1, beam=300) == 0


def test_a_model_on_the_imported_tree_is_used_like_the_imported_one(built, caplog):
    imported = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf")
    speech = melodies.TRAIN | {"odd": (*melodies.say(["up", "flat"], 0)[:1], RATE, "up level")}
    model = k2remos.train(
        speech,
        aligner=replace(imported, graph=None),
        graph="exp/mono/graph/HCLG.fst",
        condition="past",
        mixtures=1,
    )
    assert "so they train no speech: level" in caplog.text
    assert k2remos.info(model)["retrained"] == "mfcc39 1G, condition past"
    assert melodies.words_of(k2remos.decode(melodies.TEST, model)) == melodies.SAID
    assert len(k2remos.align(melodies.TEST, model)["u00"].times) == len(melodies.SAID["u00"])
    with pytest.raises(k2remos.InputError, match="REMOS needs a model of clean speech"):
        k2remos.Recognizer(model, room="auto")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("auf ab", {}, "lacks 2 of the 2 words .* ab, auf"),
        ("up", {"states": 3}, "--states aren't for an imported aligner"),
    ],
)
def test_what_cannot_train_on_the_imported_tree_is_refused(built, text, options, message):
    imported = k2remos.import_kaldi("exp/mono", "conf/mfcc.conf")
    with pytest.raises(k2remos.InputError, match=message):
        k2remos.train({"u": (SAMPLES, RATE, text)}, aligner=imported, **options)


def test_a_speaker_adapted_system_gives_its_alimdl(built, tmp_path):
    (tmp_path / "exp/mono/final.mdl").rename(tmp_path / "exp/mono/final.alimdl")
    for name in "final.mdl", "trans.1":
        (tmp_path / "exp/mono" / name).touch()
    assert k2remos.info(k2remos.import_kaldi("exp/mono", "conf/mfcc.conf"))["states"] == 12


@pytest.fixture(scope="module")
def real(data, tmp_path_factory):
    """The two systems that Kaldi trained, imported, and their test speech as a data dir."""
    home, kaldi = tmp_path_factory.mktemp("kaldi"), data / "kaldi"
    (home / "test").mkdir()
    for name in "text", "utt2spk":
        shutil.copy(kaldi / "test" / name, home / "test")
    files = sorted((kaldi / "test/wav").iterdir())
    (home / "test/wav.scp").write_text("".join(f"{path.stem} {path}\n" for path in files))
    for name in "mono", "tri1":
        options = "--conf", kaldi / "conf/mfcc.conf", "--out", home / name
        assert run("import-kaldi", kaldi / name, *options).exit_code == 0
    return home


@pytest.mark.parametrize("name", ["mono", "tri1"])
def test_real_systems_give_kaldis_words_in_any_shards(data, real, name):
    options = "--model", real / name, "--graph", data / "kaldi" / name / "graph/HCLG.fst"
    ours = run("decode", real / "test", *options).stdout.splitlines()
    theirs = (data / "kaldi" / name / "hypotheses.txt").read_text().splitlines()
    assert len({*ours} & {line.strip() for line in theirs}) >= 0.97 * len(theirs)
    shard = run("decode", real / "test", *options, "--job", "2/25").stdout
    assert shard.splitlines() == ours[1::25]


@pytest.mark.parametrize("name", ["mono", "tri1"])
def test_real_systems_find_the_same_words_among_zeros(data, real, name):
    files = k2remos.read_data(sorted((data / "kaldi/test/wav").glob("*_9.flac")))
    speech = {each.id: (each.read()[0][0], RATE) for each in files}
    plain, found = (k2remos.decode(own, real / name) for own in (speech, padded(speech, 0.5)))
    assert melodies.words_of(found) == melodies.words_of(plain)
    for key, own in found.items():
        np.testing.assert_allclose(own.times, np.array(plain[key].times) + 0.5)
        assert list(own.pdfs[50:-50]) == list(plain[key].pdfs)


def test_the_expected_dither_leaves_no_bias_beside_kaldis_own_features(data, real):
    features = k2remos.KaldiModel.load(real / "mono").features
    utterances = {utterance.id: utterance for utterance in k2remos.read_data(real / "test")}
    table = kaldi_native_io.SequentialFloatMatrixReader(f"ark:{data}/kaldi/test/some_mfcc.ark")
    errors = np.vstack(
        [np.array(m) - features.cepstra(features.powers(utterances[k])) for k, m in table]
    )
    assert abs(errors.mean(axis=0)).max() < 0.25 and errors.std(axis=0).max() < 2


def test_lattices_carry_transition_ids_and_alignments_follow_the_words(real, tmp_path):
    model = k2remos.KaldiModel.load(real / "tri1")
    options = "--model", real / "tri1", "--job", "1/100"
    assert (
        run("decode", real / "test", *options, "--lattices=kaldi", "--out", tmp_path).exit_code == 0
    )
    found = k2remos.decode(k2remos.read_data(real / "test", job=(1, 100)), model)
    for lattice in read_lattices(tmp_path / "lat.txt"):
        ids = [label for line in lattice.lines for label in line.labels]
        assert max(ids) > 96 and {*found[lattice.id].pdfs} <= {*model.transitions.pdf[ids]}
    aligned = k2remos.align(k2remos.read_data(real / "test", job=(1, 100)), model)
    right = [key for key in found if found[key].words == aligned[key].words]
    assert len(right) >= 3
    for key in right:
        assert (aligned[key].times, aligned[key].score) == (
            found[key].times,
            pytest.approx(found[key].score),
        )


@pytest.mark.parametrize("clean", [True, False])
def test_remos_takes_a_third_of_the_errors_in_a_room(data, real, clean):
    files = [path for path in sorted((data / "fsdd").rglob("*.wav")) if "_theo_" in path.name]
    speech = files[::3] if clean else None
    model = k2remos.import_kaldi(data / "kaldi/mono", data / "kaldi/conf/mfcc.conf", data=speech)
    some = list(k2remos.read_data(real / "test"))[::2]
    far = k2remos.simulate(some, rirs=data / "rooms/lab/test", microphones=1)
    assert wer(far, model, room="auto") < 0.67 * wer(far, model)


def test_a_conf_without_use_energy_is_named_on_short_narrow_words(data, real, tmp_path):
    (tmp_path / "conf").write_text("")
    with pytest.raises(k2remos.InputError, match="needs --use-energy=false"):
        k2remos.import_kaldi(data / "kaldi/tri1", tmp_path / "conf", data=real / "test")


@pytest.mark.parametrize(("own", "other"), [("mono", "tri1"), ("tri1", "mono")])
def test_another_systems_graph_is_refused(data, real, own, other):
    with pytest.raises(k2remos.InputError, match=f"{other}/graph/HCLG.fst: .* from this model"):
        k2remos.Recognizer(real / own, graph=data / "kaldi" / other / "graph/HCLG.fst")


def test_kaldis_files_in_place_of_ours_point_to_the_import(data, mfcc39):
    with pytest.raises(k2remos.InputError, match=r"final\.mdl: is Kaldi's; .* import-kaldi"):
        k2remos.Recognizer(data / "kaldi/mono/final.mdl")
    graph = {"graph": data / "kaldi/mono/graph/HCLG.fst", "pdf_map": data / "kaldi/mono/final.mdl"}
    with pytest.raises(k2remos.InputError, match=r"made for another model.*import-kaldi"):
        k2remos.Recognizer(mfcc39, **graph)
