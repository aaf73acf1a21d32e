"""What every result can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri_exp

from bayes_msar import limits
from bayes_msar.errors import InputError, announce, fraction, one_of, random_stream, whole_number
from bayes_msar.files import Pathlike
from bayes_msar.model.emissions.vector.simulate import impulse_responses
from bayes_msar.model.parts.declarations import Parameter, Values, count_draws, take, thinned
from bayes_msar.model.parts.inference import DRAWS_BUDGET, Inference, budget_for
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.model.spec import Model
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.paths import decode
from bayes_msar.results.backtest import Backtest, run_backtest
from bayes_msar.results.effects import tables
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.notebook import as_html
from bayes_msar.results.prediction import imputation
from bayes_msar.results.prediction.backtest import BACKTEST_DRAWS, Fits, Scoring, check_horizons
from bayes_msar.results.prediction.doubts import forecast_doubts
from bayes_msar.results.prediction.horizon import make_horizon
from bayes_msar.results.prediction.paths import (
    FORECAST_DRAWS,
    count_paths,
    forecast_paths,
    replicate,
)
from bayes_msar.results.prediction.peaks import check_window
from bayes_msar.results.prediction.risk import check_tail
from bayes_msar.results.storage.arrays import to_dataset
from bayes_msar.results.storage.netcdf import Record, write_record
from bayes_msar.results.storage.series import Facts
from bayes_msar.results.text import Summary, describe_effects, in_profile, titled
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Companions, Data, gather
from bayes_msar.series.joining import NEAR, going_on, labels_of_rows
from bayes_msar.series.several import PerSeries, thresholds_for

_STARTS_AFRESH = (
    "These data follow the fitted series, but start afresh without its past. To go on from it, "
    "apply the fit to both, joined with pd.concat."
)
_BEFORE_THE_BREAKS = (
    "The backtest starts in regime 0, before any break, as the index of the new data does not show "
    "that they follow the fitted series. If they do, give both their times or positions."
)
_MOSTLY_ABOVE = (
    "Most values lie above the threshold of {:g}, and count as exceedances. To score those under "
    "it, such as losses, give below=True (--below)."
)
_BACK_AT_THE_START = (
    "The new data have no index, so the trend and the cycles start again as at the first fitted "
    "step. If they follow the fitted series, give them their positions."
)


def _plain(value: np.floating | pd.Series) -> float | pd.Series:
    return value if isinstance(value, pd.Series) else float(value)


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """A model, a series, and one or many values of the parameters.

    For an MSVAR, what would be a Series is a DataFrame with a column for each series.

    Attributes:
        warnings: Reasons not to trust the result as it stands.
        notes: Other things worth knowing.
    """

    _prepared: Prepared
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    @abstractmethod
    def _stack(self) -> Values:
        """The draws that the methods average over; a single one, if the parameters are known."""

    @abstractmethod
    def _on(self, prepared: Prepared) -> Result: ...

    @abstractmethod
    def _record(self) -> tuple[Facts, dict[str, xr.Dataset]]:
        """The facts and the groups that this kind of result adds to a saved file."""

    @classmethod
    @abstractmethod
    def _from_record(cls, record: Record) -> Result: ...

    @abstractmethod
    def summary(self) -> Summary:
        """The model, the data, the estimates and any warnings, as text."""

    @abstractmethod
    def estimates(self) -> pd.DataFrame:
        """A row a parameter."""

    def _shown(self) -> pd.DataFrame:
        """The estimates as a summary and a report give them."""
        return self.estimates()

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model} on {self._prepared.data.name!r}>"

    def _repr_html_(self) -> str:
        table = self._shown()
        shown = titled(
            self._prepared.parameters, table[~in_profile(self._prepared.parameters, table)]
        )
        title = f"{type(self).__name__} of {self.model} on {self._prepared.data.label()}"
        return as_html(title, {"Parameters, on the model's scale": shown}, self.warnings)

    @property
    def model(self) -> Model:
        return self._prepared.model

    @property
    def observed(self) -> pd.Series | pd.DataFrame:
        """The whole series on its regular grid, with NaN where it is missing or censored."""
        return self._whole(self._prepared.data.values)

    def _whole(self, values: Floats) -> pd.Series | pd.DataFrame:
        prepared = self._prepared
        return prepared.labelled(
            values, prepared.data.name, prepared.labels((0,) * len(prepared.starts))
        )

    def _by_draw(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        """From (steps, draws), and then any series."""
        columns, names = pd.RangeIndex(values.shape[1], name="draw"), self._prepared.data.series
        if names:
            columns = pd.MultiIndex.from_product([columns, names], names=["draw", "series"])
        return pd.DataFrame(values.reshape(len(index), -1), index, columns)

    @property
    def presample(self) -> int:
        """How many consecutive observed values the likelihood conditions on."""
        return self._prepared.presample

    @property
    def skipped(self) -> int:
        """How many steps came before the presample, and so play no part."""
        return self._prepared.skipped

    @property
    def observations(self) -> int:
        """How many observed or censored values the likelihood scores."""
        return int((self._prepared.design.observed | self._prepared.design.censored).sum())

    def _each(self, most: int | None = None, budget: int | None = None) -> Iterator[Inference]:
        """The inference at each draw in turn, or at `most` of them evenly spaced."""
        stack = thinned(self._stack, most) if most else self._stack
        return self._prepared.each(stack, budget or budget_for(self._stack))

    def _average(self, answer: Callable[[Inference], ArrayLike], most: int | None = None) -> Floats:
        total, count = 0.0, 0
        for inference in self._each(most):
            total, count = total + np.asarray(answer(inference)), count + 1
        return np.asarray(total) / count

    @cached_property
    def _probabilities(self) -> Floats:
        return self._average(lambda inference: inference.passes()[1:4])

    def regime_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """A row a scored block, a column a regime.

        "smoothed" sees the whole series, "filtered" the values up to the block's end, and
        "predicted" only those before it.
        """
        kinds = ("predicted", "filtered", "smoothed")
        table = self._probabilities[kinds.index(one_of("kind", kind, kinds))]
        columns = pd.RangeIndex(self.model.regimes, name="regime")
        return pd.DataFrame(table, self._prepared.block_index, columns, copy=True)

    def transition_probabilities(self) -> pd.DataFrame:
        """The matrix into each scored block: a row a block, a column a (regime, next_regime)."""
        prepared, stack, m = self._prepared, thinned(self._stack, 400), self.model.regimes
        each = (prepared.transitions.matrices(take(stack, k)) for k in range(count_draws(stack)))
        mean = np.asarray(sum(each))[prepared.scored_blocks] / count_draws(stack)
        columns = pd.MultiIndex.from_product([range(m)] * 2, names=["regime", "next_regime"])
        return pd.DataFrame(mean.reshape(len(mean), -1), prepared.block_index, columns)

    def change_points(self) -> pd.DataFrame:
        """The chance that each break falls at each block. Break k is the first block of regime k.

        A column sums to the chance that the break happened at all.
        """
        if not self._prepared.transitions.forward:
            raise InputError('Change points need a model with moves="forward".')
        reached = self._probabilities[2][:, :0:-1].cumsum(axis=1)[:, ::-1]
        before = np.where(self._prepared.design.first[:, None], 0.0, np.roll(reached, 1, axis=0))
        columns = pd.RangeIndex(1, self.model.regimes, name="break")
        return pd.DataFrame(np.maximum(reached - before, 0.0), self._prepared.block_index, columns)

    def decode(self, method: str = "viterbi") -> pd.Series:
        """A regime for each block.

        "viterbi" is the likeliest whole path, "marginal" each block's likeliest regime, and
        "backward" the restoration paper's: each block's likeliest regime given the next. A
        posterior gives each block's commonest answer among its draws.
        """
        if one_of("method", method, ("viterbi", "marginal", "backward")) == "marginal":
            votes = self._probabilities[2]
        else:
            ballots, best = np.eye(self.model.regimes), method == "viterbi"
            votes = self._average(lambda inference: ballots[decode(inference.trellis(), best)], 400)
        return pd.Series(votes.argmax(axis=1), self._prepared.block_index, name="regime")

    @cached_property
    def _imputing(self) -> Values:
        """The draws that fill gaps. With far terms they are the forecasts', and each costs more."""
        observed = self._prepared.design.observed
        if not self._prepared.regressors.far or observed.all():
            return self._stack
        stack, longest = (
            thinned(self._stack, 400),
            np.diff(np.flatnonzero(np.r_[1, observed, 1])).max(),
        )
        with suppress(InputError):  # what cannot be forecast can still be bridged
            stack = self._prepared.stable(stack, int(longest))
        return stack

    def impute(self, level: float = 0.9, *, seed: int | None = 0) -> pd.DataFrame:
        """A row for each missing or censored value: mean, median, sd, lower, upper."""
        key = (fraction("level", level), seed)
        if seed is None or vars(self).get("_imputed", [None])[0] != key:  # a report asks often
            vars(self)["_imputed"] = (key, imputation.table(self._prepared, self._imputing, *key))
        return vars(self)["_imputed"][1].copy()

    def imputations(self, draws: int = 20, *, seed: int | None = None) -> pd.DataFrame:
        """Completed series for multiple imputation: a column a joint draw of all gaps."""
        whole_number("draws", draws, 1)
        values = imputation.joint_draws(self._prepared, self._imputing, draws, random_stream(seed))
        filled = imputation.fill(self._prepared, imputation.to_user(self._prepared, values))
        return self._by_draw(filled.swapaxes(0, 1), self.observed.index)

    def completed(self, using: str = "mean") -> pd.Series | pd.DataFrame:
        """The series with each gap after the presample filled by its "mean" or "median"."""
        values = self.impute()[one_of("using", using, ("mean", "median"))].to_numpy()
        return self._whole(imputation.fill(self._prepared, values[None])[0])

    @cached_property
    def _fitted(self) -> Floats:
        return self._average(lambda inference: inference.fitted(), 400)

    def fitted(self, scale: str = "user") -> pd.Series | pd.DataFrame:
        """Each step's mean given its lags, weighted by the smoothed regime probabilities.

        The mean is taken on the model's scale. `scale="user"` then undoes any transform.
        """
        values = self._fitted
        if one_of("scale", scale, ("user", "model")) == "user":
            values = self._prepared.transform.inverse(values)
        return self._prepared.labelled(values, "fitted")

    def _at_observed(self, values: Floats, name: str) -> pd.Series:
        out = np.full(len(self._prepared.design.observed), np.nan)
        out[self._prepared.design.observed] = values
        return self._prepared.labelled(out, name)

    def _log_average(self, answers: Iterator[Floats]) -> Floats:
        total, count = next(answers), 1
        for answer in answers:
            total, count = np.logaddexp(total, answer), count + 1
        return total - np.log(count)

    @cached_property
    def _one_step(self) -> Floats:
        return self._log_average(inference.one_step() for inference in self._each(200))

    def residuals(self, kind: str = "raw", scale: str = "user") -> pd.Series | pd.DataFrame:
        """Residuals of the scored steps, NaN where the value is missing.

        "raw" is the value less `fitted(scale)`. "forecast" is the normal score of the value given
        its past, and "pseudo" given all other values. Counts take Harte's mid-point correction.
        For several series, the past is the earlier steps.
        """
        prepared = self._prepared
        if one_of("kind", kind, ("raw", "forecast", "pseudo")) == "raw":
            fitted, values = self.fitted(scale), prepared.values
            actual = values if scale == "user" else prepared.transform.forward(values)
            return prepared.labelled(actual - fitted.to_numpy(), "residual")
        if kind == "forecast":
            tails = self._one_step
        else:
            tails = self._log_average(
                inference.leave_one_out() for inference in self._each(25, DRAWS_BUDGET)
            )
        # The smaller tail is the accurate one.
        score = ndtri_exp(np.minimum(tails[:, :2].min(axis=1), 0.0))
        return self._at_observed(np.where(tails[:, 0] < tails[:, 1], score, -score), "residual")

    @cached_property
    def _variances(self) -> Floats:
        origin = next(self._each(1)).one_step_moments()[0]  # so that large means do not cancel

        def moments(inference: Inference) -> list[Floats]:
            mean, variance = inference.one_step_moments()
            return [mean - origin, variance + (mean - origin) ** 2]

        mean, square = self._average(moments, 200)
        return np.maximum(square - mean**2, 0.0)

    def volatility(self) -> pd.Series | pd.DataFrame:
        """The sd of each scored step given its past, on the model's scale.

        It includes the doubt about the regime, about missing lags and about the parameters. Under
        t noise with a df of 2 or less it is infinite.
        """
        return self._prepared.labelled(np.sqrt(self._variances), "volatility")

    def log_scores(self, scale: str = "user") -> pd.Series:
        """The log density of each observed value given its past; of several series, jointly."""
        scores = self._log_average(inference.log_scores() for inference in self._each(200))
        if one_of("scale", scale, ("user", "model")) == "user":
            scores = scores + self._prepared.log_slopes
        table = pd.DataFrame(self._at_observed(scores, "log_score"))
        return table.sum(axis=1, min_count=1).rename("log_score")

    @property
    def mse(self) -> float | pd.Series:
        """The mean square of the raw residuals, for each series."""
        return _plain((self.residuals() ** 2).mean())

    @property
    def rmse(self) -> float | pd.Series:
        return self.mse**0.5

    @property
    def mae(self) -> float | pd.Series:
        return _plain(self.residuals().abs().mean())

    @cached_property
    def _components(self) -> pd.DataFrame:
        return tables.components(self._prepared, self._stack)

    def components(self) -> pd.DataFrame:
        """What each term adds at each step, with all that the lags carry forward.

        It has a column for the trend, the period ("seasonal"), each cycle, holidays and each
        covariate; in the user's units, or in percent under a log. The trend and the covariates
        are departures from their means. Steps that are not scored are NaN.
        """
        announce([tables.NO_LONG_RUN] * bool(self._components.isna().any(axis=None)))
        return self._components.reindex(self.observed.index).copy()

    def effects(self, level: float = 0.9) -> pd.DataFrame:
        """A row for the trend, each cycle, holidays and each covariate: its effect at once and in
        the long run, with intervals.

        The long run is where the series would settle if the change lasted. `of` says what the
        change is: a year of the trend (a step, without times), a holiday, one unit of a covariate,
        or a cycle from trough to peak. `unit` is the user's, or percent under a log.
        """
        table = self._effects(fraction("level", level))
        announce([tables.NO_LONG_RUN] * bool(table.isna().any(axis=None)))
        return table.copy()

    def _effects(self, level: float = 0.9) -> pd.DataFrame:
        if vars(self).get("_measured", [None])[0] != level:  # a report asks often
            draws = (self._stack, self._uncertain(np.random.default_rng(0)))
            vars(self)["_measured"] = (level, tables.effects(self._prepared, *draws, level))
        return vars(self)["_measured"][1]

    def _describe_effects(self, level: float = 0.9) -> str:
        """For the summary of a model with a trend, cycles or holidays."""
        return describe_effects(self._effects(level), level) if self._prepared.data.timeline else ""

    def impulse_response(self, steps: int = 12, shocks: str = "cholesky") -> xr.DataArray:
        """How each series of an MSVAR responds to a shock to each, while a regime lasts.

        It is on the model's scale, from step 0, and for a posterior by chain and draw.

        Args:
            shocks: "cholesky" is one sd of a series' noise given that of the columns before it,
                which so cannot respond at once: it depends on their order. "generalised" (Pesaran
                and Shin) takes each series as the first. "unit" adds 1 to one series alone.
        """
        names = list(map(str, self._prepared.data.series))
        if not names:
            raise InputError("Impulse responses need a bm.MSVAR.")
        stack, lead = self._every_draw()
        size = (whole_number("steps", steps, 0) + 1) * stack["covariance"].size
        whole_number("Draws x regimes x steps x series^2", size, 1, limits.STORED_NUMBERS)
        axes = {"step": range(steps + 1), "response": names, "shock": names}
        parameter = Parameter("impulse_response", self.model.regimes, axes=axes)
        return to_dataset(
            [parameter], {parameter.name: impulse_responses(stack, steps, shocks)}, lead
        )[parameter.name]

    def _every_draw(self) -> tuple[Values, tuple[int, ...]]:
        """All draws, and their number of chains and draws if they have any."""
        return self._stack, ()

    def _gather(self, y: Recordings, fill_exog: str | None, **given: Unpack[Companions]) -> Data:
        return gather(y, self.presample, fill_exog, self.model._joint, self._prepared.data, **given)

    def _going_on(self, new: Data, from_last: bool = False) -> tuple[Prepared, tuple[int, ...]]:
        """New data after the data that they follow, and the step at which each part starts."""
        fitted = self._prepared.data
        if from_last:
            fitted = replace(fitted, recordings=fitted.recordings[-1:])
        # A break is never forgotten.
        joined, starts = going_on(
            fitted, new, np.inf if from_last or self._prepared.transitions.forward else NEAR
        )
        return prepare(self.model, joined), starts

    def apply(
        self,
        new_y: Recordings,
        *,
        exog: TableLike | None = None,
        trials: TableLike | None = None,
        transition_exog: TableLike | None = None,
        detection_limit: TableLike | None = None,
        fill_exog: str | None = None,
    ) -> Result:
        """The same parameters or draws, on other data alone. Nothing is estimated again."""
        given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
        new = self._gather(new_y, fill_exog, **given | {"detection_limit": detection_limit})
        remembers = self._prepared.regressors.far or self._prepared.transitions.forward
        if remembers and any(going_on(self._prepared.data, new)[1]):
            new = replace(new, notes=(*new.notes, _STARTS_AFRESH))
        if new.timeline and not all(part.labelled for part in new.recordings):
            new = replace(new, notes=(*new.notes, _BACK_AT_THE_START))
        return self._on(prepare(self.model, new))

    def _stable(self, steps: int, most: int) -> Values:
        """Up to `most` of the draws that do not explode within `steps`."""
        if vars(self).get("_checked", [None])[0] != (steps, most):  # many origins, one horizon
            stack = self._prepared.stable(thinned(self._stack, max(most, 200)), steps)
            vars(self)["_checked"] = ((steps, most), thinned(stack, most))
        return vars(self)["_checked"][1]

    def _uncertain(self, rng: np.random.Generator) -> Values:
        """Draws that carry the parameters' uncertainty, if there is any."""
        return self._stack

    def forecast(
        self,
        steps: int,
        *,
        seed: int | None = None,
        paths: int | None = None,
        origin: Hashable = None,
        recording: int = -1,
        exog: TableLike | None = None,
        trials: TableLike | None = None,
        transition_exog: TableLike | None = None,
        parameter_uncertainty: bool = False,
    ) -> Forecast:
        """Simulate the `steps` steps that follow the series.

        Args:
            paths: How many to simulate. The default is 10,000, or fewer for a long forecast.
            origin: The label of the last step to use. The default is the end of the series.
            recording: Which of several recordings to continue.
            exog, trials, transition_exog: Their values at the future steps.
            parameter_uncertainty: For a maximum likelihood fit, draw the parameters from their
                asymptotic normal law. A posterior always carries its uncertainty.
        """
        rng = random_stream(seed)
        uncertain = self._uncertain(rng) if parameter_uncertainty else self._stack
        if parameter_uncertainty and count_draws(uncertain) == 1:
            raise InputError("Given parameters have no uncertainty. Use bm.fit or bm.sample.")
        horizon = make_horizon(
            self._prepared,
            steps,
            origin,
            recording,
            exog=exog,
            trials=trials,
            transition_exog=transition_exog,
        )
        paths = count_paths(horizon, paths)
        if count_draws(self._stack) == 1:
            stack = self._prepared.stable(uncertain, steps)
        else:
            stack = self._stable(steps, min(paths, FORECAST_DRAWS))
        values, regimes = forecast_paths(horizon, stack, paths, rng)
        doubts = forecast_doubts(horizon, values)
        announce(doubts)
        return Forecast(horizon.past, horizon.index, values, regimes, warnings=doubts)

    def point_forecast(
        self,
        steps: int,
        method: str = "weighted",
        *,
        origin: Hashable = None,
        recording: int = -1,
        exog: TableLike | None = None,
        trials: TableLike | None = None,
        transition_exog: TableLike | None = None,
    ) -> pd.Series | pd.DataFrame:
        """The restoration paper's forecasts, each fed back as if it had been observed.

        "weighted" averages the regimes' means by their probabilities. "chain" takes the mean of
        the likeliest regime. Both work on the model's scale and are then transformed back.
        """
        weighted = one_of("method", method, ("weighted", "chain")) == "weighted"
        past, index, future = make_horizon(
            self._prepared,
            steps,
            origin,
            recording,
            exog=exog,
            trials=trials,
            transition_exog=transition_exog,
        )
        each = past.each(self._stable(steps, 200), DRAWS_BUDGET)
        mean = np.mean([inference.point_forecast(future, weighted) for inference in each], axis=0)
        return past.labelled(past.transform.inverse(mean), method, index)

    def backtest(
        self,
        new_y: Recordings,
        horizons: Sequence[int] = (1, 6, 24),
        *,
        threshold: PerSeries[float | None] = None,
        window: int | None = None,
        alarm: float = 0.5,
        level: float = 0.9,
        scale: str = "user",
        paths: int = 1000,
        seed: int | None = 0,
        refit: int | None = None,
        below: bool = False,
        tail: float | None = None,
        exog: TableLike | None = None,
        trials: TableLike | None = None,
        transition_exog: TableLike | None = None,
        detection_limit: TableLike | None = None,
        fill_exog: str | None = None,
    ) -> Backtest:
        """Forecast `new_y` from each of its steps, seeing nothing later, and score the forecasts.

        If its index shows that it follows the fitted series, it goes on from there.

        Args:
            threshold: Also score the exceedances of this value, in the user's units.
            window: Also forecast each day's highest mean of this many steps, from the end of
                the day before, and score that peak and its exceedances.
            alarm: The probability of exceedance at which a forecast counts as an alarm.
            level: The coverage of the interval that is scored.
            scale: "model" scores the transformed values.
            refit: For a posterior, `update` it every so many steps with the values so far.
            below: Score values under the threshold, and each day's lowest mean.
            tail: Also score the value at risk and the expected shortfall at this chance.
            exog: The covariates of `new_y`. Their future values are taken as known.
        """
        given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
        data = self._gather(new_y, fill_exog, **given | {"detection_limit": detection_limit})
        if refit is not None:
            whole_number("refit", refit, 1)
            data = self._continuing(data)
        new, starts = self._going_on(data, from_last=refit is not None)
        if refit is not None and not starts[0]:
            raise InputError(
                "refit needs data that follow the fitted series: with its name, on its steps, "
                "after its start, and agreeing with any values that they share."
            )
        if new.transitions.forward and not all(starts):
            announce([_BEFORE_THE_BREAKS])
        if new.data.timeline and not all(part.labelled for part in data.recordings):
            announce([_BACK_AT_THE_START])
        user_scale = one_of("scale", scale, ("user", "model")) == "user"
        wanted, level = check_horizons(new, starts, horizons, paths), fraction("level", level)
        window = window if window is None else check_window(window)
        tail = tail if tail is None else check_tail(tail, paths)
        each = [
            Scoring(wanted, limit, level, user_scale, paths, window, bool(below), tail)
            for limit in thresholds_for(threshold, new.data.names)
        ]
        for series, limit in zip(
            self._prepared.marginals, (part.threshold for part in each), strict=True
        ):
            if not below and limit is not None and limit < min(np.quantile(series.seen, 0.2), 0):
                announce([_MOSTLY_ABOVE.format(limit)])
        alarm, rng = fraction("alarm", alarm), random_stream(seed)
        reach = int(wanted[-1])
        if refit is None:
            stack = self._stable(reach, min(paths, BACKTEST_DRAWS))
            fits = [Fits(np.array([start]), [stack]) for start in starts]
        else:
            origins = np.arange(starts[0], len(new.data.recordings[0].index), refit)
            fits = [Fits(origins, self._refitted(new, origins, reach))]
        return run_backtest(self._prepared, new, fits, each, alarm, rng)

    def _continuing(self, new: Data) -> Data:
        """One recording, labelled as a continuation of the last that was fitted."""
        if len(new.recordings) > 1:
            raise InputError("refit takes one series of later data. Join its parts with pd.concat.")
        past, (rows,) = self._prepared.data.recordings[-1], new.recordings
        return replace(new, recordings=(replace(rows, index=labels_of_rows(past, rows)),))

    def _refitted(self, new: Prepared, origins: Integers, reach: int) -> list[Values]:
        """For each of these steps of the new recording, draws that have seen nothing later."""
        raise InputError("refit needs a posterior, from bm.sample or bm.auto.")

    def replicate(self, draws: int = 100, *, seed: int | None = None) -> pd.DataFrame:
        """New series like this one, from its presample: a row a scored step, a column a draw."""
        stack = self._stable(len(self._prepared.index), whole_number("draws", draws, 1))
        values = replicate(self._prepared, stack, draws, random_stream(seed))
        return self._by_draw(values, self._prepared.index)

    def save(self, path: Pathlike) -> None:
        """Write a NetCDF file that `bm.load` opens. The file appears whole or not at all."""
        facts, groups = self._record()
        facts |= {"warnings": self.warnings, "notes": self.notes}
        write_record(Record(type(self).__name__.lower(), self._prepared, facts, groups), path)
