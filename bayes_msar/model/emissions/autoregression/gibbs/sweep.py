"""One sweep of the sampler, beside section 3 of the ozone paper.

    draw_regimes       the regimes s, given the completed series
    move_gaps          the missing values, with their regimes
    draw_ar            the AR terms, through their partial autocorrelations
    draw_linear        intercepts, covariates' effects and seasonal profiles
    draw_precisions    1 / sigma^2
    draw_transition    the transition matrix

Three more moves only speed up the mixing: `move_level`, `shift_sparse_seasons` and `move_blocks`.
Student-t noise adds `draw_df` and `draw_multipliers`, and a detection limit `draw_censored`. In
their docstrings e[i, t] is the residual of step t in regime i, and tau[i] is 1 / sigma[i]^2.

The posterior treats the regimes alike. Permuting labels after each sweep, at random or to meet a
constraint, therefore gives each draw the same law as permuting the stored draws afterwards, which
is what a posterior's `relabel` does.
"""

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import fill_residuals
from bayes_msar.model.emissions.autoregression.gaps import describe
from bayes_msar.model.emissions.autoregression.gibbs.censored import draw_censored
from bayes_msar.model.emissions.autoregression.gibbs.coefficients import (
    draw_ar,
    draw_linear,
    draw_precisions,
)
from bayes_msar.model.emissions.autoregression.gibbs.collapsed import move_blocks
from bayes_msar.model.emissions.autoregression.gibbs.latent import (
    draw_regimes,
    move_gaps,
    write_imputed,
)
from bayes_msar.model.emissions.autoregression.gibbs.levels import move_level
from bayes_msar.model.emissions.autoregression.gibbs.sparse_seasons import shift_sparse_seasons
from bayes_msar.model.emissions.autoregression.gibbs.state import (
    GAP,
    TRANSITION,
    Censoring,
    Constants,
    State,
    Student,
    Workspace,
)
from bayes_msar.model.emissions.autoregression.gibbs.student import draw_df, draw_multipliers
from bayes_msar.model.emissions.autoregression.products import (
    MANY_COLUMNS,
    accumulate,
    accumulate_chosen,
)
from bayes_msar.model.emissions.autoregression.regression import build
from bayes_msar.model.parts.transitions import Probabilities
from bayes_msar.model.transitions.gibbs import draw_transition
from bayes_msar.numerics.compiled import Floats, Integers, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear, copy, eliminate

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
    target: Constants,
    state: State,
    work: Workspace,
    student: Student | None,
    censoring: Censoring | None,
    hold: bool,
    antithetic: bool,
    rng: np.random.Generator,
) -> float:
    """Regimes and unobserved values. Returns the log-likelihood of the completed series.

    Some parameters mix best among these, unless they are to `hold`.
    """
    design, gaps, theta, equations = work.design, target.gaps, state.theta, work.equations
    regimes, prior = state.regimes, target.prior
    refresh(target, state, work)
    log_likelihood = draw_regimes(
        design, theta, equations, work.paths, regimes, student, antithetic, rng
    )
    if student is None:
        if target.schedule.moves_levels and not hold:
            move_level(target, state, work, rng)
    else:
        if not hold:
            draw_df(design.edges, regimes, equations, student, prior, rng)
        draw_multipliers(design.edges, regimes, equations, student, rng)
        if not hold:
            draw_precisions(student.noise, student.groups, prior, theta.precision, 0.0, rng)
            describe(theta, equations)
    if censoring is not None:
        draw_censored(censoring, regimes, equations, rng)
        write_imputed(design, censoring.runs, censoring.values)
    if len(state.imputed):
        # fmt: off
        move_gaps(design, gaps, target.schedule.pieces, theta, equations, work.paths, work.bands,
                  work.change, regimes, state.imputed, work.tally[GAP], student, rng)
        if not hold:
            shift_sparse_seasons(design, gaps, target.schedule, target.layout, prior.linear, state,
                                 equations, work.seasons, work.change, rng)
        # fmt: on
        write_imputed(design, gaps, state.imputed)
    if not hold:
        gather_products(regimes, work)
    return log_likelihood


@inlined
def update_parameters(
    target: Constants,
    state: State,
    work: Workspace,
    relaxation: float,
    moved: bool,
    rng: np.random.Generator,
) -> None:
    """Everything else. Nothing here but the count of transitions depends on the series' length.

    What `move_blocks` leaves out of date must be drawn afresh, and not relaxed.
    """
    layout, prior, theta, system = target.layout, target.prior, state.theta, work.system
    linear = 0.0 if len(target.schedule.movable) else relaxation
    seasonal = 0.0 if moved else relaxation
    build(work.products, theta, layout, prior.linear, system)
    eliminate(system.matrix, layout.linear)
    # fmt: off
    draw_ar(system, layout, prior, theta, state.unbounded, work.conditional, work.lags,
            work.tally, relaxation, rng)
    draw_linear(system, layout, theta, work.products, linear, seasonal, rng)
    draw_precisions(work.products, layout.noise, prior, theta.precision, relaxation, rng)
    if layout.transition_free:
        current = Probabilities(theta.transition, theta.initial)
        draw_transition(target.design.first, state.regimes, prior.dirichlet, prior.stationary_start,
                        current, work.proposal, work.tally[TRANSITION], relaxation, rng)
    # fmt: on


@entry
def advance(
    target: Constants,
    state: State,
    work: Workspace,
    student: Student | None,
    censoring: Censoring | None,
    hold: bool,
    relaxation: float,
    thin: int,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    """Fill each row of `out` after `thin` sweeps: the parameters, then the log-likelihood."""
    antithetic = relaxation < 0.0 and not hold
    for row in range(len(out)):
        for _ in range(thin):
            out[row, -1] = update_latent(
                target, state, work, student, censoring, hold, antithetic, rng
            )
            if hold:
                continue
            moved = False
            if student is None:
                moved = move_blocks(target, state.theta, state.regimes, work, rng)
                if moved:
                    gather_products(state.regimes, work)
            update_parameters(target, state, work, relaxation, moved, rng)
        copy(state.vector, out[row, :-1])
