"""The kernels of the search: Viterbi token passing, for any graph and any method.

In each frame, every graph state keeps the best of the tokens that enter it:

    score(target) = max over arcs of score(source) + arc score + acoustic scale * log-likelihood

With a path-dependent method, the log-likelihood also depends on the source token's memory, as in
the extended Viterbi recursion of the REMOS thesis, (4.27).

Nothing here allocates. If a buffer runs full, the frame is abandoned with the active tokens
untouched, and the caller enlarges the buffer and calls again.
"""

from typing import Any, NamedTuple

import numpy as np

from k2remos.emissions.decodable import extend, score
from k2remos.graphs.graph import Arcs
from k2remos.kernels.jit import kernel, step
from k2remos.runtime.arrays import Array, Scalar
from k2remos.search.tokens import NONE, Record, Tokens, find_or_add, forget_reached, kth_best_score

DONE, TOKENS_FULL, TRACE_FULL, LINKS_FULL, DEAD_END = range(5)
# As Kaldi's beam_delta: a beam that `min_active` has widened can grow by this much in a frame.
_BEAM_DELTA = np.float32(0.5)


class Settings(NamedTuple):
    """The fields of `search.Pruning`, in the types that the kernels take."""

    beam: np.float32
    acoustic_scale: np.float32
    min_active: int
    max_active: int
    margin: np.float32


class State(NamedTuple):
    """The buffers of one search, which the kernels update in place."""

    tokens: Tokens
    counters: Array  # One record of COUNTERS.
    trace: Array  # The back-pointers, as `NODE` records.
    links: Array  # A `LINK` for each arc that was taken. Empty if no lattice is kept.
    leads: Array  # A `LEAD` for each graph state. Empty if every arc is scored.


@kernel
def begin(state: State, arcs: Arcs, settings: Settings) -> int:
    """Put a token on the start state and its epsilon closure. Returns a status, such as DONE."""
    count = state.counters[0]
    count.nodes = count.links = 0
    count.widening = np.inf if settings.min_active else 0
    token = state.tokens.reached[find_or_add(state.tokens, count, 0)]
    token.score, token.node, token.memory, token.estimate = 0, NONE, 1, 1
    status = _follow_non_emitting(state, arcs, np.float32(-np.inf), 0)
    if status == DONE:
        _keep_survivors(state, np.float32(0), np.float32(-np.inf))
    forget_reached(state.tokens, count)
    return status


@kernel
def advance(
    state: State, arcs: Arcs, settings: Settings, decodable: Any, first: int, end: int
) -> int:
    """Pass the tokens through the decodable's frames from `first` up to `end`.

    Returns:
        DONE; or the status of the first frame that failed, because a buffer is full or no token can
        go on (DEAD_END).
    """
    count = state.counters[0]
    for frame in range(first, end):
        nodes, links = count.nodes, count.links
        status, best = _emit(state, arcs, settings, decodable, frame)
        cutoff = _cutoff(state, settings, best)
        if status == DONE:
            status = _trace_reached(state, cutoff)
        if status == DONE:
            status = _follow_non_emitting(state, arcs, cutoff, count.frame + 1)
        if status == DONE:
            _keep_survivors(state, best, cutoff)
            beyond = best - settings.beam - cutoff
            count.widening = beyond + _BEAM_DELTA if beyond > 0 else 0
        forget_reached(state.tokens, count)
        if status != DONE:
            count.nodes, count.links = nodes, links
            return status
        count.frame += 1
    return DONE


@step
def _cutoff(state: State, settings: Settings, best: Scalar) -> Scalar:
    """The lowest score that survives: the beam's, adjusted to `min_active` and `max_active`."""
    tokens, reached, within = state.tokens, state.counters[0].reached, 0
    cutoff: Scalar = best - settings.beam
    for token in tokens.reached[: reached if settings.min_active else 0]:
        within += token.score >= cutoff
    if reached < settings.min_active:
        cutoff = np.float32(-np.inf)
    elif within < settings.min_active:
        cutoff = kth_best_score(tokens, reached, settings.min_active - 1)
    if reached > settings.max_active:
        cutoff = max(cutoff, kth_best_score(tokens, reached, settings.max_active - 1))
    return cutoff


@step
def _emit(
    state: State, arcs: Arcs, settings: Settings, decodable: Any, frame: int
) -> tuple[int, Any]:
    """Take each active token along its emitting arcs. Returns a status and the best score."""
    if state.tokens.memory.shape[1]:
        status, best = _emit_with_memory(state, arcs, settings, decodable, frame)
    else:
        status, best = _emit_plainly(state, arcs, settings, decodable, frame)
    return (DEAD_END if status == DONE and not state.counters[0].reached else status), best


