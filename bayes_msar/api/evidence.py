"""The marginal likelihood of a sampled model."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np

from bayes_msar import limits
from bayes_msar.errors import InputError, announce, one_of, random_stream, settle_seed, whole_number
from bayes_msar.estimation.marginal_likelihood.bridge import bridge, solve_bridge
from bayes_msar.estimation.marginal_likelihood.chib_jeliazkov import chib_jeliazkov
from bayes_msar.estimation.mcmc.kernel import make_plan
from bayes_msar.estimation.mcmc.stated import StatedTarget, as_stated
from bayes_msar.model.assembly import Parts
from bayes_msar.model.emissions.autoregression.gibbs.target import AutoregressiveTarget
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.parts.declarations import spaced
from bayes_msar.model.parts.stated import says_anything
from bayes_msar.model.parts.target import Target
from bayes_msar.numerics.compiled import Floats
from bayes_msar.progress import working
from bayes_msar.results.evidence import Evidence
from bayes_msar.results.posterior import Posterior, draw_posterior
from bayes_msar.results.sampling import Effort

METHODS = ("chib-jeliazkov", "bridge")


def settle_method(method: str | None, models: Iterable[Parts], censored: bool) -> str:
    """Chib-Jeliazkov needs the conditionals of a plain autoregression with plain transitions."""
    for model in models:
        plain = (
            model.transitions.symmetries is None and not model.transitions.drivers and not censored
        )
        if not (plain and model.emission.has_ordinates):
            if method == "chib-jeliazkov":
                raise InputError(
                    f'Chib-Jeliazkov does not cover {model.model} here. Use method="bridge".'
                )
            return method or "bridge"
    return method or "chib-jeliazkov"


def _rows(target: Target, posterior: Posterior) -> Floats:
    """(chains, draws, parameters)."""
    flat = target.to_rows(target.scaling.to_engine(posterior._draws))
    return flat.reshape(*posterior._log_likelihood.shape, -1)


def _under_usual_prior(
    target: StatedTarget, posterior: Posterior, rng: np.random.Generator, effort: Effort
) -> tuple[Floats, tuple[float, float]]:
    """Chib-Jeliazkov needs conjugate conditionals. So it gets draws without what the regimes say,
    and a bridge between the two posteriors gives the log ratio of their evidences, with its error.
    """
    (chains, draws), prior = posterior._log_likelihood.shape, cast(Prior, posterior.prior)
    known = (posterior._prepared, replace(prior, regimes=()), make_plan(draws, chains=chains))
    usual = draw_posterior(*known, "auto", settle_seed(rng), effort)
    sides = [_rows(target, each) for each in (posterior, usual)]
    ratio, error = solve_bridge(*(np.array(list(map(target.stated.log_ratio, x))) for x in sides))
    return sides[1], (ratio, error if usual.converged else math.inf)


def evidence(
    posterior: Posterior,
    method: str | None = None,
    *,
    seed: int | None = None,
    draws: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> Evidence:
    """The log marginal likelihood of a model, with its standard error.

    Args:
        posterior: From `bm.sample`, under any `labels`.
        method: "chib-jeliazkov", or "bridge" for an independent check. The default is the first
            for the papers' kind of model, and the bridge for the extensions that it does not cover
            and for a prior that says what each regime is.
        draws: Sweeps in each reduced run, or proposals for the bridge. By default 4000 sweeps,
            repeated up to four times until the error is about 0.1, or 8000 proposals.
    """
    result = estimate_evidence(posterior, method, seed, draws, cores, progress)
    announce(result.warnings)
    return result


def estimate_evidence(
    posterior: Posterior,
    method: str | None,
    seed: int | None,
    draws: int | None,
    cores: int | None,
    progress: bool | None,
    sweeps: int = 4000,
    rounds: int = 4,
) -> Evidence:
    """Without `draws`, reduced runs get up to `rounds` of so many `sweeps`."""
    if method is not None:
        one_of("method", method, METHODS)
    if not isinstance(posterior, Posterior) or posterior._applied or posterior._is_prior:
        raise InputError(
            "The evidence needs the result of bm.sample on this very series. A maximum likelihood "
            "fit has aic and bic instead."
        )
    if posterior._log_likelihood.shape[1] < 20:
        raise InputError("The evidence needs at least 20 draws a chain, and better 1000.")
    prepared, regimes, rng = posterior._prepared, posterior.model.regimes, random_stream(seed)
    method = method or ("bridge" if says_anything(posterior.prior) else None)
    method = settle_method(method, [prepared], prepared.data.is_censored)
    if method != "bridge" and regimes > limits.EVIDENCE_REGIMES:
        raise InputError(
            f'Past the limit of {limits.EVIDENCE_REGIMES} regimes, use method="bridge".'
        )
    if draws is not None:
        draws, rounds = whole_number("draws", draws, 100), 1
    target = as_stated(prepared.target(posterior.prior))
    whole_number("Draws x parameters", (draws or 0) * target.size, 0, limits.STORED_NUMBERS)
    rows = _rows(target, posterior)
    flat = np.concatenate(rows)
    if (np.ptp(rows, axis=1) == 0).all():
        raise InputError("The chains never moved, so their draws say nothing of the evidence.")
    ratio = (0.0, 0.0)
    if method != "bridge" and isinstance(target, StatedTarget):
        rows, ratio = _under_usual_prior(target, posterior, rng, Effort(cores, progress))
        target = target.usual
    with working(cores, progress) as workers:
        depth, merging = target.sufficient_depth(flat[spaced(len(flat), 8)])
        if method == "bridge":
            value, error = bridge(target, rows, depth, draws or 8000, rng, workers)
        else:
            assert isinstance(target, AutoregressiveTarget)
            value, error = chib_jeliazkov(
                target, rows, depth, draws or sweeps, rounds, rng, workers
            )
        shift, doubt = target.correction(flat[spaced(len(flat), 32)], depth, rng, workers)
    value, merging = value + shift + ratio[0], math.hypot(merging, doubt, ratio[1])
    counts = np.array([len(marginal.seen) for marginal in prepared.marginals])
    value += prepared.log_jacobian - (counts * np.log(target.scaling.scale)).sum()
    error, warnings = math.hypot(error, merging), []
    if not posterior.converged:
        warnings.append(
            "The chains had NOT converged, so this evidence may be wrong by more than its "
            "standard error. Sample for longer, or with jumps=True."
        )
    if not error <= 0.5:
        warnings.append(
            f"The evidence is rough (standard error {error:.2g}), and the error itself is then "
            "unsure. Raise draws, and check it by the other method."
        )
    converged = posterior.converged and bool(error <= 0.5)
    return Evidence(float(value), float(error), method, converged, tuple(warnings))
