"""Starting points, each made by guessing which blocks belong together."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Problem
from bayes_msar.numerics.compiled import Floats, Integers


def block_scores(problem: Problem) -> Floats:
    """(ways, blocks): ways to rank the blocks, the likeliest to tell regimes apart first."""
    level, residual, spread = problem.features().T
    seen = np.minimum(problem.seen, 1.0)

    def nearby(values: Floats, window: int) -> Floats:
        return uniform_filter1d(values * seen, window) / (uniform_filter1d(seen, window) + 1e-9)

    long_blocks = problem.seen.mean() > 4
    ways = [spread if long_blocks else nearby(spread, 9), level, residual, nearby(level, 9)]
    ways += [nearby(spread, 5) if long_blocks else spread, nearby(residual, 5)]
    if not problem.noise_switches:
        ways = ways[1:4] + ways[5:] + ways[:1]
    windows = (max(round(steps / max(problem.seen.mean(), 1)), 1) for steps in problem.calm_spells)
    ways = [nearby(spread, window) for window in windows] + ways
    if problem.transitions.forward:
        time = np.arange(len(seen), dtype=float)
        ways = [time, nearby(level, 9), nearby(spread, 9), time]
    ranks = np.argsort(np.argsort(ways, axis=1, kind="stable"), axis=1)
    return np.where(seen > 0, ranks / len(seen), 0.5)


def _random_score(scores: Floats, rng: np.random.Generator) -> Floats:
    window = int(rng.choice([1, 3, 10, max(3, scores.shape[1] // 10)]))
    noise = uniform_filter1d(rng.standard_normal(scores.shape[1]), window) * np.sqrt(window)
    mix = rng.standard_normal(len(scores)) * (rng.random(len(scores)) < 0.4)
    return mix @ scores + rng.choice([0.02, 0.2, 1.0]) * noise


def from_membership(
    problem: Problem, weights: Floats, rng: np.random.Generator, blur: float = 1e-3
) -> Values:
    """`blur` is the share of each block that goes to all regimes alike."""
    weights = problem.transitions.arrange(weights, rng)
    weights = np.ascontiguousarray((1 - blur) * weights + blur / problem.transitions.regimes)
    return problem.transitions.from_weights(weights) | problem.from_weights(weights)


def _bands(score: Floats, shares: Floats) -> Integers:
    return np.searchsorted(np.quantile(score, np.cumsum(shares)[:-1]), score)


def fresh_starts(problem: Problem, scores: Floats, rng: np.random.Generator) -> Iterator[Values]:
    """Equal bands of each score, then random bands of random blends, without end."""
    m = problem.transitions.regimes
    for score in scores[:4]:
        yield from_membership(problem, np.eye(m)[_bands(score, np.full(m, 1 / m))], rng)
    while True:
        bands = _bands(_random_score(scores, rng), rng.dirichlet(np.full(m, 3.0)))
        yield from_membership(problem, np.eye(m)[bands], rng)


def split_start(
    problem: Problem, smaller: Floats, scores: Floats, turn: int, rng: np.random.Generator
) -> Values:
    """Split a regime of the next smaller model in two. The regimes take turns: thrice into halves
    by a score, and then at random."""
    smaller = np.clip(smaller, 0, 1)
    round_number, regime = divmod(turn, smaller.shape[1])
    planned, members = round_number < 3, smaller[:, regime]
    score = scores[round_number] if planned else _random_score(scores, rng)
    order = np.argsort(score, kind="stable")
    running = np.cumsum(members[order])
    share = 0.5 if planned else rng.uniform(0.05, 0.95)
    moved = np.empty(len(score))
    moved[order] = members[order] * (running > share * running[-1])
    weights = np.column_stack([smaller, moved])
    weights[:, regime] -= moved
    return from_membership(problem, weights, rng)


def duplicate(problem: Problem, values: Values, regime: int) -> Values:
    """One more regime and the same likelihood: two copies share `regime`'s probability."""
    source = np.append(np.arange(problem.transitions.regimes - 1), regime)
    copied = {name: part[source] for name, part in values.items()}
    return copied | problem.transitions.with_twin(values, source)