@step
def _emit_plainly(
    state: State, arcs: Arcs, settings: Settings, decodable: Any, frame: int
) -> tuple[int, Any]:
    """The emitting step for a method whose scores don't depend on the path."""
    tokens, best = state.tokens, np.float32(-np.inf)
    for source in tokens.active[: state.counters[0].active]:
        for arc in range(arcs.first_emitting[source.state], arcs.first[source.state + 1]):
            pdf = arcs.label[arc] - 1
            acoustic = np.float32(
                score(decodable, frame, pdf, tokens.memory[0], tokens.estimates[0])
            )
            status, best = _enter(state, arcs, settings, source, arc, acoustic, (0, 0), best)
            if status != DONE:
                return status, best
    return DONE, best


@step
def _emit_with_memory(
    state: State, arcs: Arcs, settings: Settings, decodable: Any, frame: int
) -> tuple[int, Any]:
    """The emitting step for a path-dependent method: extend the memories, score, and recombine.

    Each stage has a loop of its own, so that the CPU can overlap the work on successive tokens.
    """
    tokens, half, best = state.tokens, state.counters[0].frame & 1, np.float32(-np.inf)
    _find_leads(state, arcs)
    count = _list_moves(state, arcs, settings)
    if count == NONE:
        return TOKENS_FULL, best
    moves, last = tokens.moves[:count], NONE
    for move in moves:
        if move.token != last:
            source, memory = tokens.active[move.token], tokens.memory[2 * move.token + half]
            old, estimate = tokens.memory[source.memory], tokens.estimates[source.estimate]
            extend(decodable, frame, old, estimate, memory)
        last = move.token
    for at in range(count):
        move, before = moves[at], moves[max(at - 1, 0)]
        label = arcs.label[move.arc]
        if at and (label == arcs.label[before.arc]) & (move.token == before.token):
            move.acoustic, move.estimate = before.acoustic, before.estimate
        else:
            memory, move.estimate = tokens.memory[2 * move.token + half], 2 * at + half
            move.acoustic = score(
                decodable, frame, label - 1, memory, tokens.estimates[2 * at + half]
            )
    for move in moves:
        source, rows = tokens.active[move.token], (2 * move.token + half, move.estimate)
        status, best = _enter(state, arcs, settings, source, move.arc, move.acoustic, rows, best)
        if status != DONE:
            return status, best
    if len(state.links) and len(state.leads):
        return _link_trailing(state, arcs, settings, moves, best), best
    return DONE, best


@step
def _enter(
    state: State,
    arcs: Arcs,
    settings: Settings,
    source: Record,
    arc: int,
    acoustic: Scalar,
    rows: tuple[int, int],
    best: Scalar,
) -> tuple[int, Any]:
    """Pass a token along a scored arc, and keep it if it is the best so far in the target state.

    Args:
        rows: the new token's rows in `Tokens.memory` and `Tokens.estimates`.
        best: the frame's best score so far.

    Returns:
        A status, and the updated best score.
    """
    count = state.counters[0]
    total = source.score + arcs.score[arc] + settings.acoustic_scale * acoustic
    if not total > best - settings.beam - count.widening:
        return DONE, best
    index = find_or_add(state.tokens, count, arcs.target[arc])
    if index == NONE:
        return TOKENS_FULL, best
    if len(state.links) and not _link(state, count.frame, arc, acoustic):
        return LINKS_FULL, best
    token = state.tokens.reached[index]
    if total > token.score:
        token.score, token.node, token.arc = total, source.node, arc
        token.memory, token.estimate = rows
    return DONE, max(best, total)


@step
def _find_leads(state: State, arcs: Arcs) -> None:
    """Find each state's lead: its best incoming arc, not counting this frame's acoustic scores."""
    count = state.counters[0]
    for index in range(count.active if len(state.leads) else 0):
        source = state.tokens.active[index]
        for arc in range(arcs.first_emitting[source.state], arcs.first[source.state + 1]):
            lead, before = state.leads[arcs.target[arc]], source.score + arcs.score[arc]
            ahead = (lead.stamp != count.frame + 1) | (before > lead.score)
            lead.score, lead.arc = (before if ahead else lead.score), (arc if ahead else lead.arc)
            lead.stamp = count.frame + 1


@step
def _trails(state: State, arcs: Arcs, settings: Settings, source: Record, arc: int) -> bool:
    """Whether an arc is over `margin` behind the lead into its target, and has the same pdf.

    Such an arc is not scored. The two acoustic scores differ only through the paths' memories,
    such as REMOS's reverberation tails, which are unlikely to make up that gap.
    """
    if not len(state.leads):
        return False
    lead = state.leads[arcs.target[arc]]
    behind = source.score + arcs.score[arc] < lead.score - settings.margin
    return behind & (arcs.label[arc] == arcs.label[lead.arc])


