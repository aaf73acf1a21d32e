"""Bridge sampling on the observed-data likelihood, the independent check (Meng and Wong)."""

import math

import numpy as np

from bayes_msar.estimation.marginal_likelihood.spread import relative_error, stretches
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.mass import bridge_terms, bridged_mass
from bayes_msar.estimation.mcmc.mixture import fit_mixture
from bayes_msar.model.parts.declarations import spaced
from bayes_msar.model.parts.target import Target
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import Workers

_AT_ONCE = 50  # draws; few enough to keep the progress bar and Ctrl-C alive


def _error_of_mean(terms: Floats) -> float:
    """Relative. With two axes they are chains and draws, and with one they are independent."""
    if terms.ndim == 1:
        return math.sqrt(terms.var() / (len(terms) * terms.mean() ** 2 + 1e-300))
    return relative_error(np.array([[part.mean() for part in chain] for chain in stretches(terms)]))


def solve_bridge(posterior: Floats, proposal: Floats) -> tuple[float, float]:
    """The optimal bridge and its error, from log weights at draws of both."""
    estimate = bridged_mass(posterior, proposal.ravel())
    if not math.isfinite(estimate):  # no proposal was valid
        return estimate, math.inf
    sides = bridge_terms(posterior, proposal, estimate)
    return estimate, math.hypot(*(_error_of_mean(np.exp(side)) for side in sides))


def bridge(
    target: Target,
    rows: Floats,
    depth: int,
    proposals: int,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[float, float]:
    """The log marginal likelihood and its standard error, from (chains, draws, parameters).

    Each half of every chain shapes the proposal that is bridged to the other half.
    """
    coordinates = Coordinates(target)
    rows = rows[:, spaced(rows.shape[1], max(2 * proposals // len(rows), 20))]
    halves = np.array_split(rows, 2, axis=1)

    def estimate(job: tuple[int, np.random.Generator]) -> tuple[float, float]:
        shaping, scored = halves[job[0]], halves[1 - job[0]]
        mixture = fit_mixture(coordinates, np.concatenate(shaping))
        chain = target.new_chain(job[1], workers.tick, depth)
        posterior, proposal, flat = [], [], np.concatenate(scored)
        for start in range(0, len(flat), _AT_ONCE):
            posterior.append(mixture.log_weights(flat[start : start + _AT_ONCE], chain))
            workers.tick(len(posterior[-1]))
        for left in range(proposals // 2, 0, -_AT_ONCE):
            proposal.append(mixture.propose(min(left, _AT_ONCE), chain)[1])
            workers.tick(len(proposal[-1]))
        return solve_bridge(
            np.concatenate(posterior).reshape(len(scored), -1), np.concatenate(proposal)
        )

    workers.begin("bridging", proposals + rows[..., 0].size)
    values, errors = np.array(workers.map(estimate, enumerate(rng.spawn(2)))).T
    if not np.isfinite(values).all():
        return math.nan, math.inf
    # The halves shape each other's proposals, so their errors are taken as half correlated.
    error = max(math.sqrt(0.75 * np.mean(errors**2)), np.ptp(values) / 2)
    # The mixture ignores labels, so it integrates over one of the labellings that are alike.
    allowed = target.transitions.symmetries
    labellings = math.factorial(coordinates.regimes) if allowed is None else len(allowed)
    return values.mean() + math.log(labellings), error
