"""The parsers behind lexicons, language models, graphs, lattices and N-best lists."""

import contextlib
import io
import math
import struct
import subprocess
import sys
import zipfile

import hypothesis
import kaldifst
import numpy as np
import pytest
import torch
from hypothesis import strategies as st

import k2remos
from k2remos.graphs import openfst
from k2remos.graphs.k2_fsa import as_tensors, k2_arcs, torch_bytes
from k2remos.graphs.ngram import language_model
from k2remos.graphs.source import GraphSource
from k2remos.io.graph_files.arpa import read_arpa
from k2remos.io.graph_files.fst import read_fst, vector_bytes
from k2remos.io.graph_files.lexicon import read_lexicon
from k2remos.io.graph_files.symbols import read_symbols, write_symbols
from k2remos.io.graph_files.torch_files import read_torch
from k2remos.io.kaldi.transitions import read_pdf_map
from k2remos.io.nbest import Alternative, read_nbest
from k2remos.models.hmm import Pronunciation, new_hmm
from k2remos.search.lattice.alternatives import read_alternatives
from tests import melodies
from tests.helpers import random_graph

HMM = new_hmm(tuple(Pronunciation(word, (word,)) for word in melodies.SPOKEN), 1)
GRAPH = random_graph(np.random.default_rng(0), 5, 3)
words = st.text("abcéж'", min_size=1, max_size=4)
scores = st.integers(-9000, -1).map(lambda n: n / 100)
styles = st.tuples(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", " \n\n"]),
    st.sampled_from([" ", "\t", "   "]),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("formats") / "file"


def save(path, lines, style):
    encoding, newline, space = style
    path.write_bytes(newline.join(lines).replace(" ", space).encode(encoding))


@hypothesis.given(
    st.dictionaries(
        words,
        st.lists(st.lists(words, min_size=1).map(" ".join), min_size=1, unique=True),
        min_size=1,
    ),
    st.sampled_from(["{0} {2}", "{0}({1}) {2} # a note", "{0} 0.5 {2}"]),
    styles,
)
def test_a_lexicon_reads_back_in_any_dialect(path, lexicon, layout, style):
    lines = [layout.format(w, n, said) for w in lexicon for n, said in enumerate(lexicon[w])]
    save(path, [";;; A comment", *lines], style)
    assert {w: [row.value for row in rows] for w, rows in read_lexicon(path).items()} == lexicon


@hypothesis.given(st.dictionaries(st.tuples(words, words), st.tuples(scores, scores)), styles)
def test_an_arpa_file_reads_back(path, bigrams, style):
    lines = ["\\data\\", "ngram 1=1", f"ngram 2={len(bigrams)}", "\\1-grams:", "-99 </S>"]
    lines += ["\\2-grams:", *(f"{s} {' '.join(k)} {b}" for k, (s, b) in bigrams.items()), "\\end\\"]
    save(path, lines, style)
    expected = {key: (s * math.log(10), b * math.log(10)) for key, (s, b) in bigrams.items()}
    assert read_arpa(path) == expected | {("</s>",): (-math.inf, 0)}


@hypothesis.given(st.dictionaries(st.integers(0, 2**31 - 1), words, min_size=1))
def test_a_symbol_table_reads_back(path, symbols):
    write_symbols(path, symbols)
    assert read_symbols(path) == symbols


@hypothesis.given(st.dictionaries(st.integers(1, 10**6), st.integers(0, 9999), min_size=1), styles)
def test_a_pdf_map_reads_back(path, pdfs, style):
    save(path, [f"{number} {pdf}" for number, pdf in pdfs.items()], style)
    assert read_pdf_map(path) == pdfs


@hypothesis.given(
    st.dictionaries(
        st.sampled_from(["a", "a-1", "7"]),
        st.lists(
            st.builds(Alternative, st.lists(words | st.just("5")).map(tuple), scores), min_size=1
        ),
    ),
    styles,
)
def test_nbest_lists_read_back(path, lists, style):
    save(path, [entry.line(key) for key in lists for entry in lists[key]], style)
    assert read_nbest(path, lists) == lists


@hypothesis.given(st.integers(0, 999), st.integers(1, 30))
def test_binary_fsts_go_both_ways_between_us_and_openfst(path, seed, states):
    graph = random_graph(np.random.default_rng(seed), states, 5)
    path.write_bytes(vector_bytes(openfst.to_arrays(graph)))
    theirs = kaldifst.StdVectorFst.read(str(path))
    for fst in theirs, kaldifst.StdConstFst(theirs):
        fst.write(str(path))
        back = openfst.from_arrays(read_fst(path, {}))
        np.testing.assert_equal((back.columns, back.final), (graph.columns, graph.final))


@hypothesis.given(
    st.integers(0, 4), st.integers(1, 3), st.sampled_from(["int32", "float32", "int64"])
)
def test_views_of_tensors_read_back(path, first, step, kind):
    whole = torch.arange(24).reshape(4, 6).to(getattr(torch, kind))
    saved = {"rows": whole[first::step], "turned": whole.T[first::step]}
    path.write_bytes(torch_bytes(saved))
    assert {k: v.tolist() for k, v in read_torch(path).items()} == {
        k: v.tolist() for k, v in saved.items()
    }


TRANSITION_MODEL = """<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones>
<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 </State> </TopologyEntry> </Topology> <Tuples> 2 1 0 0 1 2 0 2 3 </Tuples>"""


def test_a_chain_models_self_loops_have_their_own_pdfs(path):
    path.write_text(TRANSITION_MODEL)
    assert read_pdf_map(path) == {1: 1, 2: 0, 3: 3, 4: 2}


def open_graph(path):
    graph = GraphSource(path).open(HMM).graph
    assert graph.target.max() < graph.states and graph.label.max() <= HMM.pdfs
    assert np.isfinite(graph.score).all()


def open_hypotheses(path):
    lists, _ = read_alternatives(path, ["u"], HMM, None, 5, 1.0)
    assert all(math.isfinite(entry.score) for entries in lists.values() for entry in entries)


def written(fst, path):
    fst.write(str(path))
    return path.read_bytes()


def saved_graph(_):
    table, aux, _ = k2_arcs(GRAPH.columns, GRAPH.final)
    return torch_bytes(as_tensors({"arcs": table, "aux_labels": aux}))


FORMATS = {
    "lexicon": (lambda _: melodies.LEXICON.encode(), read_lexicon),
    "arpa": (lambda _: melodies.ARPA.encode(), lambda path: language_model(HMM, path, 1)),
    "symbols": (lambda _: b"<eps> 0\nup 1\n#0 2\n", read_symbols),
    "transitions": (lambda _: TRANSITION_MODEL.encode(), read_pdf_map),
    "vector": (lambda path: written(openfst.to_openfst(GRAPH), path), open_graph),
    "const": (lambda p: written(kaldifst.StdConstFst(openfst.to_openfst(GRAPH)), p), open_graph),
    "text": (lambda _: openfst.to_openfst(GRAPH).to_str().encode(), open_graph),
    "lattice": (lambda _: b"u\n0 1 1 1,2,3_4\n0 1 2 0.5,3,\n1 2 0\n2 1,1,\n\n", open_hypotheses),
    "nbest": (lambda _: b"u -1.5 up down\nu -2.5 up\n", open_hypotheses),
}
edits = st.lists(
    st.tuples(
        st.integers(0, 10**4),
        st.integers(0, 2),
        st.sampled_from([b"", b"-", b"9", b" ", b"\n", b"nan", b"inf", b"1e39", b"9" * 12, b"\xff"])
        | st.binary(min_size=1, max_size=1),
    ),
    min_size=1,
    max_size=3,
)


def damaged(content, changes):
    for at, length, new in changes:
        at %= len(content)
        content = content[:at] + new + content[at + length :]
    return content


@pytest.mark.parametrize("name", FORMATS)
@hypothesis.given(changes=edits)
def test_a_damaged_file_is_read_or_refused_and_nothing_else(path, name, changes):
    sample, read = FORMATS[name]
    path.write_bytes(damaged(sample(path), changes))
    with contextlib.suppress(k2remos.InputError):
        read(path)


def rezipped(content, suffix, change):
    """A torch file with one member changed, and checksums that fit."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith(suffix) else old.read(name))
    return out.getvalue()


@pytest.mark.parametrize("member", ["data.pkl", "data/0", "data/1"])
@hypothesis.given(changes=edits, read=st.sampled_from([open_graph, open_hypotheses]))
def test_a_damaged_torch_file_is_read_or_refused_and_nothing_else(path, member, changes, read):
    path.write_bytes(rezipped(saved_graph(path), member, lambda old: damaged(old, changes)))
    with contextlib.suppress(k2remos.InputError):
        read(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.7 DOWN", "-0,7 DOWN", "file:13: '-0,7' is not a log-probability"),
        ("-0.6 RISE FLAT", "-0.6 RISE", "file:22: expected a log-probability, 2 word"),
        ("-0.9 RISE", "-0.9 UP", "file:14: 'UP' comes twice"),
        ("ngram 2=5", "ngram 2=6", "announces 6 2-grams, but holds 5"),
        ("ngram 2=5", "ngram 2=99999999999", "file:5: the limit is"),
        ("\\end\\", "", "is cut short"),
        ("\n\\data\\", "", "not an ARPA language model"),
    ],
)
def test_a_mistake_in_an_arpa_file_is_named(path, old, new, message):
    path.write_text(melodies.ARPA.replace(old, new))
    with pytest.raises(k2remos.InputError, match=message):
        read_arpa(path)


UNDER_A_MEMORY_CAP = """
import resource, sys
from k2remos import InputError
from k2remos.graphs.k2_input import read_fsas
from k2remos.io.graph_files.fst import read_fst
from k2remos.io.graph_files.torch_files import read_torch
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
for path in sys.argv[1:]:
    try:
        read_fsas(read_torch(path)) if path.endswith("pt") else read_fst(path, {})
    except InputError:
        print("refused")
"""


def test_huge_claims_are_refused_under_a_memory_cap(tmp_path):
    fst, huge = openfst.to_openfst(GRAPH), struct.pack("<q", 2**31 - 1)
    vector, const = (written(f, tmp_path / "x") for f in (fst, kaldifst.StdConstFst(fst)))
    claims = {
        "states.fst": vector[:50] + huge + vector[58:],
        "arcs.fst": vector[:70] + huge + vector[78:],
        "const.fst": const[:57] + huge + const[65:],
        "shape.pt": torch_bytes({"arcs": torch.zeros(1, 4, dtype=torch.int32).expand(10**9, 4)}),
        "state.pt": torch_bytes({"arcs": torch.tensor([[0, 2**31 - 1, -1, 0]], dtype=torch.int32)}),
        "memo.pt": rezipped(saved_graph(None), "data.pkl", lambda _: b"\x80\x02}r\0\0\0\x7f."),
    }
    for name, content in claims.items():
        (tmp_path / name).write_bytes(content)
    command = [sys.executable, "-c", UNDER_A_MEMORY_CAP, *(tmp_path / name for name in claims)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["refused"] * len(claims), done.stderr
