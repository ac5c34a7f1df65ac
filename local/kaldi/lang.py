"""A `lang` folder as in Kaldi's recipes: word-position-dependent phones, and optional silence."""

import math
from collections import Counter

from local.kaldi.programs import run, write_lines

SILENCE, NOISE, UNKNOWN = "sil", "spn", "<unk>"
_POSITIONS = {"": "nonword", "_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
_HALF = math.log(2)


def write_lang(folder, lexicon, arpa):
    """Write a `lang` folder, with L.fst, L_disambig.fst and G.fst.

    Args:
        lexicon: pairs of a word and its phones.
        arpa: the lines of a language model.
    """
    lexicon = [(word, _with_positions(phones)) for word, phones in [(UNKNOWN, [NOISE]), *lexicon]]
    bases = sorted({phone[:-2] for _, phones in lexicon for phone in phones} - {NOISE})
    sets = [[base + end for end in _POSITIONS] for base in (SILENCE, NOISE)]
    sets += [[base + end for end in _POSITIONS if end] for base in bases]
    phones = [phone for own in sets for phone in own]
    marked = _with_disambiguation(lexicon)
    marks = ["#0", *sorted({own[-1] for _, own in marked if own[-1][0] == "#"})]
    number = {phone: label for label, phone in enumerate(["<eps>", *phones, *marks])}
    words = ["<eps>", *sorted({word for word, _ in lexicon}), "#0", "<s>", "</s>"]

    def listed(names, between=" "):
        return between.join(str(number[name]) for name in names)

    silent = sets[0] + sets[1]
    files = {
        "phones.txt": [f"{phone} {label}" for phone, label in number.items()],
        "words.txt": [f"{word} {label}" for label, word in enumerate(words)],
        "topo": _topology(listed(phones[len(silent) :]), listed(silent)),
        "phones/sets.int": map(listed, sets),
        "phones/roots.int": [f"shared split {listed(own)}" for own in sets],
        "phones/silence.csl": [listed(silent, ":")],
        "phones/disambig.int": [number[mark] for mark in marks],
        "phones/extra_questions.int": [
            listed(phone for phone in phones if _position(phone) == end) for end in _POSITIONS
        ],
        "phones/word_boundary.int": [f"{number[p]} {_POSITIONS[_position(p)]}" for p in phones],
        "phones/align_lexicon.int": [
            f"0 0 {number[SILENCE]}",
            *_numbered_lexicon(lexicon, words, listed),
        ],
        "L.txt": _lexicon_fst(lexicon),
        "L_disambig.txt": [*_lexicon_fst(marked), "1 1 #0 #0"],
        "lm.arpa": arpa,
    }
    for name, lines in files.items():
        write_lines(folder / name, lines)
    run(
        """for name in L L_disambig; do
             fstcompile --isymbols=phones.txt --osymbols=words.txt $name.txt |
               fstarcsort --sort_type=olabel >$name.fst
           done
           arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt lm.arpa G.fst""",
        folder,
    )


def _position(phone):
    return phone[-2:] if "_" in phone else ""


def _with_positions(phones):
    """Add Kaldi's word-position suffixes to a word's phones."""
    ends = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
    return tuple(phone + end for phone, end in zip(phones, ends, strict=True))


def _with_disambiguation(lexicon):
    """Append a disambiguation symbol to each homophone.

    With word-position suffixes, no pronunciation is a prefix of another, so no other word needs
    one.
    """
    total, seen, marked = Counter(phones for _, phones in lexicon), Counter(), []
    for word, phones in lexicon:
        seen[phones] += 1
        marked.append((word, (*phones, f"#{seen[phones]}") if total[phones] > 1 else phones))
    return marked


def _numbered_lexicon(lexicon, words, listed):
    labels = {word: label for label, word in enumerate(words)}
    return (f"{labels[word]} {labels[word]} {listed(phones)}" for word, phones in lexicon)


def _lexicon_fst(lexicon):
    """Yield L in OpenFst's text form. Words start in state 1; state 2 leads there via silence."""
    yield from (f"0 {state} <eps> <eps> {_HALF}" for state in (1, 2))
    yield f"2 1 {SILENCE} <eps>"
    states = 3
    for word, phones in lexicon:
        source = 1
        for phone in phones[:-1]:
            yield f"{source} {states} {phone} {word}"
            source, states, word = states, states + 1, "<eps>"
        yield from (f"{source} {state} {phones[-1]} {word} {_HALF}" for state in (1, 2))
    yield "1"


def _topology(speech, silence):
    """Yield Kaldi's usual `topo` file.

    A speech phone has three states from left to right. Silence has five, and the middle three are
    fully connected.
    """
    onward = [{state: 0.75, state + 1: 0.25} for state in range(5)]
    roaming = [dict.fromkeys(range(first, first + 4), 0.25) for first in (0, 1, 1, 1)]
    yield "<Topology>"
    for phones, states in (speech, onward[:3]), (silence, [*roaming, onward[4]]):
        yield f"<TopologyEntry> <ForPhones> {phones} </ForPhones>"
        for state, chances in enumerate(states):
            arcs = " ".join(f"<Transition> {to} {chance}" for to, chance in chances.items())
            yield f"<State> {state} <PdfClass> {state} {arcs} </State>"
        yield f"<State> {len(states)} </State> </TopologyEntry>"
    yield "</Topology>"
