"""Whole regime paths from filtered probabilities: drawn, most probable, or greedy.

A block may hold more than one node a regime. Its nodes then stand for a few regimes, written as
digits with the newest last. The next block adds a digit, and either drops as many of the oldest
as it must, or replaces the newest.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, inlined, kernel
from bayes_msar.numerics.markov.transitions import entering


class Trellis(NamedTuple):
    first: Flags  # the block starts a recording
    replaces: Flags  # its digit replaces the newest
    offset: Integers  # block b owns nodes offset[b]:offset[b + 1]
    weight: Floats  # each node's filtered probability
    transition: Floats


@inlined
def parents_of(child: int, children: int, parents: int, regimes: int, replaces: bool) -> range:
    """The nodes that lead to `child`, in a block of `parents` nodes before one of `children`."""
    kept = child // regimes
    if replaces:
        return range(kept * regimes, (kept + 1) * regimes)
    return range(kept, parents, children // regimes)


@inlined
def first_child(node: int, children: int, regimes: int, replaces: bool) -> int:
    """Where `node` leads if the next regime is 0. The other regimes follow."""
    return regimes * (node // regimes if replaces else node % (children // regimes))


@kernel
def _parents(trellis: Trellis, b: int, child: int) -> range:
    """The nodes in block b that lead to `child`; all, if it is -1."""
    offset, regimes = trellis.offset, trellis.transition.shape[1]
    if child < 0:
        return range(offset[b + 1] - offset[b])
    children, parents = offset[b + 2] - offset[b + 1], offset[b + 1] - offset[b]
    return parents_of(child, children, parents, regimes, trellis.replaces[b + 1])


@kernel
def _link(trellis: Trellis, b: int, node: int, child: int) -> float:
    regimes = trellis.transition.shape[1]
    weight = trellis.weight[trellis.offset[b] + node]
    if child < 0:
        return weight
    return weight * entering(trellis.transition, b + 1)[node % regimes, child % regimes]


@kernel
def _total(trellis: Trellis, b: int, child: int) -> float:
    total = 0.0
    for node in _parents(trellis, b, child):
        total += _link(trellis, b, node, child)
    return total


@entry
def trace_back(trellis: Trellis, uniforms: Floats, score: Floats, out: Integers) -> None:
    """Go from the last block to the first, choosing each node given the one after it.

    With `uniforms` the node is drawn. Without, it has the largest probability times exp(score).
    """
    child = -1
    for b in range(len(out) - 1, -1, -1):
        parents = _parents(trellis, b, child)
        remaining = uniforms[b] * _total(trellis, b, child) if len(uniforms) else 0.0
        chosen, best = parents.start, -np.inf
        for node in parents:
            link = _link(trellis, b, node, child)
            if len(uniforms) == 0:
                value = math.log(link) + score[trellis.offset[b] + node]
                if value > best:
                    chosen, best = node, value
            elif link > 0.0 and remaining >= 0.0:
                chosen = node
                remaining -= link
        out[b] = chosen % trellis.transition.shape[1]
        child = -1 if trellis.first[b] else chosen


@entry
def _best_past(trellis: Trellis, score: Floats) -> None:
    """For each node, the log probability of its likeliest past, given that node."""
    for b in range(len(trellis.first) - 1):
        if trellis.first[b + 1]:
            continue
        for child in range(trellis.offset[b + 2] - trellis.offset[b + 1]):
            total = max(_total(trellis, b, child), 1e-320)
            best = -np.inf
            for node in _parents(trellis, b, child):
                share = _link(trellis, b, node, child) / total
                best = max(best, math.log(share) + score[trellis.offset[b] + node])
            score[trellis.offset[b + 1] + child] = best


@entry
def trace_nodes(trellis: Trellis, path: Integers, out: Integers) -> None:
    """The node that a path of regimes passes in each block, as a place in `weight`."""
    offset, regimes, node = trellis.offset, trellis.transition.shape[1], 0
    for b in range(len(path)):
        children = offset[b + 1] - offset[b]
        eldest = first_child(node, children, regimes, trellis.replaces[b])
        node = path[b] + (0 if trellis.first[b] else eldest)
        out[b] = offset[b] + node


def draw_path(trellis: Trellis, rng: np.random.Generator) -> Integers:
    out = np.empty(len(trellis.first), dtype=np.int64)
    trace_back(trellis, rng.random(len(out)), np.empty(0), out)
    return out


def decode(trellis: Trellis, viterbi: bool) -> Integers:
    """The likeliest path, or the path of each block's likeliest regime given the next."""
    score = np.zeros(len(trellis.weight))
    if viterbi:
        _best_past(trellis, score)
    out = np.empty(len(trellis.first), dtype=np.int64)
    trace_back(trellis, np.empty(0), score, out)
    return out


def plain_trellis(first: Flags, filtered: Floats, transition: Floats) -> Trellis:
    """A trellis with one node a regime."""
    offset = np.arange(len(first) + 1) * transition.shape[1]
    return Trellis(first, np.zeros_like(first), offset, filtered.ravel(), transition)
