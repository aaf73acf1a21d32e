"""One sweep of the sampler.

The prior and every update treat the regimes alike. Permuting labels after each sweep, at random
or to meet a constraint, therefore gives the same draws in law as permuting the stored draws
afterwards, which is what `model.labels` does.
"""

import numpy as np

from bayes_msar.autoregression.design import Design, fill_residuals
from bayes_msar.autoregression.gaps import Equations, describe
from bayes_msar.autoregression.linalg import clear, copy, eliminate
from bayes_msar.autoregression.products import Products, accumulate
from bayes_msar.autoregression.regression import build
from bayes_msar.compiled import Floats, Integers, entry, inlined, kernel
from bayes_msar.mcmc.coefficients import draw_ar, draw_linear, draw_precisions
from bayes_msar.mcmc.latent import draw_regimes, move_gaps, write_imputed
from bayes_msar.mcmc.sparse_seasons import shift_sparse_seasons
from bayes_msar.mcmc.state import GAP, TRANSITION, Room, State, Target
from bayes_msar.mcmc.transition import draw_transition


@kernel
def gather_products(
    design: Design, regimes: Integers, equations: Equations, products: Products
) -> None:
    """Each regime's cross-products, one run of blocks at a time."""
    clear(products.gram)
    clear(products.sums)
    start = 0
    for b in range(len(regimes)):
        i, stop = regimes[b], design.edges[b + 1]
        if b + 1 == len(regimes) or regimes[b + 1] != i:
            residual, gram, sums = equations.residuals[i], products.gram[i], products.sums[i]
            accumulate(design, residual, equations.weight, start, stop, gram, sums)
            start = stop


@inlined
def refresh(target: Target, state: State, room: Room) -> None:
    """Bring the room's residuals in line with the state."""
    write_imputed(room.design, target.gaps, state.imputed)
    fill_residuals(room.design, state.point, room.equations.residuals)
    describe(state.point, room.equations)


@inlined
def update_latent(target: Target, state: State, room: Room, rng: np.random.Generator) -> float:
    """Regimes and missing values. Returns the log-likelihood of the completed series."""
    design, gaps, point, equations = room.design, target.gaps, state.point, room.equations
    refresh(target, state, room)
    log_likelihood = draw_regimes(design, point, equations, room.paths, state.regimes, rng)
    if len(state.imputed):
        # fmt: off
        move_gaps(design, gaps, target.schedule.pieces, point, equations, room.paths, room.bands,
                  room.change, state.regimes, state.imputed, room.tally[GAP], rng)
        shift_sparse_seasons(design, gaps, target.schedule, target.layout, target.belief.linear,
                             state, equations, room.seasons, room.change, rng)
        # fmt: on
        write_imputed(design, gaps, state.imputed)
    gather_products(design, state.regimes, equations, room.products)
    return log_likelihood


@inlined
def update_parameters(target: Target, state: State, room: Room, rng: np.random.Generator) -> None:
    """Everything else. Nothing here but the count of transitions depends on the series' length."""
    layout, belief, point, system = target.layout, target.belief, state.point, room.system
    build(room.products, point, layout, belief.linear, system)
    eliminate(system.matrix, layout.linear)
    # fmt: off
    draw_ar(system, layout, belief, point, state.unbounded, room.conditional, room.lags,
            room.tally, rng)
    draw_linear(system, layout, point, room.products, rng)
    draw_precisions(room.products, layout.noise, belief, point.precision, rng)
    if layout.transition_free:
        draw_transition(target.design.first, state.regimes, belief.dirichlet, point, room.chain,
                        room.tally[TRANSITION], rng)
    # fmt: on


@entry
def advance(
    target: Target, state: State, room: Room, thin: int, rng: np.random.Generator, out: Floats
) -> None:
    """Fill each row of `out` after `thin` sweeps: the parameters, then the log-likelihood."""
    for row in range(len(out)):
        for _ in range(thin):
            out[row, -1] = update_latent(target, state, room, rng)
            update_parameters(target, state, room, rng)
        copy(state.vector, out[row, :-1])
