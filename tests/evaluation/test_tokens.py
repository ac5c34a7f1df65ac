# ruff: noqa: RUF001 - the texts are in other scripts on purpose
import unicodedata

import kaldialign
import numpy as np
import pytest

import k2remos
from k2remos.evaluation.wer import Score
from tests.helpers import run

CHINESE, MISHEARD = "我们下午在大教室讨论声学", "我们下午在大教室讨论升学"
UNSPACED = [
    CHINESE,
    "打开空调",
    "我们今天讨论 machine learning 的问题",
    "[noise] <unk> 我们下午开会",
    "今日はいい天気ですね",
    "きょうはいいてんきですね",
    "วันนี้น้ำเย็นมาก เราจะไปทำงาน",
    "ມື້ນີ້ອາກາດດີຫຼາຍ",
    "ថ្ងៃនេះអាកាសធាតុល្អណាស់",
    "ကျွန်တော် ကျောင်းသွားမယ်",
    "ང་བོད་པ་ཡིན",
]
SPACED = [
    "我们 下午 在 大教室 讨论 声学",
    "中华人民共和国 成立 了",
    " ".join(CHINESE),
    "コンピューター を 使う",
    "วันนี้ อากาศ ดี มาก",
    "오늘 오후에 대강의실에서 음향학을 토론합니다",
    "we flew to 中华人民共和国 last year",
    "the capital is called กรุงเทพมหานคร",
    "donaudampfschifffahrtsgesellschaft",
    "मौसम बहुत अच्छा है",
]


def cer(said, found, **options):
    return k2remos.score({"u": said}, {"u": found}, cer=True, **options)


def counts(result):
    return result.words, result.insertions, result.deletions, result.substitutions


@pytest.fixture(scope="module")
def garbled():
    """References and hypotheses by id, with random edits and spaces in the hypotheses."""
    random = np.random.default_rng(0)
    texts = [text for text in UNSPACED + SPACED if "<" not in text]
    found = [
        "".join(random.choice([c, "", c + " ", "x", c + "的"], p=[0.6, *[0.1] * 4]) for c in text)
        for text in texts
    ]
    return tuple({f"u{n:02}": text for n, text in enumerate(side)} for side in (texts, found))


def test_counts_what_icefall_counts(garbled):
    for said, found in zip(*(side.values() for side in garbled), strict=True):
        ref, hyp = (list("".join(text.split())) for text in (said, found))
        theirs = kaldialign.edit_distance(ref, hyp)
        assert counts(cer(said, found)) == (len(ref), theirs["ins"], theirs["del"], theirs["sub"])


def test_prints_the_line_of_kaldis_compute_wer(garbled, kaldi, tmp_path):
    for name, side in zip(("ref", "hyp"), garbled, strict=True):
        for suffix, between in ("", ""), (".chars", " "):
            lines = (f"{key} {between.join(text)}\n" for key, text in side.items())
            (tmp_path / f"{name}{suffix}").write_text("".join(lines), "utf-8")
    theirs = kaldi("compute-wer --text ark:ref.chars ark:hyp.chars", tmp_path).splitlines()[0]
    ours = run("score", tmp_path / "ref", tmp_path / "hyp", "--cer").stdout
    assert ours.strip() == theirs.replace("%WER", "%CER")


def test_the_command_names_the_option_and_then_writes_the_files(tmp_path):
    (ref := tmp_path / "ref").write_text(f"u {CHINESE}\n", "utf-8")
    (hyp := tmp_path / "hyp").write_text(f"u {MISHEARD}\n", "utf-8")
    done = run("score", ref, hyp)
    assert done.stdout.startswith("%WER 100.00") and "--cer" in done.stderr
    done = run("score", ref, hyp, "--cer", "--out", out := tmp_path / "out")
    assert done.stdout == "%CER 8.33 [ 1 / 12, 0 ins, 0 del, 1 sub ]\n"
    assert "Warning" not in done.stderr and "8.33 to 8.33" in done.stderr
    assert (out / "cer-summary-test.txt").read_text() == "settings\tCER\ntest\t8.33\n"
    assert f"u:\thyp={list(MISHEARD)}" in (out / "recogs-test.txt").read_text("utf-8")
    errors = (out / "errs-test.txt").read_text("utf-8")
    assert errors.startswith("%CER = 8.33") and "12 reference characters" in errors
    assert "(声->升)" in errors and not (out / "wer-summary-test.txt").exists()


