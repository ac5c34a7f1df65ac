"""The commands' `--help` pages: their options grouped by topic, and an example for each."""

import click

_MOST_UNGROUPED = 10
_OTHERS = "Options"
_TOPICS = {
    "Input": "--channel --track --no-pipes --fbank --raw --corpus --corpus-dir --rir-dir "
    "--noise-dir --clean --data --conf --drop-punctuation",
    "Output": "--out --nbest --lattices --lattice-beam --exp-dir",
    "Model": "--model --features --mixtures --states --lexicon --condition --combined-order "
    "--second-stream --aligner --mel --cmvn",
    "Room and noise": "--room --utt2room --rirs --noise --snr --noise-field --noise-rirs "
    "--movement --late-gain --microphones",
    "Method": "--method --solver --segments --preset --transcripts --classes --order --noise-term "
    "--iterations --weight --steps --start --network --teacher",
    "Front end": "--enhance --live --latency --prior",
    "Graph and words": "--graph --lm --lm-weight --words --labels --pdf-map --word-penalty",
    "Search": "--beam --max-active --acoustic-scale",
    _OTHERS: "",
    "Running": "--nj --device --job --scheduler --seed --stage --stop-stage "
    "--quiet --verbose --help",
}
# Flags that belong under another topic in one command, by (command, flag).
_EXCEPTIONS = {
    ("adapt", "--prior"): "Method",
    ("adapt", "--states"): "Method",
    ("adapt", "--mixtures"): "Method",
    ("rescore", "--nbest"): "Method",
    **dict.fromkeys(
        [("enhance", flag) for flag in ("--model", "--room", "--noise")], "REMOS as the prior"
    ),
}
# The arguments of the example that ends each page. An example may use an earlier one's output.
EXAMPLES = {
    "recipe": "--corpus an4 --corpus-dir data/an4 --rir-dir data/rooms --config headline",
    "prepare": "an4 data/an4 --out data/manifests",
    "lay-out": "downloads --out data",
    "simulate": "data/test --rirs rirs --out exp/far.jsonl.gz",
    "export": "exp/far.jsonl.gz --channel 0 --out data/far",
    "info": "data/far",
    "enhance": "talk.wav --out dry.wav",
    "train-prior": "data/train --rirs rirs --out exp/prior.npz",
    "dereverberate": "data/far --out exp/wpe",
    "train": "data/train --mixtures 3 --out exp/model.npz",
    "import-kaldi": "exp/mono --conf conf/mfcc.conf --data data/train --out exp/mono.npz",
    "estimate-room": "data/train --model exp/model.npz --rirs rirs --out exp/room.npz",
    "adapt": "cmllr data/far --model exp/model.npz --out exp/adapted.npz",
    "graph": "--model exp/model.npz --out exp/lang/HLG.fst",
    "decode": "data/far --model exp/model.npz --room auto --nbest 5 --out exp/decode",
    "loglikes": "data/test --model exp/model.npz --out ark:exp/loglikes.ark",
    "align": "data/test --model exp/model.npz",
    "rescore": "data/far exp/decode/nbest --model exp/model.npz --room exp/room.npz",
    "score": "data/far/text exp/decode",
}


class CommandWithTopics(click.Command):
    """A command whose help groups the options by topic, if there are too many for one list."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        rows = {option: row for option in options if (row := option.get_help_record(ctx))}
        if len(rows) <= _MOST_UNGROUPED:
            return super().format_options(ctx, formatter)
        *first, last = _TOPICS
        for topic in dict.fromkeys([*first, *_EXCEPTIONS.values(), last]):
            if own := [row for option, row in rows.items() if self._topic(option) == topic]:
                with formatter.section(topic):
                    formatter.write_dl(own)
        return None

    def _topic(self, option: click.Parameter) -> str:
        flag = max(option.opts, key=len)
        usual = next((topic for topic, flags in _TOPICS.items() if flag in flags.split()), _OTHERS)
        return _EXCEPTIONS.get((self.name or "", flag), usual)
