"""What every result can do beyond its own series: forecasts, new data and files."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar import limits
from bayes_msar.air.standards import Rule, Standard
from bayes_msar.errors import InputError, announce, fraction, one_of, random_stream, whole_number
from bayes_msar.files import Pathlike
from bayes_msar.model.doubts import describe_stuck
from bayes_msar.model.parts.declarations import Values, count_draws, thinned
from bayes_msar.model.parts.inference import DRAWS_BUDGET
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.numerics.compiled import Integers
from bayes_msar.results.air import AirAnswers
from bayes_msar.results.backtest import Backtest, run_backtest
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.prediction.backtest import BACKTEST_DRAWS, Fits, Scoring, check_horizons
from bayes_msar.results.prediction.daily import Daily, RunningPeak, StandardDay
from bayes_msar.results.prediction.doubts import forecast_doubts
from bayes_msar.results.prediction.given import GIVEN_DRAWS, paths_given
from bayes_msar.results.prediction.horizon import locate, make_horizon
from bayes_msar.results.prediction.paths import (
    FORECAST_DRAWS,
    count_paths,
    forecast_paths,
    last_origin,
    replicate,
)
from bayes_msar.results.prediction.peaks import check_window
from bayes_msar.results.prediction.risk import check_tail
from bayes_msar.results.prediction.shared_pass import SHARED_DRAWS, SharedPass, can_share
from bayes_msar.results.storage.netcdf import Record, write_record
from bayes_msar.results.storage.series import Facts
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Companions, Data, gather
from bayes_msar.series.joining import NEAR, going_on, labels_of_rows
from bayes_msar.series.several import Name, PerSeries, thresholds_for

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


@dataclass(frozen=True, eq=False, repr=False)
class Result(AirAnswers):
    """A model, a series, and one or many values of the parameters.

    For an MSVAR, what would be a Series is a DataFrame with a column for each series.

    Attributes:
        warnings: Reasons not to trust the result as it stands.
        notes: Other things worth knowing.
    """

    @abstractmethod
    def _on(self, prepared: Prepared) -> Result: ...

    @abstractmethod
    def _record(self) -> tuple[Facts, dict[str, xr.Dataset]]:
        """The facts and the groups that this kind of result adds to a saved file."""

    @classmethod
    @abstractmethod
    def _from_record(cls, record: Record) -> Result: ...

    def _with(self, prepared: Prepared) -> Self:
        return replace(self, _prepared=prepared)

    def _forecast_ahead(self, steps: int, **options: object) -> Forecast:
        return cast(Callable[..., Forecast], self.forecast)(steps, **options)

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
        exposure: TableLike | None = None,
        transition_exog: TableLike | None = None,
        detection_limit: TableLike | None = None,
        fill_exog: str | None = None,
    ) -> Result:
        """The same parameters or draws, on other data alone. Nothing is estimated again."""
        given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
        new = self._gather(
            new_y, fill_exog, **given | {"exposure": exposure, "detection_limit": detection_limit}
        )
        remembers = self._prepared.regressors.far or self._prepared.transitions.forward
        if remembers and any(going_on(self._prepared.data, new)[1]):
            new = replace(new, notes=(*new.notes, _STARTS_AFRESH))
        if new.timeline and not all(part.labelled for part in new.recordings):
            new = replace(new, notes=(*new.notes, _BACK_AT_THE_START))
        result = self._on(prepared := prepare(self.model, new))
        announce(stuck := describe_stuck(prepared))
        return replace(result, warnings=(*result.warnings, *stuck))

    def _stable(self, steps: int, most: int) -> Values:
        """Up to `most` of the draws that do not explode within `steps`."""

        def check() -> Values:
            return thinned(self._prepared.stable(thinned(self._stack, max(most, 200)), steps), most)

        return self._remembered("stable", (steps, most), check)

    def _shared_pass(self, recording: int, steps: int, paths: int) -> SharedPass:
        def begin() -> SharedPass:
            stack = self._stable(steps, min(paths, SHARED_DRAWS))
            return SharedPass(self._prepared.recording(recording), stack, paths)

        return self._remembered("pass", (recording, steps, paths), begin)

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
        exposure: TableLike | None = None,
        transition_exog: TableLike | None = None,
        parameter_uncertainty: bool = False,
        given: TableLike | Mapping[Name, TableLike] | None = None,
    ) -> Forecast:
        """Simulate the `steps` steps that follow the series.

        Args:
            paths: How many to simulate. The default is 10,000, or fewer for a long forecast.
            origin: The label of the last step to use. The default is the end of the series. Calls
                from many origins of a long series share one pass of the filter.
            recording: Which of several recordings to continue.
            exog, trials, exposure, transition_exog: Their values at the future steps.
            parameter_uncertainty: For a maximum likelihood fit, draw the parameters from their
                asymptotic normal law. A posterior always carries its uncertainty.
            given: A known future path of some series, by name; NaN leaves a step free. Every step
                and its regime are conditioned on the whole path. The parameters are not.
        """
        rng = random_stream(seed)
        uncertain = self._uncertain(rng) if parameter_uncertainty else self._stack
        if parameter_uncertainty and count_draws(uncertain) == 1:
            raise InputError("Given parameters have no uncertainty. Use bm.fit or bm.sample.")
        prepared, stop = self._prepared, locate(self._prepared, origin, recording)
        paths = count_paths(
            whole_number("steps", steps, 1, limits.LENGTH) * prepared.design.width, paths
        )
        shared = None
        if given is None and uncertain is self._stack and can_share(prepared, recording, stop):
            shared = self._shared_pass(recording, steps, paths)
        past = shared.past(stop) if shared else prepared.recording(recording, stop)
        ahead: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
        horizon = make_horizon(
            past, prepared.data.recordings[recording], steps, **ahead | {"exposure": exposure}
        )
        if shared:
            stack = shared.stack
        elif count_draws(self._stack) == 1:
            stack = thinned(prepared.stable(uncertain, steps), paths)
        else:
            stack = self._stable(steps, min(paths, FORECAST_DRAWS))
        if given is None:
            origins = shared.origins(stop) if shared else last_origin(past, stack, paths, rng)
            values, regimes = forecast_paths(horizon, stack, origins, rng)
        else:
            values, regimes = paths_given(horizon, given, thinned(stack, GIVEN_DRAWS), paths, rng)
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
        exposure: TableLike | None = None,
        transition_exog: TableLike | None = None,
    ) -> pd.Series | pd.DataFrame:
        """The restoration paper's forecasts, each fed back as if it had been observed.

        "weighted" averages the regimes' means by their probabilities. "chain" takes the mean of
        the likeliest regime. Both work on the model's scale and are then transformed back.
        """
        weighted = one_of("method", method, ("weighted", "chain")) == "weighted"
        prepared = self._prepared
        past = prepared.recording(recording, locate(prepared, origin, recording))
        given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
        _, index, future = make_horizon(
            past, prepared.data.recordings[recording], steps, **given | {"exposure": exposure}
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
        standard: str | Standard | None = None,
        exog: TableLike | None = None,
        trials: TableLike | None = None,
        exposure: TableLike | None = None,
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
            standard: As `window`, but for each day's value and limit under this standard.
            exog: The covariates of `new_y`. Their future values are taken as known.
        """
        given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
        data = self._gather(
            new_y, fill_exog, **given | {"exposure": exposure, "detection_limit": detection_limit}
        )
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
        if standard is not None and (window or below or new.data.series):
            raise InputError("standard= cannot go with window=, below= or several series.")
        each = []
        for limit in thresholds_for(threshold, new.data.names):
            daily: Daily | None = RunningPeak(window, limit, bool(below)) if window else None
            if standard is not None:
                daily = StandardDay(Rule(standard, self._prepared.data))
            each.append(Scoring(wanted, limit, level, user_scale, paths, daily, bool(below), tail))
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