@pytest.mark.parametrize(
    ("one", "other", "characters"),
    [
        ("Été số", unicodedata.normalize("NFD", "étésố"), 5),
        ("한국어", unicodedata.normalize("NFD", "한국 어"), 3),
        ("ｶﾞｽ ＯＫ", "ガス\u3000ok", 4),
        ("น้ำ", "น ้ ํ า", 3),
        ("ຄຳ", "ຄໍາ", 2),
        ("你\u200b好\u00a0吗", "你好吗", 3),
        ("a´b", "a ´ b", 3),
    ],
)
def test_case_form_and_white_space_change_no_character(one, other, characters):
    assert counts(cer(one, other)) == counts(cer(other, one)) == (characters, 0, 0, 0)


def test_a_marker_is_one_character():
    assert counts(cer("你好[NOISE]吗 !SIL", "你 <unk> [noise] 吗 !sil")) == (5, 0, 0, 1)
    assert cer("[你好]", "").words == 4


@pytest.mark.parametrize(
    ("marked", "bare"),
    [
        ("他说：“你好，世界！”然后走了。", "他说你好世界然后走了"),
        ('他说"你好",读《论语》(上)吗?好', "他说你好读论语上吗好"),
        ("ジョン・スミスは「はい」と言った", "ジョンスミスははいと言った"),
        ("ល្អ។ណាស់", "ល្អណាស់"),
        ("涨了3.5%，it's OK.", "涨了3.5%it'sOK"),
    ],
)
def test_punctuation_within_unspaced_text_is_dropped_or_warned_of(marked, bare, caplog):
    assert counts(cer(marked, bare, drop_punctuation=True)) == (len(bare), 0, 0, 0)
    assert not caplog.text
    assert cer(marked, bare).errors and "a character; --drop-punctuation" in caplog.text


@pytest.mark.parametrize("text", UNSPACED + SPACED)
@pytest.mark.parametrize("drop", [False, True])
def test_only_text_without_spaces_gets_the_warning(text, drop, caplog):
    k2remos.score({"u": text}, {"u": ""}, drop_punctuation=drop)
    assert caplog.text.count("--cer") == (text in UNSPACED)


@pytest.mark.parametrize(
    ("texts", "warns"),
    [
        ([CHINESE, "嗯", CHINESE, "对", CHINESE, ""], True),
        ([CHINESE, "good morning", "how are you"], True),
        ([CHINESE, *["good morning"] * 9], False),
        ([CHINESE, *[SPACED[0]] * 9], False),
    ],
)
def test_the_warning_goes_by_the_whole_set(texts, warns, caplog):
    said = {str(n): text for n, text in enumerate(texts)}
    k2remos.score(said, said)
    assert caplog.text.count("--cer") == warns


def test_unspaced_hypotheses_against_split_references_get_the_warning(caplog):
    assert k2remos.score({"u": SPACED[0]}, {"u": CHINESE}).wer == 100 and "--cer" in caplog.text
    assert cer(SPACED[0], CHINESE).cer == 0


@pytest.mark.parametrize("space", [*"\u00a0\u202f\u2007\u2009\u3000\u2028", " \u200b", "\u2060 "])
def test_any_white_space_separates_words(space, caplog):
    odd, plain = {"u": f"10{space}km{space}{space}plus loin{space}"}, {"u": "10 km plus loin"}
    assert counts(k2remos.score(odd, plain)) == counts(k2remos.score(plain, odd)) == (4, 0, 0, 0)
    assert not caplog.text


def test_french_punctuation_goes_with_its_no_break_spaces(tmp_path):
    (tmp_path / "ref").write_text("u «\u00a0Il pleut\u00a0: tu sors\u202f?\u00a0»\n", "utf-8")
    (tmp_path / "hyp").write_text("u il pleut tu sors\n")
    done = run("score", tmp_path / "ref", tmp_path / "hyp", "--drop-punctuation")
    assert done.stdout.startswith("%WER 0.00 [ 0 / 4,") and "Warning" not in done.stderr


def test_intervals_and_sums_are_of_characters():
    said = {str(n): "大教室的声学" for n in range(400)}
    found = {key: "大教室的升学" if int(key) < 200 else text for key, text in said.items()}
    result = k2remos.score(said, found, cer=True)
    assert result.cer == result.wer == pytest.approx(50 / 6)
    assert result.interval() == pytest.approx(((50 - 4.9) / 6, (50 + 4.9) / 6), abs=0.1)
    assert str(sum([result, result], Score(()))).startswith("%CER 8.33 [ 400 / 4800,")
    words = k2remos.score(said, found)
    assert not hasattr(words, "cer")
    for mix in result.__add__, result.difference:
        with pytest.raises(k2remos.InputError, match="counts words, and the other characters"):
            mix(words)
