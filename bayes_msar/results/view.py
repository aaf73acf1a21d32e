"""What pictures, the report and the command may know of a result, beyond its public methods."""

from collections.abc import Hashable
from typing import TypeVar, Unpack, cast

import numpy as np
import pandas as pd

from bayes_msar.air.standards import Rule, Standard
from bayes_msar.model.emissions.vector.simulate import impulse_responses
from bayes_msar.model.labels import check_constraint, ordering_key
from bayes_msar.model.parts.declarations import Values, thinned
from bayes_msar.model.parts.stated import by_column
from bayes_msar.model.transitions.driven import DrivenTransitions, shifted
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.results import text
from bayes_msar.results.account import Account
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.effects.normalised import can_normalise
from bayes_msar.results.effects.tables import units
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.posterior import Posterior, draw_prior
from bayes_msar.results.prediction.horizon import days
from bayes_msar.series.containers import Recordings
from bayes_msar.series.data import Companions
from bayes_msar.series.design import block_of_step
from bayes_msar.series.levels import as_given
from bayes_msar.series.several import Name, PerSeries, series_number, thresholds_for

Answer = TypeVar("Answer")


class View:
    """Of a result as a whole or, given its name, of one of its several series."""

    def __init__(self, result: Result | Forecast, series: Name | None = None) -> None:
        self._result, self._prepared, self.series = result, result._prepared, series
        self.result, self.names = cast(Result, result), self._prepared.data.series
        self._number = (
            getattr(result, "_number", None)
            if series is None
            else series_number(series, self.names)
        )
        self._marginal = (
            self._prepared if self._number is None else self._prepared.marginals[self._number]
        )
        self.data, self.transform = self._marginal.data, self._marginal.transform
        self.clock = self.data.recordings[0].clock
        self.parameters = {parameter.name: parameter for parameter in self._prepared.parameters}
        self.account: Account | None = getattr(result, "_account", None)
        self.drivers = self._prepared.transitions.drivers
        self.allowed = self._prepared.transitions.allowed
        self.has_count_lags = self._prepared.has_count_lags
        self.regimes = self._prepared.regime_index
        self.can_normalise = can_normalise(self._prepared)
        self.step_name = text.span_name(self.clock, 1)
        self.block_name = text.block_name(self._prepared)

    def regime(self, number: int) -> str:
        """As a legend or a sentence begins with it."""
        return self.regimes[number] if self.data.regime_names else f"Regime {number}"

    def prior_draws(self, count: int) -> Values:
        return draw_prior(self._prepared, cast(Posterior, self.result).prior, 1, count, 0)._draws

    def scalar_parameters(self) -> list[str]:
        """Those with one number for each regime of this series."""
        return [
            name
            for name, part in self.parameters.items()
            if part.listed and not part.idle and (name == "duration" or not part.derived)
            if all(len(labels) == 1 or axis == "series" for axis, labels in part.axes.items())
        ]

    def scalar(self, draws: Floats) -> Floats:
        """(draws, regimes), of such a parameter."""
        table = by_column(draws)
        return table[..., min(self._number or 0, table.shape[2] - 1)]

    def each(self) -> list["View"]:
        """A view of each series."""
        return [View(self._result, name) for name in self.names] or [self]

    def for_series(self, answer: Answer) -> Answer:
        """This series' part of a table, a forecast or a backtest."""
        if self._number is None:
            return answer
        if "series" in getattr(getattr(answer, "index", None), "names", ()):
            rows = cast(pd.DataFrame, answer)
            return rows[
                rows.index.get_level_values("series") == self.names[self._number]
            ].droplevel("series")
        return cast(pd.DataFrame, answer)[self.names[self._number]]

    def daily(
        self,
        forecast: Forecast,
        window: int | None,
        level: float,
        threshold: float | None,
        below: bool = False,
    ) -> tuple[pd.DataFrame, list[str]]:
        """One series' forecast, a row a day; and what to say of the days that are not complete."""
        parts = [] if window is None else [forecast._peak(window, level, below)]
        parts += (
            [] if threshold is None else [forecast._exceedance(threshold, "day", window, below)]
        )
        table = pd.concat(parts, axis=1)
        table["complete"] = ~table.index.isin(list(forecast._partial_days(window)))
        return table, forecast._describe_partial(window)

    def rule(self, standard: str | Standard) -> Rule:
        return Rule(standard, self.result._data_of(self.series))

    def effect(
        self, start: Hashable, end: Hashable, level: float, recording: int | None
    ) -> tuple[pd.Series, pd.DataFrame]:
        """The answer, and the window's imputations with a column a draw."""
        return self.result._effect(start, end, level, True, 0, recording, self.series)[:2]

    def regime_table(self) -> pd.DataFrame:
        """This series' level, spread, change, share and stay, a row a regime."""
        return self.result._regime_table.xs(self._prepared.data.names[self._number or 0])

    def seasons(self) -> tuple[Integers, int]:
        """Each scored step's, and how many there are: of the period, or else of the day."""
        prepared, period = self._prepared, self._prepared.model.period
        if period > 1 or (period := max(int(self.clock.steps_a_day), 1)) == 1:
            return prepared.steps.season, period
        return self.clock.ticks(prepared.index.get_level_values(-1), period) % period, period

    def last_day(self) -> Hashable:
        return days(self._marginal, self.data.recordings[-1].index[-1:])[0]

    def going_on(
        self, new_y: Recordings, fill_exog: str | None, **given: Unpack[Companions]
    ) -> tuple[Result, bool]:
        """The result on later data, after any that they follow; and whether they follow any."""
        prepared, starts = self.result._going_on(self.result._gather(new_y, fill_exog, **given))
        return self.result._on(prepared), any(starts)

    def given_columns(self, companion: str) -> tuple[str, ...]:
        """As the user named them, with one for all the levels of a categorical."""
        return as_given(self.data.columns.get(companion, ()), self.data.levels)

    def threshold(self, given: PerSeries[float | None]) -> float | None:
        return thresholds_for(given, self._prepared.data.names)[self._number or 0]

    def label(self, on_model_scale: bool = False) -> str:
        return self.data.label(self.transform.name if on_model_scale else None)

    def scored(self) -> pd.Series:
        """The steps after the presample, with NaN where the value is missing."""
        return pd.Series(self._marginal.values, self._prepared.index)

    def by_step(self, table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        """A table with a row a block, repeated for each of its steps."""
        rows = block_of_step(self._prepared.steps.edges)
        return table.iloc[rows].set_axis(self._prepared.index)

    def along_series(self, values: Floats) -> Floats:
        """This series' part of an array whose last axis runs over them."""
        return self._prepared.unstack(values)[self._number or 0]

    def draws(self, name: str) -> Floats:
        """A parameter's values, with a first axis of one or many draws."""
        return self.result._stack[name]

    def impulse_responses(self, steps: int, shocks: str) -> tuple[Floats, Floats]:
        """(regimes, steps + 1, response, shock): their median, and their draws."""
        self.result.impulse_response(0, shocks)  # refuses what has none
        central, draws = (
            impulse_responses(thinned(stack, 400), steps, shocks)
            for stack in (self.result._stack, self.uncertain_draws())
        )
        return np.median(central, axis=0), draws

    def uncertain_draws(self) -> Values:
        """A posterior's, or those of an estimate's asymptotic law."""
        return self.result._uncertain(np.random.default_rng(0))

    def moving_chances(self, driver: str) -> tuple[Floats, Floats, Floats]:
        """Values of one driver; the matrix at each, the others at their means; and its draws."""
        transitions = cast(DrivenTransitions, self._prepared.transitions)
        k, points = transitions.drivers.index(driver), np.tile(transitions.center, (60, 1))
        points[:, k] = np.linspace(
            transitions.values[:, k].min(), transitions.values[:, k].max(), len(points)
        )
        stacks = (thinned(values, 1000) for values in (self.result._stack, self.uncertain_draws()))
        central, draws = (np.array([shifted(stack, z) for z in points]) for stack in stacks)
        return points[:, k], central.mean(axis=1), draws

    def profiles(self) -> Floats:
        """Draws of the seasonal effects, with those of the harmonics at their columns' means."""
        uncertain = self._prepared.regressors.harmonics
        stack = self.uncertain_draws() if uncertain else self.result._stack
        return self.along_series(text.profiles(self._prepared, stack))

    def components(self) -> tuple[pd.DataFrame, str]:
        """This series', and their unit."""
        table = self.result._components
        if self.names:
            table = table.xs(self.names[self._number or 0], axis=1, level="series")
        return table, units(self._prepared)[self._number or 0]

    def effects(self) -> pd.DataFrame:
        """Of all series, without the warning that a NaN brings."""
        return self.result._effects()

    def cycle_lengths(self) -> dict[str, float]:
        """In steps, by the name of the component."""
        terms = self._prepared.regressors
        return {"seasonal": terms.period} | {c.name: c.length for c in terms.deterministic.cycles}

    def ordering_key(self, by: str, draws: int) -> Floats:
        stack = thinned(self.result._stack, draws)
        return ordering_key(self._prepared, stack, check_constraint(self._prepared, by))

    def estimates(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """As a summary gives them: single numbers, and the seasonal profiles."""
        table = self.result._shown()
        profile = text.in_profile(self.parameters.values(), table)
        return text.titled(self.parameters.values(), table[~profile]), table[profile]


def series_of(subject: object) -> tuple[Name, ...]:
    """The names of several series in a result, a forecast or a backtest; none for a single one."""
    if isinstance(subject, Result):
        return subject._prepared.data.series
    if isinstance(subject, Backtest):
        return tuple(subject._series)
    return subject._names if isinstance(subject, Forecast) else ()
