"""Maximum likelihood."""

from __future__ import annotations

import math

import numpy as np

from bayes_msar.errors import InputError, announce, one_of, settle_seed, whole_number
from bayes_msar.estimation.em.polish import FLAT
from bayes_msar.estimation.em.restore import restore
from bayes_msar.estimation.em.search import Effort, Outcome, acceptable, maximise
from bayes_msar.model.doubts import fit_doubts
from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.emissions.autoregression.terms import EDGE
from bayes_msar.model.estimable import check_estimable, describe_overlap, describe_terms
from bayes_msar.model.parameters import AnyParameters
from bayes_msar.model.parts.declarations import take
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.model.spec import Model, check_model
from bayes_msar.progress import working
from bayes_msar.results.conditioned import log_likelihood_at, with_doubts
from bayes_msar.results.estimate import Estimate
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import gather


def fit(
    model: Model,
    y: Recordings,
    *,
    seed: int | None = 0,
    starts: int | None = None,
    start: AnyParameters | None = None,
    stationary: bool = True,
    missing: str = "integrate",
    max_iterations: int = 2000,
    presample: int | None = None,
    exog: TableLike | None = None,
    trials: TableLike | None = None,
    exposure: TableLike | None = None,
    transition_exog: TableLike | None = None,
    detection_limit: TableLike | None = None,
    fill_exog: str | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Maximum likelihood, by EM from many starts and then a direct optimiser.

    The regimes of an MSAR come in order of increasing sigma, or of intercept if they share it.
    Those of an HMM come in order of increasing mean. With `start` alone they keep its order.

    Args:
        y: A Series, DataArray, array or list of numbers; or a list of such recordings. An
            MSVAR takes a table with a column for each series, or a list of them.
        starts: How many starts to try for each number of regimes up to the model's. The default
            is 24; 96 under a pattern of moves; 6 on more than 100,000 steps; and with `start`,
            only that one.
        start: Parameters to climb from.
        stationary: Keep only solutions whose regimes are stationary and all reach each other.
        missing: "integrate" the gaps out, or "restore" them as the restoration paper does.
        max_iterations: The most steps that any one start may take.
        presample: How many consecutive observed values to condition on; the order by default.
        exog: Covariates: a DataFrame aligned on the index, or an array with a row a step.
        transition_exog: Covariates that drive the moves, given like `exog`. Each step's value
            acts on the move into that step.
        detection_limit: A number, or one a step. A value at or below it is known only to be so.
        trials: For binomial data, one number or one a step.
        exposure: For counts, what their mean is in proportion to, such as a population; likewise.
        fill_exog: Fill missing covariates by "interpolate", "previous" or "mean".
        progress: Whether to show a bar; by default, in a terminal or a notebook.
    """
    check_model(model)
    prepared = prepare(
        model,
        gather(
            y,
            presample,
            fill_exog,
            model._joint,
            exog=exog,
            trials=trials,
            exposure=exposure,
            transition_exog=transition_exog,
            detection_limit=detection_limit,
        ),
    )
    result = estimate(prepared, seed, starts, start, stationary, missing, max_iterations, progress)
    announce(result.warnings)
    return result


def estimate(
    prepared: Prepared,
    seed: int | None = 0,
    starts: int | None = None,
    start: AnyParameters | None = None,
    stationary: bool = True,
    missing: str = "integrate",
    max_iterations: int = 2000,
    progress: bool | None = False,
) -> Estimate:
    seed = settle_seed(seed)
    restoring = one_of("missing", missing, ("integrate", "restore")) == "restore"
    long = len(prepared.design.response) > 100_000
    if starts is None:
        starts = 1 if start is not None else 6 if long else 24 if prepared.transitions.nests else 96
    iterations = whole_number("max_iterations", max_iterations, 1)
    effort = Effort(whole_number("starts", starts, 1), iterations, 2 if long else 5, stationary)
    check_estimable(prepared, has_prior=False)
    if restoring and (
        prepared.regressors.far
        or getattr(prepared.model, "variance", None)
        or prepared.emission.covers_presample
        or prepared.is_non_gaussian
    ):
        raise InputError(
            'missing="restore" takes no memory, switching mean, t noise, detection limit, far '
            "lags or variance."
        )
    problem, first = prepared.problem(), None
    scaling = problem.scaling
    if start is not None:
        log_likelihood_at(
            prepared, start, rough=True
        )  # refuses a start under which the data are impossible
        first = scaling.to_engine(prepared.to_values(start))
    restored = None
    with working(1, progress) as workers:
        if not restoring:
            outcome = maximise(problem, effort, seed, first, workers)
        elif isinstance(problem, AutoregressiveProblem):
            outcome, filled = restore(problem, effort, seed, first, workers)
            values = filled[~prepared.design.observed] * scaling.scale + scaling.center
            restored = prepared.transform.inverse(values)
        else:
            raise InputError(
                'missing="restore" is for an MSAR. Other models integrate their gaps out.'
            )
    run = outcome.run
    parameters = prepared.to_parameters(scaling.to_user(run.values))
    # The search saw standardised data, and gaps only as exactly as it needed to.
    value = log_likelihood_at(prepared, parameters)
    trace = np.array(run.trace) - run.log_likelihood + value
    warnings, notes = _remarks(prepared, outcome, effort, restoring)
    notes += [
        f"{label} ran to infinity, and stops at a large value: {parameter.support.unbounded}."
        for parameter in prepared.emission.parameters
        for label, at in parameter.rows()
        if parameter.support.unbounded and parameters._arrays()[parameter.name][at] > 1e4
    ]
    warnings += describe_overlap(prepared) + fit_doubts(
        prepared, take(prepared.to_values(parameters), None)
    )
    status = _status(outcome, iterations)
    converged = bool(outcome.converged)
    result = Estimate(
        prepared,
        tuple([status] * (not converged) + warnings),
        (*prepared.data.notes, *describe_terms(prepared), *notes),
        parameters,
        value,
        converged,
        status,
        trace,
        "start",
        outcome.confined,
        restored,
    )
    result = with_doubts(result)
    keep_order = start is not None and starts == 1
    return result if keep_order else result.relabel(prepared.emission.constraints[0])


def _status(outcome: Outcome, iterations: int) -> str:
    run = outcome.run
    steps = len(run.trace) - 1
    if run.collapsed().any():
        return (
            "The fit did not converge to a sound maximum: in every start a regime collapsed onto "
            "a few outliers or tied values, where the likelihood has no upper bound. Check those "
            "values, use fewer regimes, or use bm.sample."
        )
    if run.slope < FLAT:
        return f"Converged after {steps} iterations."
    reason = "at its iteration limit" if steps >= iterations else "with no step that helped"
    return (
        f"The fit did not converge: it stopped {reason} after {steps} iterations, at a slope of "
        f"{run.slope:.2g}. Raise max_iterations or starts, or use a smaller model."
    )


def _remarks(
    prepared: Prepared, outcome: Outcome, effort: Effort, restoring: bool
) -> tuple[list[str], list[str]]:
    model, run, warnings, notes = prepared.model, outcome.run, [], []
    if outcome.duplicated or run.occupancy.min() < 1:
        warnings.append(
            f"A regime is empty or a copy of another: the data do not support {model.regimes} "
            "regimes. Use fewer."
        )
    elif outcome.gain is not None:
        extra = prepared.count_parameters(model.regimes) - prepared.count_parameters(
            model.regimes - 1
        )
        if 2 * outcome.gain < extra * math.log(run.occupancy.sum()):
            notes.append(
                f"BIC prefers one regime fewer, so a regime may be nearly empty or redundant: the "
                f"last adds {outcome.gain:.1f} to the log-likelihood, and the smallest holds "
                f"{run.occupancy.min():.0f} values."
            )
    if outcome.rejected is not None and effort.stationary:
        warnings.append(
            f"The stationarity rule changed the answer: a solution with an explosive regime or a "
            f"reducible chain has a log-likelihood {outcome.rejected:.3f} higher. "
            "stationary=False (--no-stationary) allows it."
        )
    if outcome.unbounded:
        warnings.append(
            "The likelihood keeps rising as a driver's effect on the moves runs to infinity, so it "
            "has no finite maximum. "
            + (
                "These estimates stop at large effects, whose sizes mean little. "
                if run.problem.transitions.runs_away(run.values)
                else "These estimates are the best finite local maximum. "
            )
            + "Use fewer drivers or regimes, or bm.sample, whose prior keeps effects finite."
        )
    if outcome.confined:
        notes.append(
            f"The search was held inside the stationary region (partial autocorrelations within "
            f"{EDGE}), and the estimates may lie on its edge."
        )
    elif not acceptable(run):
        notes.append(
            "This solution is not stationary: a regime is explosive or the chain reducible."
        )
    if outcome.collapsed:
        notes.append(
            f"{outcome.collapsed} start(s) collapsed onto a few values and were set aside."
        )
    if restoring:
        notes.append(
            "The gaps were restored. The standard errors treat the restored values as observed; "
            "the log-likelihood, AIC and BIC are those of the observed values."
        )
    return warnings, notes
