"""One sweep of the sampler.

The prior and every update treat the regimes alike. Permuting labels after each sweep, at random
or to meet a constraint, therefore gives the same draws in law as permuting the stored draws
afterwards, which is what a posterior's `relabel` does.
"""

import numpy as np

from bayes_msar.autoregression.equation import fill_residuals
from bayes_msar.autoregression.gaps import Equations, describe
from bayes_msar.autoregression.gibbs.coefficients import draw_ar, draw_linear, draw_precisions
from bayes_msar.autoregression.gibbs.latent import draw_regimes, move_gaps, write_imputed
from bayes_msar.autoregression.gibbs.sparse_seasons import shift_sparse_seasons
from bayes_msar.autoregression.gibbs.state import GAP, TRANSITION, Constants, State, Workspace
from bayes_msar.autoregression.products import Products, accumulate
from bayes_msar.autoregression.regression import build
from bayes_msar.chains.gibbs import draw_transition
from bayes_msar.compiled import Floats, Integers, entry, inlined, kernel
from bayes_msar.compiled.linalg import clear, copy, eliminate
from bayes_msar.parts.chain import Probabilities
from bayes_msar.series.design import Design

_SHORT_RUN, _STRETCH = 20, 256


@kernel
def gather_products(
    design: Design, regimes: Integers, equations: Equations, masked: Floats, products: Products
) -> None:
    """Each regime's cross-products, one run of blocks at a time.

    Where runs are short, a stretch of them goes at once, with the other regimes' steps masked.
    """
    clear(products.gram)
    clear(products.sums)
    low = 0
    while low < len(regimes):
        start, high = design.edges[low], low + 1
        while high < len(regimes) and regimes[high] == regimes[low]:
            high += 1
        mixed = design.edges[high] - start < _SHORT_RUN
        while mixed and high < len(regimes) and design.edges[high] - start < _STRETCH:
            high += 1
        for i in range(len(products.gram)):
            if mixed:
                for b in range(low, high):
                    for t in range(design.edges[b], design.edges[b + 1]):
                        masked[t] = equations.weight[t] * (regimes[b] == i)
            if mixed or i == regimes[low]:
                weight, gram, sums = (
                    masked if mixed else equations.weight,
                    products.gram[i],
                    products.sums[i],
                )
                accumulate(
                    design, equations.residuals[i], weight, start, design.edges[high], gram, sums
                )
        low = high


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
    gather_products(design, state.regimes, equations, work.masked, work.products)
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
        draw_transition(target.design.first, state.regimes, prior.dirichlet, current, work.chain,
                        work.tally[TRANSITION], rng)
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
