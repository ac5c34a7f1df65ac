"""A long `--help` page lists its options by topic."""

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
    "--iterations --weight --steps --start",
    "Front end": "--enhance --live --latency --prior",
    "Graph and words": "--graph --lm --lm-weight --words --labels --pdf-map --word-penalty",
    "Search": "--beam --max-active --acoustic-scale",
    _OTHERS: "",
    "Running": "--nj --job --scheduler --seed --stage --stop-stage --quiet --verbose --help",
}
# Where a flag means something else in one command.
_EXCEPTIONS = {
    ("adapt", "--prior"): "Method",
    ("adapt", "--states"): "Method",
    ("adapt", "--mixtures"): "Method",
    ("rescore", "--nbest"): "Method",
    **dict.fromkeys(
        [("enhance", flag) for flag in ("--model", "--room", "--noise")], "REMOS as the prior"
    ),
}


class CommandWithTopics(click.Command):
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
