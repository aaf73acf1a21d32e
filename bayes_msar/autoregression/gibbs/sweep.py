"""One sweep of the sampler.

The prior and every update treat the regimes alike. Permuting labels after each sweep, at random
or to meet a constraint, therefore gives the same draws in law as permuting the stored draws
afterwards, which is what a posterior's `relabel` does.
"""

import numpy as np

from bayes_msar.autoregression.equation import fill_residuals
from bayes_msar.autoregression.gaps import describe
from bayes_msar.autoregression.gibbs.coefficients import draw_ar, draw_linear, draw_precisions
from bayes_msar.autoregression.gibbs.latent import draw_regimes, move_gaps, write_imputed
from bayes_msar.autoregression.gibbs.sparse_seasons import shift_sparse_seasons
from bayes_msar.autoregression.gibbs.state import GAP, TRANSITION, Constants, State, Workspace
from bayes_msar.autoregression.products import MANY_COLUMNS, accumulate, accumulate_chosen
from bayes_msar.autoregression.regression import build
from bayes_msar.chains.gibbs import draw_transition
from bayes_msar.compiled import Floats, Integers, entry, inlined, kernel
from bayes_msar.compiled.linalg import clear, copy, eliminate
from bayes_msar.parts.chain import Probabilities

_SHORT_RUN = 20


@kernel
def gather_products(regimes: Integers, work: Workspace) -> None:
    """Each regime's cross-products: its long runs as they lie, and its other steps together."""
    design, equations, products, chosen = work.design, work.equations, work.products, work.chosen
    clear(products.gram)
    clear(products.sums)
    for i in range(len(products.gram)):
        residual, gram, sums = equations.residuals[i], products.gram[i], products.sums[i]
        count = low = 0
        if len(regimes) == len(residual):  # a step a block; no branch, as none could be foreseen
            for t in range(len(regimes)):
                chosen[np.uint64(count)] = t
                count += regimes[t] == i
            low = len(regimes)
        while low < len(regimes):
            high = low + 1
            while high < len(regimes) and regimes[high] == regimes[low]:
                high += 1
            start, stop = design.edges[low], design.edges[high]
            if regimes[low] == i and stop - start >= _SHORT_RUN and len(gram) < MANY_COLUMNS:
                accumulate(design, residual, equations.weight, start, stop, gram, sums)
            elif regimes[low] == i:
                for t in range(start, stop):
                    chosen[count] = t
                    count += 1
            low = high
        weight = equations.weight
        accumulate_chosen(design, residual, weight, chosen[:count], work.packed, gram, sums)


@inlined
def refresh(target: Constants, state: State, work: Workspace) -> None:
    """Bring the workspace's residuals in line with the state."""
    write_imputed(work.design, target.gaps, state.imputed)
    fill_residuals(work.design, state.theta, work.equations.residuals)
    describe(state.theta, work.equations)


@inlined
def update_latent(
    target: Constants, state: State, work: Workspace, rng: np.random.Generator
) -> float:
    """Regimes and missing values. Returns the log-likelihood of the completed series."""
    design, gaps, theta, equations = work.design, target.gaps, state.theta, work.equations
    refresh(target, state, work)
    log_likelihood = draw_regimes(design, theta, equations, work.paths, state.regimes, rng)
    if len(state.imputed):
        # fmt: off
        move_gaps(design, gaps, target.schedule.pieces, theta, equations, work.paths, work.bands,
                  work.change, state.regimes, state.imputed, work.tally[GAP], rng)
        shift_sparse_seasons(design, gaps, target.schedule, target.layout, target.prior.linear,
                             state, equations, work.seasons, work.change, rng)
        # fmt: on
        write_imputed(design, gaps, state.imputed)
    gather_products(state.regimes, work)
    return log_likelihood


@inlined
def update_parameters(
    target: Constants, state: State, work: Workspace, rng: np.random.Generator
) -> None:
    """Everything else. Nothing here but the count of transitions depends on the series' length."""
    layout, prior, theta, system = target.layout, target.prior, state.theta, work.system
    build(work.products, theta, layout, prior.linear, system)
    eliminate(system.matrix, layout.linear)
    # fmt: off
    draw_ar(system, layout, prior, theta, state.unbounded, work.conditional, work.lags,
            work.tally, rng)
    draw_linear(system, layout, theta, work.products, rng)
    draw_precisions(work.products, layout.noise, prior, theta.precision, rng)
    if layout.transition_free:
        current = Probabilities(theta.transition, theta.initial)
        draw_transition(target.design.first, state.regimes, prior.dirichlet, prior.stationary_start,
                        current, work.chain, work.tally[TRANSITION], rng)
    # fmt: on


@entry
def advance(
    target: Constants,
    state: State,
    work: Workspace,
    thin: int,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    """Fill each row of `out` after `thin` sweeps: the parameters, then the log-likelihood."""
    for row in range(len(out)):
        for _ in range(thin):
            out[row, -1] = update_latent(target, state, work, rng)
            update_parameters(target, state, work, rng)
        copy(state.vector, out[row, :-1])