@step
def _list_moves(state: State, arcs: Arcs, settings: Settings) -> int:
    """List the arcs to score in `tokens.moves`, sorted by token and then by pdf.

    Returns:
        Their number, or NONE if they don't fit.
    """
    tokens, count = state.tokens, 0
    for index in range(state.counters[0].active):
        source = tokens.active[index]
        first, end = arcs.first_emitting[source.state], arcs.first[source.state + 1]
        if count + np.int64(end - first) > len(tokens.moves):
            return NONE
        for arc in range(first, end):
            tokens.moves[count].token, tokens.moves[count].arc = index, arc
            count += not _trails(state, arcs, settings, source, arc)
    return count


@step
def _link_trailing(state: State, arcs: Arcs, settings: Settings, moves: Array, best: Scalar) -> int:
    """Add lattice links for the arcs that weren't scored. Each gets its lead's acoustic score."""
    count = state.counters[0]
    for move in moves:
        lead = state.leads[arcs.target[move.arc]]
        lead.acoustic = move.acoustic if lead.arc == move.arc else lead.acoustic
    for source in state.tokens.active[: count.active]:
        for arc in range(arcs.first_emitting[source.state], arcs.first[source.state + 1]):
            if _trails(state, arcs, settings, source, arc):
                acoustic = state.leads[arcs.target[arc]].acoustic
                total = source.score + arcs.score[arc] + settings.acoustic_scale * acoustic
                near = total > best - settings.beam - count.widening
                if near and not _link(state, count.frame, arc, acoustic):
                    return LINKS_FULL
    return DONE


@step
def _trace_reached(state: State, cutoff: Scalar) -> int:
    """Add a back-pointer to the trace for each reached token that survives the cutoff."""
    count = state.counters[0]
    if count.nodes + count.reached > len(state.trace):
        return TRACE_FULL
    for token in state.tokens.reached[: count.reached]:
        if token.score >= cutoff:
            token.node = _add_node(state, token.node, token.arc)
    return DONE


@step
def _follow_non_emitting(state: State, arcs: Arcs, cutoff: Scalar, frame: int) -> int:
    """The non-emitting step: pass the tokens along epsilon arcs until none improves.

    A token that an epsilon arc makes shares its source's memory and estimate.
    """
    tokens, count = state.tokens, state.counters[0]
    waiting = 0
    for index in range(count.reached):
        if tokens.reached[index].score >= cutoff:
            waiting = _enqueue(tokens, arcs, index, waiting)
    while waiting:
        waiting -= 1
        source = tokens.reached[tokens.stack[waiting]]
        source.queued = 0
        for arc in range(arcs.first[source.state], arcs.first_emitting[source.state]):
            total = source.score + arcs.score[arc]
            if total < cutoff:
                continue
            index = find_or_add(tokens, count, arcs.target[arc])
            if index == NONE:
                return TOKENS_FULL
            if count.nodes == len(state.trace):
                return TRACE_FULL
            if len(state.links) and not _link(state, frame, arc, np.float32(0)):
                return LINKS_FULL
            token = tokens.reached[index]
            if total > token.score:
                token.score, token.node = total, _add_node(state, source.node, arc)
                token.memory, token.estimate = source.memory, source.estimate
                waiting = _enqueue(tokens, arcs, index, waiting)
    return DONE


@step
def _enqueue(tokens: Tokens, arcs: Arcs, index: int, waiting: int) -> int:
    """Push a token on the stack unless it is there or has no epsilon arcs. Returns the height."""
    token = tokens.reached[index]
    if token.queued or arcs.first[token.state] == arcs.first_emitting[token.state]:
        return waiting
    token.queued, tokens.stack[waiting] = 1, index
    return waiting + 1


@step
def _keep_survivors(state: State, best: Scalar, cutoff: Scalar) -> None:
    """Make the tokens that survive the cutoff the active ones, with scores relative to `best`.

    The best token goes first, so that the next frame has a tight cutoff from its start.
    """
    active, count = state.tokens.active, state.counters[0]
    kept = 0
    for token in state.tokens.reached[: count.reached]:
        if token.score >= cutoff:
            token.score -= best
            index = kept
            if kept and token.score == 0:
                active[kept], index = active[0], 0
            active[index] = token
            kept += 1
    count.active = kept
    count.offset += best


@step
def _add_node(state: State, before: int, arc: int) -> int:
    count = state.counters[0]
    node: Record = state.trace[count.nodes]
    node.before, node.arc = before, arc
    count.nodes += 1
    return count.nodes - 1


@step
def _link(state: State, frame: int, arc: int, acoustic: Scalar) -> bool:
    """Record a lattice link. Returns False if the buffer is full."""
    count = state.counters[0]
    if count.links == len(state.links):
        return False
    link: Record = state.links[count.links]
    link.frame, link.arc, link.acoustic = frame, arc, acoustic
    count.links += 1
    return True
