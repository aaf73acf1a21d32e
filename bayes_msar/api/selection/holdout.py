"""A candidate's forecast errors on stretches of the series that its fit did not see."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from bayes_msar.estimation.em.search import distinct_modes
from bayes_msar.estimation.mcmc.modes import ModeSearch
from bayes_msar.estimation.mcmc.tuning import FEWEST_TIES
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.estimable import check_estimable
from bayes_msar.model.parts.declarations import Values, count_draws, thinned
from bayes_msar.model.parts.inference import BACKTEST_BUDGET, QUICK_BUDGET
from bayes_msar.model.parts.transitions import AnyPrior
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.model.spec import Model
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.threads import Workers, borrowed_settings, checkpoint
from bayes_msar.results.prediction.horizon import following
from bayes_msar.results.prediction.marginals import climatology_crps, crps, tamed
from bayes_msar.results.prediction.paths import draw_origins, run_forward
from bayes_msar.series.data import Data
from bayes_msar.series.history import FAR
from bayes_msar.series.regressors import Regressors

_STRETCHES = 24
_ORIGINS, _STEPS = 900, 700_000  # in all; and simulated from them
_PATHS = (20, 100)  # from each
_CHAIN, _SHORT_CHAIN = (40, 20, 2), (10, 10, 1)  # sweeps to settle, draws and thinning


@dataclass(frozen=True)
class Candidate:
    model: Model
    exog_precision: float | None = None  # in place of the default prior's

    @property
    def lead(self) -> int:
        far: dict = {name: getattr(self.model, name, ()) for name in FAR}
        return Regressors(order=self.model.order, **far).lead

    def prior(self, data: Data) -> AnyPrior:
        usual = self.model._emission(data).choose_prior(None, data)
        if self.exog_precision is None:
            return usual
        return replace(cast(Prior, usual), exog_precision=self.exog_precision)


@dataclass(frozen=True, eq=False)
class Trial:
    """Every candidate has the same stretches, origins and random numbers."""

    candidate: Candidate
    data: Data
    horizons: Integers
    seed: int


def _stretches(steps: int, reach: int) -> tuple[Integers, int]:
    """Each step's stretch, and the number of folds that take them in turn."""
    count = int(np.clip(steps // (2 * reach), 4, _STRETCHES))
    return np.arange(steps) * count // steps, 3 if steps > 1500 else min(count, 6)


def _training_steps(prepared: Prepared, kept: Flags) -> Flags:
    """Each stretch starts where its lags are observed."""
    design, steps = prepared.steps, np.arange(len(kept))
    since_gap = steps - np.maximum.accumulate(np.where(design.observed, -design.order - 1, steps))
    can_start = kept & (np.r_[design.order, since_gap[:-1]] >= design.order)
    latest_start = np.maximum.accumulate(np.where(can_start, steps, -1))
    return latest_start > np.maximum.accumulate(np.where(kept, -1, steps))


def _rough_posterior(prepared: Prepared, prior: AnyPrior, kept: Flags, seed: int) -> Values:
    """A few draws from one short chain, which is enough to rank forecasts."""
    training, model = prepared.only(_training_steps(prepared, kept)), prepared.model
    target = training.target(prior)
    sampler = target.new_chain(np.random.default_rng(seed), lambda _: checkpoint())
    starts = 2 if len(training.design.response) > 1500 else 5
    sampler.start_near(distinct_modes(target.problem(), starts, seed)[0][0].values)
    # One regime with normal noise is a regression, which forgets its start at once.
    plain = model.regimes == 1 and model.noise == "normal" and prepared.emission.has_ordinates
    settle, count, thin = _SHORT_CHAIN if plain else _CHAIN
    sampler.run(1, settle)
    draws = target.scaling.to_user(target.to_values(sampler.run(count, thin)))
    return prepared.stable(
        training.transitions.complete(draws), max(2 * prepared.regressors.reach, 50)
    )


def prefers_ties(prepared: Prepared, prior: AnyPrior, seed: int) -> bool:
    """Whether the full sampler would give a regime to tied values, such as a monitor's floor. A
    trial's short chain never comes upon that mode, so its forecasts say nothing of it."""
    if prepared.model.regimes == 1 or (np.diff(prepared.seen) == 0).sum() < FEWEST_TIES:
        return False
    target = prepared.target(prior)
    with borrowed_settings():
        start = distinct_modes(target.problem(), 2, seed)[0][0].values
        return ModeSearch(target, np.random.default_rng(seed), Workers()).prefers_ties(start)


def held_out_errors(trial: Trial) -> Floats:
    """(stretches, 3): sums of its CRPS, of climatology's, and of its one-step log score."""
    prepared, horizons = prepare(trial.candidate.model, trial.data), trial.horizons
    check_estimable(prepared, has_prior=True)
    design, prior, reach = prepared.steps, trial.candidate.prior(trial.data), int(horizons[-1])
    stretch, folds = _stretches(len(design.response), reach)
    recordings = list(prepared.each_recording())
    offsets = np.cumsum([0, *(len(recording.values) for recording in recordings)])
    # An irrational stride visits every season alike.
    chosen = np.arange(len(stretch)) * 0.618034 % 1 < _ORIGINS / len(stretch)
    paths, out = (
        int(np.clip(_STEPS // (chosen.sum() * reach), *_PATHS)),
        np.zeros((stretch[-1] + 1, 3)),
    )
    for fold in range(folds):
        hidden = stretch % folds == fold
        stack, usual = _rough_posterior(prepared, prior, ~hidden, trial.seed), []
        for series in prepared.marginals:
            seen = series.design.observed & ~hidden
            seen = seen if seen.any() else series.design.observed
            usual.append(
                climatology_crps(
                    series.values[seen], design.season[seen], series.values, design.season
                )
            )
        for k, recording in enumerate(recordings):
            start, stop = offsets[k : k + 2]
            steps = np.flatnonzero((chosen & hidden)[start + 1 : stop])
            if not len(steps):
                continue
            starting, running = np.random.default_rng([trial.seed, fold, k]).spawn(2)
            origins = draw_origins(
                recording.inference(BACKTEST_BUDGET, True), stack, steps, paths, starting
            )
            values = run_forward(
                recording, stack, origins, following(recording, reach), horizons, running
            )[0]
            targets, home = start + steps[:, None] + horizons, stretch[start + steps + 1, None]
            at = np.minimum(targets, stop - 1)
            for series, paths_of, climate in zip(
                prepared.marginals, recording.unstack(values), usual, strict=True
            ):
                counts = (targets < stop) & (stretch[at] == home) & series.design.observed[at]
                draws = tamed(series.transform, np.sort(paths_of), series.design.response.max())
                errors = np.column_stack(
                    [crps(draws, series.values[at])[counts], climate[at][counts]]
                )
                # Several series count alike, whatever their units.
                unit = series.seen.std() if prepared.data.series else 1.0
                np.add.at(out[:, :2], stretch[at][counts], errors / unit)
        each = prepared.each(thinned(stack, 5), QUICK_BUDGET)
        scores = np.logaddexp.reduce([scores.log_scores() for scores in each]) - np.log(
            min(count_draws(stack), 5)
        )
        scored = np.flatnonzero(prepared.design.observed) // prepared.design.width
        out[:, 2] += np.bincount(
            stretch[scored], (scores + prepared.log_slopes) * hidden[scored], len(out)
        )
    return out
