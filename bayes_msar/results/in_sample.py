"""What every result says of its own series: regimes, gaps, residuals and effects."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri_exp

from bayes_msar import limits
from bayes_msar.errors import InputError, announce, fraction, one_of, random_stream, whole_number
from bayes_msar.model.emissions.vector.simulate import impulse_responses, variance_shares
from bayes_msar.model.parts.declarations import Parameter, Values, count_draws, take, thinned
from bayes_msar.model.parts.inference import DRAWS_BUDGET, Inference, budget_for
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.spec import Model
from bayes_msar.model.transitions.driven import shifted
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.markov.paths import decode
from bayes_msar.results.brief import brief_summary
from bayes_msar.results.effects import tables
from bayes_msar.results.notebook import as_html
from bayes_msar.results.prediction import imputation
from bayes_msar.results.prediction.given import given_drivers
from bayes_msar.results.profiles import regime_table
from bayes_msar.results.storage.arrays import to_dataset
from bayes_msar.results.text import Summary, compose, describe_effects, in_profile, titled
from bayes_msar.series.containers import TableLike

Answer = TypeVar("Answer")


def _plain(value: np.floating | pd.Series) -> float | pd.Series:
    return value if isinstance(value, pd.Series) else float(value)


@dataclass(frozen=True, eq=False, repr=False)
class InSample(ABC):
    """The part of a `Result` that needs no other data."""

    _prepared: Prepared
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    @abstractmethod
    def _stack(self) -> Values:
        """The draws that the methods average over; a single one, if the parameters are known."""

    def summary(self, level: float = 0.9, *, full: bool = False) -> Summary:
        """At most 45 lines: whether to trust the fit, its regimes in your units, and the main
        parameters with intervals at this `level`. `full` has the equation, the prior and them all.
        """
        level = fraction("level", level)
        if full:
            return compose(self._sections(level), self.warnings, self._notes())
        regimes = None if self._is_prior else self._regime_table
        known = (
            regimes,
            getattr(self, "_account", None),
            self._shown(level),
            self._describe_effects(level),
        )
        return brief_summary(
            self._prepared, self._verdict(), (self.warnings, self._notes()), *known, level
        )

    @abstractmethod
    def _verdict(self) -> str:
        """What the result is, and whether to trust it."""

    @abstractmethod
    def _sections(self, level: float) -> list[str]:
        """Of the full summary."""

    def _notes(self) -> Sequence[str]:
        return self.notes

    @property
    def _is_prior(self) -> bool:
        return False

    @cached_property
    def _regime_table(self) -> pd.DataFrame:
        return regime_table(self._prepared, self._stack)

    @abstractmethod
    def estimates(self) -> pd.DataFrame:
        """A row a parameter."""

    def _shown(self, level: float = 0.9) -> pd.DataFrame:
        """The estimates as a summary and a report give them."""
        return self.estimates()

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _remembered(self, name: str, key: object, make: Callable[[], Answer]) -> Answer:
        """The last answer of each name is kept, as reports and loops over origins ask again."""
        answers = vars(self).setdefault("_answers", {})
        if (last := answers.get(name)) is None or last[0] != key:
            answers[name] = last = (key, make())
        return last[1]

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
        prepared = self._prepared
        return pd.DataFrame(table, prepared.block_index, prepared.regime_index, copy=True)

    def transition_probabilities(self, transition_exog: TableLike | None = None) -> pd.DataFrame:
        """The matrix into each scored block: a row a block, a column a (regime, next_regime).

        Args:
            transition_exog: Values of the drivers, such as `{"spread": [-1, 0, 1]}`. The rows are
                then those values.
        """
        prepared, stack = self._prepared, thinned(self._stack, 400)
        if transition_exog is None:
            each = (
                prepared.transitions.matrices(take(stack, k)) for k in range(count_draws(stack))
            )
            mean = np.asarray(sum(each))[prepared.scored_blocks] / count_draws(stack)
            index = prepared.block_index
        else:
            index, drivers = given_drivers(prepared.data, transition_exog)
            mean = np.array([shifted(self._stack, z).mean(axis=0) for z in drivers])
        columns = pd.MultiIndex.from_product(
            [prepared.regime_index] * 2, names=["regime", "next_regime"]
        )
        return pd.DataFrame(mean.reshape(len(mean), -1), index, columns)

    def change_points(self) -> pd.DataFrame:
        """The chance that each break falls at each block. Break k is the first block of regime k.

        A column sums to the chance that the break happened at all.
        """
        if not self._prepared.transitions.forward:
            raise InputError('Change points need a model with moves="forward".')
        reached = self._probabilities[2][:, :0:-1].cumsum(axis=1)[:, ::-1]
        before = np.where(self._prepared.design.first[:, None], 0.0, np.roll(reached, 1, axis=0))
        columns = self._prepared.regime_index[1:].rename("break")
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
        path = self._prepared.regime_index[votes.argmax(axis=1)]
        return pd.Series(path, self._prepared.block_index, name="regime")

    @cached_property
    def _imputing(self) -> Values:
        """The draws that fill gaps. Where gaps follow the forecasts' law, each costs more."""
        observed = self._prepared.design.observed
        if observed.all() or not (self._prepared.regressors.far or self._prepared.has_count_lags):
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
        make = partial(
            imputation.table, self._prepared, self._imputing, fraction("level", level), seed
        )
        return make() if seed is None else self._remembered("imputed", (level, seed), make).copy()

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
        def measure() -> pd.DataFrame:
            draws = (self._stack, self._uncertain(np.random.default_rng(0)))
            return tables.effects(self._prepared, *draws, level)

        return self._remembered("effects", level, measure)

    def _describe_effects(self, level: float = 0.9) -> str:
        """For the summary of a model with a trend, cycles or holidays."""
        shown = self._prepared.data.timeline and not self._is_prior
        return describe_effects(self._effects(level), level) if shown else ""

    def impulse_response(self, steps: int = 12, shocks: str = "cholesky") -> xr.DataArray:
        """How each series of an MSVAR responds to a shock to each, while a regime lasts.

        It is on the model's scale, from step 0, and for a posterior by chain and draw.

        Args:
            shocks: "cholesky" is one sd of a series' noise given that of the columns before it,
                which so cannot respond at once: it depends on their order. "generalised" (Pesaran
                and Shin) takes each series as the first. "unit" adds 1 to one series alone.
        """
        steps = whole_number("steps", steps, 0)
        return self._by_shock("impulse_response", impulse_responses, range(steps + 1), shocks)

    def variance_decomposition(self, steps: int = 12, shocks: str = "cholesky") -> xr.DataArray:
        """The share of each series' forecast error variance that is due to each shock.

        It is for forecasts of 1 to `steps` steps while a regime lasts, and is laid out as
        `impulse_response` is. "generalised" shares (Diebold and Yilmaz) do not depend on the
        order of the columns, and are scaled to sum to 1.
        """
        one_of("shocks", shocks, ("cholesky", "generalised"))
        ahead = range(1, whole_number("steps", steps, 1) + 1)
        return self._by_shock("variance_decomposition", variance_shares, ahead, shocks)

    def _by_shock(
        self, name: str, answer: Callable[[Values, int, str], Floats], steps: range, shocks: str
    ) -> xr.DataArray:
        data = self._prepared.data
        if not (series := list(map(str, data.series))):
            raise InputError("Impulse responses and variance decompositions need a bm.MSVAR.")
        stack, lead = self._every_draw()
        size = len(steps) * stack["covariance"].size
        whole_number("Draws x regimes x steps x series^2", size, 1, limits.STORED_NUMBERS)
        axes = {"step": steps, "response": series, "shock": series}
        parameter = Parameter(name, self.model.regimes, axes=axes, names=data.regime_names)
        return to_dataset([parameter], {name: answer(stack, steps[-1], shocks)}, lead)[name]

    def _every_draw(self) -> tuple[Values, tuple[int, ...]]:
        """All draws, and their number of chains and draws if they have any."""
        return self._stack, ()

    def _uncertain(self, rng: np.random.Generator) -> Values:
        """Draws that carry the parameters' uncertainty, if there is any."""
        return self._stack
