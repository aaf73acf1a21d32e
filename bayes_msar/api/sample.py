"""Draws from the posterior, and from the prior."""

from __future__ import annotations

from bayes_msar.errors import announce, whole_number
from bayes_msar.estimation.mcmc.kernel import make_plan
from bayes_msar.model.assembly import as_sampled
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.emissions.vector.prior import VectorPrior
from bayes_msar.model.prepare import prepare
from bayes_msar.model.spec import Model
from bayes_msar.numerics.threads import deadline_after
from bayes_msar.results.posterior import Posterior, draw_posterior, draw_prior
from bayes_msar.results.sampling import Effort
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Companions, gather


def sample(
    model: Model,
    y: Recordings,
    *,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    thin: int | None = None,
    prior: Prior | HMMPrior | VectorPrior | None = None,
    labels: str = "auto",
    jumps: bool | None = None,
    presample: int | None = None,
    exog: TableLike | None = None,
    fill_exog: str | None = None,
    trials: TableLike | None = None,
    exposure: TableLike | None = None,
    transition_exog: TableLike | None = None,
    detection_limit: TableLike | None = None,
    time_limit: float | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior by Metropolis-within-Gibbs.

    Args:
        model: A plain Gaussian or log-normal HMM is sampled as the MSAR of order 0, unless it is
            given an `HMMPrior`.
        y: A Series, DataArray, array or list of numbers; or a list of such recordings. An
            MSVAR takes a table with a column for each series, or a list of them.
        draws, warmup: How many draws each chain keeps, and how many it discards first.
        seed: The same seed gives the same draws on any number of cores.
        thin: Sweeps for each draw. By default it grows until R-hat is at most 1.01 and bulk
            and tail ESS are at least 400, within a budget of 256.
        prior: The default is `Prior.from_data(y, model.transform)`, or for an HMM an `HMMPrior`
            made from the data.
        labels: How to number the regimes: "precision" (decreasing), "intercept", "level" or
            "persistence" (increasing), "auto" (the intercept or the precision if it alone
            switches, else whichever separates them best; for an HMM, "level"),
            "cluster" (by all their parameters at once) or "random". A prior with `regimes`
            names them instead.
        jumps: Whether to search for separate modes and jump between them. By default that
            happens only if different starts disagree.
        presample, exog, exposure, transition_exog, detection_limit, fill_exog: As in `bm.fit`.
        time_limit: Seconds after which to stop with the draws so far, and a warning. The result's
            `extend` goes on. The draws then depend on the machine's speed.
        cores: How many threads to use; all cores by default.
        progress: Whether to show a bar; by default, in a terminal or a notebook.
    """
    effort = Effort(cores, progress, deadline_after(time_limit))
    sampled = as_sampled(model, prior)
    given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
    given |= {"exposure": exposure, "detection_limit": detection_limit}
    prepared = prepare(sampled, gather(y, presample, fill_exog, model._joint, **given))
    plan = make_plan(draws, warmup, chains, thin, jumps)
    names = (
        zip(model._emission(prepared.data).parameters, ("intercept", "sigma"), strict=False)
        if sampled is not model
        else ()
    )
    aliases = {parameter.name: name for parameter, name in names}
    result = draw_posterior(prepared, prior, plan, labels, seed, effort, aliases)
    announce(result.warnings)
    return result


def sample_prior(
    model: Model,
    y: Recordings,
    *,
    prior: Prior | HMMPrior | VectorPrior | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    presample: int | None = None,
    exog: TableLike | None = None,
    fill_exog: str | None = None,
    trials: TableLike | None = None,
    exposure: TableLike | None = None,
    transition_exog: TableLike | None = None,
    detection_limit: TableLike | None = None,
) -> Posterior:
    """Draw from the prior alone, to see what it claims before fitting.

    The result has a posterior's summary and plots, and its `replicate` gives prior predictive
    series. `y` only sets the times, the first lags and the scale of a default prior. The arguments
    are as in `bm.sample`.
    """
    sampled = as_sampled(model, prior)
    given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
    given |= {"exposure": exposure, "detection_limit": detection_limit}
    prepared = prepare(sampled, gather(y, presample, fill_exog, model._joint, **given))
    sizes = (whole_number("chains", chains, 1, 1000), whole_number("draws", draws, 1))
    return draw_prior(prepared, prior, *sizes, seed)
