"""An air-quality analyst's questions, put to a result. `air/` has the rules behind the answers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from bayes_msar.air.compliance import NOT_LEGAL, compliance_table
from bayes_msar.air.effect import measure_effect
from bayes_msar.air.episodes import days_above, episode_table
from bayes_msar.air.outlook import daily_values, days_ahead, outlook_table
from bayes_msar.air.placebos import Impute, calibrate_gaps
from bayes_msar.air.standards import Rule, Standard
from bayes_msar.air.suspects import find_suspects
from bayes_msar.errors import (
    InputError,
    announce,
    finite_number,
    fraction,
    random_stream,
    whole_number,
)
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.results.effects.normalised import normalised
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.in_sample import InSample
from bayes_msar.results.prediction.horizon import locate
from bayes_msar.series.containers import TableLike
from bayes_msar.series.data import Data
from bayes_msar.series.design import block_of_step
from bayes_msar.series.several import Name, series_number

_DRAWS = 300  # of the gaps, behind a year's figures and episodes


@dataclass(frozen=True, eq=False, repr=False)
class AirAnswers(InSample):
    """The part of a `Result` that speaks of standards. Of several series, `series=` names one."""

    @abstractmethod
    def _with(self, prepared: Prepared) -> Self:
        """The same parameters on other data, with nothing worked out yet."""

    @abstractmethod
    def _forecast_ahead(self, steps: int, **options: object) -> Forecast: ...

    def _series_number(self, series: Name | None) -> int:
        names = self._prepared.data.series
        if series is None and len(names) > 1:
            raise InputError(f"The fit has several series. Name one of {list(names)} as series=.")
        return 0 if series is None else series_number(series, names)

    def _data_of(self, series: Name | None) -> Data:
        return self._prepared.data.marginals[self._series_number(series)]

    def _versions(self, series: Name | None, draws: int, seed: int | None) -> pd.DataFrame:
        """Of one series, completed: a column a draw."""

        def draw() -> pd.DataFrame:
            return self.imputations(
                draws if np.isnan(self._prepared.data.values).any() else 1, seed=seed
            )

        table = draw() if seed is None else self._remembered("versions", (draws, seed), draw)
        return table.iloc[:, self._series_number(series) :: len(self._prepared.data.names)]

    def _hiding(self, series: Name | None, rng: np.random.Generator) -> tuple[Flags, Impute]:
        """The steps of one series that can be hidden, and a way to impute them then."""
        data, number = self._prepared.data, self._series_number(series)
        edges = np.cumsum([len(part.index) for part in data.recordings])[:-1]

        def impute(hidden: Flags, draws: int) -> Floats:
            parts = [replace(part, values=part.values.copy()) for part in data.recordings]
            for part, steps in zip(parts, np.split(hidden, edges), strict=True):
                part.values.reshape(len(steps), -1)[steps, number] = np.nan
            other = self._with(prepare(self.model, replace(data, recordings=tuple(parts))))
            return other._versions(series, draws, int(rng.integers(2**32))).to_numpy()

        usable = self._prepared.is_scored()
        usable[np.r_[0, edges] + self._prepared.starts] = False  # a recording keeps a value
        return usable, impute

    def _by_station(
        self,
        answer: Callable[[pd.Series, pd.DataFrame], pd.DataFrame],
        series: Name | None,
        filled: pd.DataFrame,
    ) -> pd.DataFrame:
        """Recordings that follow each other are one record. Any others are answered apart."""
        observed = pd.Series(self._data_of(series).values, filled.index)
        if not self._prepared.data.several:
            return answer(observed, filled)
        if (times := filled.index.get_level_values(1)).is_unique:
            return answer(*(part.set_axis(times).sort_index() for part in (observed, filled)))
        numbers = filled.index.unique(0)
        return pd.concat(
            {k: answer(observed.loc[k], filled.loc[k]) for k in numbers}, names=["recording"]
        )

    def outlook(
        self,
        standard: str | Standard,
        days: int = 2,
        *,
        level: float = 0.9,
        seed: int | None = 0,
        paths: int | None = None,
        origin: Hashable = None,
        recording: int = -1,
        exog: TableLike | None = None,
        transition_exog: TableLike | None = None,
        series: Name | None = None,
    ) -> pd.DataFrame:
        """Forecast whole days under a standard, from the first that is not yet complete.

        A row has the day's `mean`, `median`, `lower` and `upper`, its `chance` of exceeding the
        limit, and the chance of each category of the standard's index. The other arguments are as
        in `forecast`; covariates must reach the end of the last day's last window.
        """
        rule, level = Rule(standard, data := self._data_of(series)), fraction("level", level)
        stop = locate(self._prepared, origin, recording)
        known = data.recordings[recording].part(slice(stop))
        wanted, steps = days_ahead(rule, known.index, whole_number("days", days, 1, 366))
        ahead = dict(exog=exog, transition_exog=transition_exog, origin=origin, recording=recording)
        forecast = self._forecast_ahead(steps, seed=seed, paths=paths, **ahead)
        drawn = (forecast[data.name] if self._prepared.data.series else forecast).paths.T

        def imputations() -> pd.DataFrame:
            return self._with(self._prepared.recording(recording, stop))._versions(
                series, 100, seed
            )

        values = daily_values(
            rule, pd.Series(known.values, known.index), drawn, wanted, imputations
        )
        return outlook_table(rule, values, wanted, level)

    def compliance(
        self,
        standard: str | Standard,
        *,
        level: float = 0.9,
        draws: int = _DRAWS,
        placebos: bool = True,
        seed: int | None = 0,
        series: Name | None = None,
    ) -> pd.DataFrame:
        """Each year's `annual_mean`, `days_above`, `nth_highest` day and `data_capture`.

        `measured` follows the standard on the observed values. `mean`, `lower` and `upper` are
        with the gaps imputed: estimates, and no legal determination. A year is the part of it that
        the series spans.

        Args:
            placebos: If there is a long gap, hide and impute known values too. Where the model
                misses those, its gaps are moved and spread to match, and `attrs["note"]` says so.
        """
        rule, level = Rule(standard, self._data_of(series)), fraction("level", level)
        filled, note = self._versions(series, whole_number("draws", draws, 2), seed), ""
        if placebos:
            values, rng = self._data_of(series).values, random_stream(seed)
            drawn, note = calibrate_gaps(values, filled.to_numpy(), *self._hiding(series, rng), rng)
            filled = pd.DataFrame(drawn, filled.index)
        table = self._by_station(partial(compliance_table, rule, level=level), series, filled)
        table.attrs |= {"note": f"{NOT_LEGAL} {note}".strip(), "nth": rule.standard.nth}
        return rule.labelled(table)

    def episodes(
        self,
        standard: str | Standard | None = None,
        *,
        threshold: float | None = None,
        regime: int | str | None = None,
        draws: int = _DRAWS,
        seed: int | None = 0,
        series: Name | None = None,
    ) -> pd.DataFrame:
        """Stretches of days above a `standard`, of steps above a `threshold`, or of a `regime`.

        A row has its `start` and `end`, both included, its `peak`, its `probability` and its
        `length` in days or steps. The probability is below 1 where an episode rests on imputed
        values; of a regime, it is the mean over the stretch.
        """
        if sum(given is not None for given in (standard, threshold, regime)) != 1:
            raise InputError("episodes needs one of a standard, threshold= and regime=.")
        if regime is not None:
            return self._spells(regime, series)
        rule = None if standard is None else Rule(standard, self._data_of(series))
        limit = None if rule else finite_number("threshold", threshold)

        def answer(observed: pd.Series, filled: pd.DataFrame) -> pd.DataFrame:
            if rule:
                return episode_table(*days_above(rule, observed, filled), True)
            return episode_table(filled.median(axis=1), filled > limit, True)

        filled = self._versions(series, whole_number("draws", draws, 2), seed)
        table = self._by_station(answer, series, filled)
        return rule.labelled(table) if rule else table

    def _spells(self, regime: int | str, series: Name | None) -> pd.DataFrame:
        prepared, chances = self._prepared, self.regime_probabilities()
        if regime not in chances.columns and regime not in range(chances.shape[1]):
            raise InputError(f"regime must be one of {list(chances)}, not {regime!r}.")
        column = chances[regime] if regime in chances else chances.iloc[:, regime]
        inside = (
            column.iloc[block_of_step(prepared.steps.edges)].set_axis(prepared.index).to_frame()
        )
        values = pd.Series(prepared.marginals[self._series_number(series)].values, prepared.index)
        if not prepared.data.several:
            return episode_table(values, inside, False)
        each = {
            k: episode_table(values.loc[k], inside.loc[k], False) for k in values.index.unique(0)
        }
        return pd.concat(each, names=["recording"])

    def effect(
        self,
        start: Hashable,
        end: Hashable,
        *,
        level: float = 0.9,
        placebos: bool = True,
        seed: int | None = 0,
        recording: int | None = None,
        series: Name | None = None,
    ) -> pd.Series:
        """What changed from `start` to `end`, both included, as during a ban on traffic.

        The window is hidden and imputed, given the covariates, any other series and both sides.
        The answer has the mean that was `observed`, the one `expected`, their `difference` with its
        `lower` and `upper`, and those as `percent`, `percent_lower` and `percent_upper`.

        Args:
            placebos: Do the same on other windows of that length. If the model's interval excludes
                zero too often there, it is widened, with a warning.
            recording: Which of several has the window, if their times overlap.
        """
        answer, _, doubts = self._effect(
            start, end, fraction("level", level), placebos, seed, recording, series
        )
        announce(doubts)
        return answer.copy()

    def _effect(
        self,
        start: Hashable,
        end: Hashable,
        level: float,
        placebos: bool,
        seed: int | None,
        recording: int | None,
        series: Name | None,
    ) -> tuple[pd.Series, pd.DataFrame, list[str]]:
        """With the window's imputations, and any doubts."""

        def measure() -> tuple[pd.Series, pd.DataFrame, list[str]]:
            window = _window(self._prepared.data, start, end, recording)
            usable, impute = self._hiding(series, random_stream(seed))
            answer, drawn, doubts = measure_effect(
                self._data_of(series).values, window, usable, impute, level, placebos
            )
            return answer, pd.DataFrame(drawn[window], self.observed.index[window]), doubts

        asked = (start, end, level, placebos, seed, recording, series)
        return measure() if seed is None else self._remembered("effect", asked, measure)

    def normalised(
        self, *, level: float = 0.9, seed: int | None = 0, series: Name | None = None
    ) -> pd.DataFrame:
        """The series under typical covariates: its `mean`, `lower` and `upper` at each step.

        Each value keeps its regime and its own surprise. Its covariates give way to those of days
        within 15 of its date, in any year, at the same time of day. The interval has the doubt
        about their effects. Missing values stay missing.
        """
        rng, level = random_stream(seed), fraction("level", level)
        table = normalised(
            self._prepared, self._uncertain(rng), self._series_number(series), level, rng
        )
        return table.reindex(self.observed.index)

    def suspects(self) -> pd.DataFrame:
        """Stretches that look like an instrument's fault: `start`, `end`, `kind` and `score`.

        A kind is "spike", "stuck", or a shift of "level" or "gain". A score of 1 is just enough to
        be listed. After `apply`, the new rows are judged by the fitted series' habits too.
        """
        data, tables = self._prepared.data, {}
        fitted = replace(data, recordings=data.fitted).marginals
        for name, own, before in zip(data.names, data.marginals, fitted, strict=True):
            for k, part in enumerate(own.recordings):
                others = [*own.recordings[:k], *own.recordings[k + 1 :], *before.recordings]
                tables[name, k] = find_suspects(part, others)
        table = pd.concat(tables, names=["series", "recording"]).reset_index(level=[0, 1])
        unused = ["series"] * (not data.series) + ["recording"] * (not data.several)
        return table.drop(columns=unused).reset_index(drop=True)


def _window(data: Data, start: Hashable, end: Hashable, recording: int | None) -> Flags:
    """For every step of every recording. A date with no time counts whole."""
    ends = [
        str(x) if isinstance(x, date) and not isinstance(x, datetime) else x for x in (start, end)
    ]
    count, masks = len(data.recordings), []
    chosen = (
        range(count)
        if recording is None
        else [whole_number("recording", recording, -count, count - 1) % count]
    )
    for k, part in enumerate(data.recordings):
        masks.append(inside := pd.Series(False, part.index))
        try:
            inside.loc[ends[0] : ends[1]] = k in chosen
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"Cannot read {start!r} to {end!r} as steps such as {part.index[0]}."
            ) from None
    if (found := sum(mask.any() for mask in masks)) > 1:
        raise InputError(f"{start} to {end} lies in {found} recordings. Name one as recording=.")
    if not found:
        first, last = data.recordings[0].index[0], data.recordings[-1].index[-1]
        raise InputError(
            f"The series runs from {first} to {last}, and has no step from {start} to {end}."
        )
    return np.concatenate(masks)
