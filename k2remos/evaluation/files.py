"""Write a score in the result files of icefall's recipes."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from k2remos.evaluation.wer import Score, Scored
from k2remos.io.atomic import PathLike, file_name, write_lines, write_tsv


def write_score(score: Score, folder: PathLike, name: str) -> None:
    """Write `recogs-<name>.txt`, `errs-<name>.txt` and `wer-summary-<name>.txt`.

    For a score of characters, the last is `cer-summary-<name>.txt`.
    """
    folder, stem = Path(folder), file_name(name)
    write_lines(folder / f"recogs-{stem}.txt", _recogs(score))
    write_lines(folder / f"errs-{stem}.txt", _errs(score))
    summary = [("settings", score.metric), (name, f"{score.wer:.2f}")]
    write_tsv(folder / f"{score.metric.lower()}-summary-{stem}.txt", summary)


def _recogs(score: Score) -> Iterator[str]:
    for utterance in score.utterances:
        yield f"{utterance.id}:\tref={utterance.reference}"
        yield f"{utterance.id}:\thyp={utterance.hypothesis}"


def _errs(score: Score) -> Iterator[str]:
    correct = score.words - score.deletions - score.substitutions
    yield f"%{score.metric} = {score.wer:.2f}"
    yield (
        f"Errors: {score.insertions} insertions, {score.deletions} deletions, "
        f"{score.substitutions} substitutions, over {score.words} reference {score.unit}s "
        f"({correct} correct)"
    )
    yield str(score)
    yield "\nPER-UTT DETAILS: corr or (ref->hyp)"
    yield from (f"{utterance.id}:\t{_marked(utterance)}" for utterance in score.utterances)
    confusions = score.confusions.most_common()
    yield "\nSUBSTITUTIONS: count ref -> hyp"
    yield from (f"{n}   {ref} -> {hyp}" for (ref, hyp), n in confusions if ref and hyp)
    yield "\nDELETIONS: count ref"
    yield from (f"{n}   {ref}" for (ref, hyp), n in confusions if not hyp)
    yield "\nINSERTIONS: count hyp"
    yield from (f"{n}   {hyp}" for (ref, hyp), n in confusions if not ref)
    yield f"\nPER-{score.unit.upper()} STATS: {score.unit}  corr tot_errs count_in_ref count_in_hyp"
    yield from _per_word(score)


def _marked(utterance: Scored) -> str:
    return " ".join(
        ref if ref == hyp else f"({ref or '*'}->{hyp or '*'})" for ref, hyp in utterance.pairs
    )


def _per_word(score: Score) -> Iterator[str]:
    pairs = [pair for utterance in score.utterances for pair in utterance.pairs]
    ref, hyp = Counter(pair[0] for pair in pairs), Counter(pair[1] for pair in pairs)
    right = Counter(pair[0] for pair in pairs if pair[0] == pair[1])
    wrong = {word: ref[word] + hyp[word] - 2 * right[word] for word in ref | hyp if word}
    for word in sorted(wrong, key=lambda word: (-wrong[word], word)):
        yield f"{word}   {right[word]} {wrong[word]} {ref[word]} {hyp[word]}"
