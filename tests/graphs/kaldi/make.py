"""Makes the files in this folder with Kaldi's own code, for the words of tests/melodies.py.

It needs kaldi-hmm-gmm 1.1.4 with kaldifst 1.7.17, since that package can't take the FSTs of
kaldifst 1.8. That is why its output is kept here.
"""

from pathlib import Path

import kaldi_hmm_gmm as kaldi  # It hangs when it is imported after kaldifst.
import kaldifst

# Phones: silence, high, low, mid. Words: down, flat, rise, up. Each word costs 30.
LG = """\
0 1 1 0 0.7
0 1 0 0 0.7
1 2 2 1 30
2 0 3 0
2 0 4 0
1 0 4 2 30
1 3 3 3 30
3 0 4 0
1 4 3 4 30
4 0 2 0
1
"""
folder, phones = Path(__file__).parent, [1, 2, 3, 4]
states = "".join(
    f"<State> {n} <PdfClass> {n} <Transition> {n} 0.75 <Transition> {n + 1} 0.25 </State> "
    for n in range(3)
)
topology = kaldi.HmmTopology()
topology.read(
    f"<Topology> <TopologyEntry> <ForPhones> {' '.join(map(str, phones))} </ForPhones> "
    f"{states} <State> 3 </State> </TopologyEntry> </Topology>"
)
tree = kaldi.monophone_context_dependency(phones, topology.get_phone_to_num_pdf_classes())
model = kaldi.TransitionModel(tree, topology)
lg = kaldifst.compile(LG)
kaldifst.determinize_star(lg)
clg, labels = kaldifst.compose_context([], 1, 0, lg)
h, _ = kaldi.get_h_transducer(labels, tree, model, kaldi.HTransducerConfig())
kaldifst.arcsort(h, sort_type="olabel")
hclg = kaldifst.compose(h, clg)
kaldifst.determinize_star(hclg)
kaldifst.minimize_encoded(hclg)
hclg = kaldi.add_self_loops(1.0, [], True, model, hclg)
kaldifst.StdConstFst(hclg).write(str(folder / "HCLG.fst"))
(folder / "final.mdl").write_text(str(model))
pairs = enumerate(model.transition_id_to_pdf_array()[1:], 1)
(folder / "map.txt").write_text("".join(f"{number} {pdf}\n" for number, pdf in pairs))
