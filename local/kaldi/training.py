"""The usual stages of a Kaldi recipe, with Kaldi's programs and without its `steps/` scripts.

All paths are relative to a home folder with `conf/mfcc.conf`, `lang/`, `data/` and `exp/`.
"""

import shutil
from dataclasses import dataclass
from pathlib import Path

import k2remos
from local.kaldi.lang import UNKNOWN
from local.kaldi.programs import run, write_lines

_SPLICE = "--left-context=3 --right-context=3"
_SILENCE = "$(cat lang/phones/silence.csl)"
_SCALES = "--transition-scale=1 --acoustic-scale=0.1 --self-loop-scale=0.1"
SEARCH = "--acoustic-scale=0.083333 --beam=13 --lattice-beam=6 --max-active=7000 --allow-partial"


@dataclass(frozen=True)
class Recipe:
    home: Path

    def run(self, command):
        return run(command, self.home)

    def data(self, name, speech):
        """Make `data/<name>` with MFCCs and per-speaker CMVN, unless it exists. Return its path.

        Args:
            speech: anything that `k2remos.read_data` takes, or a function that returns it.
        """
        folder = f"data/{name}"
        if not (self.home / folder / "cmvn.ark").exists():
            given = speech() if callable(speech) else speech
            k2remos.export(k2remos.read_data(given, channel=0), self.home / folder)
            self.run(
                f"""compute-mfcc-feats --config=conf/mfcc.conf scp:{folder}/wav.scp \
                      ark,scp:{folder}/mfcc.ark,{folder}/mfcc.scp
                    compute-cmvn-stats --spk2utt=ark:{folder}/spk2utt scp:{folder}/mfcc.scp \
                      ark:{folder}/cmvn.ark"""
            )
        return folder

    def features(self, data, exp):
        """The command that writes the features of the system in `exp` to standard output."""
        if (self.home / exp / "final.mat").exists():
            return f"{_spliced(data)} | transform-feats {exp}/final.mat ark:- ark:-"
        return f"{_normalised(data)} | add-deltas ark:- ark:-"

    def monophones(self, exp, data, gaussians, rounds):
        self._begin(exp, data)
        self.run(
            f"""gmm-init-mono --shared-phones=lang/phones/sets.int \
                  "--train-feats=ark:subset-feats --n=10 ark:{exp}/feats ark:- |" \
                  lang/topo 39 {exp}/final.mdl {exp}/tree"""
        )
        self._compile(exp, data)
        self.run(f"align-equal-compiled ark:{exp}/fsts ark:{exp}/feats ark:{exp}/ali")
        realign = [*range(1, 10), *range(10, rounds, 2)]
        self._iterate(exp, data, gaussians, rounds, realign, "--min-gaussian-occupancy=3")

    def triphones(self, exp, data, source, leaves, gaussians, rounds, realign, lda=False):
        """Train tied-state triphones, starting from the alignments of the system in `source`.

        Args:
            realign: the iterations before which the speech is aligned again.
        """
        self._align_all(source, data)
        self._begin(exp, data, source if lda else None)
        self.run(
            f"""acc-tree-stats --ci-phones={_SILENCE} {source}/final.mdl ark:{exp}/feats \
                  ark:{source}/ali {exp}/treeacc
                cluster-phones {exp}/treeacc lang/phones/sets.int {exp}/questions.int
                cat lang/phones/extra_questions.int >>{exp}/questions.int
                compile-questions lang/topo {exp}/questions.int {exp}/questions.qst
                build-tree --max-leaves={leaves} {exp}/treeacc lang/phones/roots.int \
                  {exp}/questions.qst lang/topo {exp}/tree
                gmm-init-model {exp}/tree {exp}/treeacc lang/topo {exp}/final.mdl
                convert-ali {source}/final.mdl {exp}/final.mdl {exp}/tree ark:{source}/ali \
                  ark:{exp}/ali"""
        )
        self._compile(exp, data)
        self._iterate(exp, data, gaussians, rounds, realign)

    def again(self, exp, data, source, rounds, twin):
        """Retrain the system in `source` on other audio, with its tree and number of Gaussians.

        Args:
            twin: maps an id in `data` to the id of the clean utterance whose alignment it takes.
        """
        self.run(f"mkdir -p {exp}; cp {source}/{{tree,final.mdl}} {exp}")
        rows = self.run(f"copy-int-vector ark:{source}/ali ark,t:-").splitlines()
        clean = dict(row.split(" ", 1) for row in rows)
        keys = [row.split()[0] for row in (self.home / data / "text").read_text().splitlines()]
        known = (key for key in keys if twin(key) in clean)
        write_lines(self.home / exp / "ali", (f"{key} {clean[twin(key)]}" for key in known))
        gaussians = self._count(source, "gaussians")
        self._begin(exp, data, exp if (self.home / source / "final.mat").exists() else None)
        context = self.run(f"tree-info {exp}/tree | tail -n 2 | sed 's/ /=/; s/^/--/' | xargs")
        self.run(
            f"""acc-tree-stats {context.strip()} --ci-phones={_SILENCE} \
                  {exp}/final.mdl ark:{exp}/feats \
                  ark:{exp}/ali {exp}/treeacc
                gmm-init-model {exp}/tree {exp}/treeacc lang/topo {exp}/final.mdl"""
        )
        self._iterate(exp, data, gaussians, rounds, realign=())
        self.graph(exp)

    def graph(self, exp):
        self.run(
            f"""mkdir -p {exp}/graph
                compile-graph --transition-scale=1 --self-loop-scale=0.1 \
                  --read-disambig-syms=lang/phones/disambig.int {exp}/tree {exp}/final.mdl \
                  lang/L_disambig.fst lang/G.fst {exp}/graph/HCLG.fst
                cp -r lang/{{words.txt,phones.txt,phones}} {exp}/graph"""
        )

    def decode(self, exp, data, lattices=None, every=1):
        """Decode with the settings of Kaldi's `decode.sh`, and return the words by utterance id.

        Args:
            lattices: the archive to write lattices to, if any.
            every: decode only every nth utterance.
        """
        # A narrow lattice beam gives the same words faster.
        search = SEARCH if lattices else f"{SEARCH} --lattice-beam=0.1"
        return self.words(
            f"""{self.features(data, exp)} |
                subset-feats "--include=sed -n 1~{every}p {data}/utt2spk |" ark:- ark:- |
                gmm-latgen-faster {search} {exp}/final.mdl \
                  {exp}/graph/HCLG.fst ark:- ark:{lattices or "/dev/null"} ark,t:-"""
        )

    def words(self, command):
        """Run a command that prints `id label label` lines, and return the words by id."""
        symbols = (self.home / "lang/words.txt").read_text().split()[::2]
        rows = map(str.split, self.run(command).splitlines())
        return {key: tuple(symbols[int(label)] for label in labels) for key, *labels in rows}

    def _begin(self, exp, data, lda_from=None):
        """Set up `exp` and store its features, after any LDA from the alignments in `lda_from`."""
        write_lines(self.home / exp / "cmvn_opts", [""])
        shutil.copy(self.home / "lang/phones.txt", self.home / exp)
        if lda_from:
            write_lines(self.home / exp / "splice_opts", [_SPLICE])
            self.run(
                f"""{_speech_posteriors(lda_from)} | acc-lda --rand-prune=4 {lda_from}/final.mdl \
                      "ark:{_spliced(data)} |" ark:- {exp}/lda.acc
                    est-lda --dim=40 {exp}/final.mat {exp}/lda.acc"""
            )
        self.run(f"{self.features(data, exp)} >{exp}/feats")

    def _compile(self, exp, data):
        symbols = (self.home / "lang/words.txt").read_text().split()
        labels = dict(zip(symbols[::2], symbols[1::2], strict=True))
        rows = map(str.split, (self.home / data / "text").read_text().splitlines())
        numbered = ([key, *(labels.get(w, labels[UNKNOWN]) for w in said)] for key, *said in rows)
        write_lines(self.home / exp / "text.int", map(" ".join, numbered))
        self.run(
            f"""compile-train-graphs {exp}/tree {exp}/final.mdl lang/L.fst ark:{exp}/text.int \
                  ark:{exp}/fsts"""
        )

    def _align(self, exp, features):
        self.run(
            f"""gmm-align-compiled {_SCALES} --beam=10 --retry-beam=40 {exp}/final.mdl \
                  ark:{exp}/fsts "ark:{features}" ark:{exp}/ali"""
        )

    def _align_all(self, exp, data):
        self._compile(exp, data)
        self._align(exp, f"{self.features(data, exp)} |")

    def _iterate(self, exp, data, gaussians, rounds, realign, options=""):
        """Run Viterbi training. The Gaussians reach their number after 3/4 of the iterations."""
        first = self._count(exp, "gaussians")
        for done in range(rounds):
            if done in realign:
                self._align(exp, f"{exp}/feats")
            if done in (2, 4, 6, 12) and (self.home / exp / "final.mat").exists():
                self._update_mllt(exp, data)
            count = round(first + (gaussians - first) * min(1, done / (0.75 * rounds)))
            self.run(
                f"""gmm-acc-stats-ali {exp}/final.mdl ark:{exp}/feats ark:{exp}/ali {exp}/acc
                    gmm-est {options} --mix-up={count} --power=0.25 {exp}/final.mdl {exp}/acc \
                      {exp}/final.mdl"""
            )
        self.run(f"rm -f {exp}/{{feats,fsts,acc,treeacc}}")

    def _update_mllt(self, exp, data):
        self.run(
            f"""{_speech_posteriors(exp)} | gmm-acc-mllt --rand-prune=4 {exp}/final.mdl \
                  ark:{exp}/feats ark:- {exp}/acc
                est-mllt {exp}/mllt.mat {exp}/acc
                gmm-transform-means {exp}/mllt.mat {exp}/final.mdl {exp}/final.mdl
                compose-transforms {exp}/mllt.mat {exp}/final.mat {exp}/final.mat
                {self.features(data, exp)} >{exp}/feats"""
        )

    def _count(self, exp, what):
        return int(self.run(f"gmm-info {exp}/final.mdl | grep 'number of {what}'").split()[-1])


def _normalised(data):
    return f"apply-cmvn --utt2spk=ark:{data}/utt2spk ark:{data}/cmvn.ark scp:{data}/mfcc.scp ark:-"


def _spliced(data):
    return f"{_normalised(data)} | splice-feats {_SPLICE} ark:- ark:-"


def _speech_posteriors(exp):
    return (
        f"ali-to-post ark:{exp}/ali ark:- | "
        f"weight-silence-post 0 {_SILENCE} {exp}/final.mdl ark:- ark:-"
    )
