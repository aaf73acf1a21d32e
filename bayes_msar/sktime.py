"""An sktime forecaster. It needs the extra of that name: pip install "bayes-msar[sktime]"."""

from collections.abc import Mapping
from typing import ClassVar, Self, cast

import numpy as np
import pandas as pd

import bayes_msar as bm
from bayes_msar.errors import InputError, settle_seed
from bayes_msar.model.spec import Model
from bayes_msar.results.view import View

try:
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ImportError as error:
    raise ImportError('MSARForecaster needs sktime: pip install "bayes-msar[sktime]".') from error


class MSARForecaster(BaseForecaster):
    """Point, interval and quantile forecasts from a Markov-switching autoregression.

    Args:
        model: A `bm.MSAR` or `bm.HMM`, or "auto" to let `bm.auto` choose one.
        method: For a given model, "mcmc" for `bm.sample` or "em" for `bm.fit`.
        options: Further arguments of that function, such as `{"holidays": "US"}`.
        paths: How many a forecast simulates.
        random_state: The seed of the fit and of its forecasts.

    Attributes:
        result_: The `bm.Posterior` or `bm.Estimate`, with its summary and report.

    Examples:
        >>> import bayes_msar as bm
        >>> from bayes_msar.sktime import MSARForecaster
        >>> from sktime.datasets import load_airline
        >>> model = bm.MSAR(1, 2, period=12, transform="log")
        >>> forecaster = MSARForecaster(model, "em").fit(load_airline())
        >>> forecaster.predict_interval([1, 2, 3]).shape
        (3, 2)
    """

    _tags: ClassVar[dict[str, object]] = {
        "authors": "bayes-msar",
        "maintainers": "bayes-msar",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:random_state": True,
        "capability:update": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        model: Model | str = "auto",
        method: str = "mcmc",
        options: Mapping[str, object] | None = None,
        paths: int = 2000,
        random_state: int | None = 0,
    ) -> None:
        self.model, self.method, self.options = model, method, options
        self.paths, self.random_state = paths, random_state
        super().__init__()

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        if self.method not in ("mcmc", "em")[: 1 if self.model == "auto" else 2]:
            raise InputError('method must be "mcmc", or "em" with a model that is given.')
        self._seed, self._values, self._exog = settle_seed(self.random_state), y, X
        options: dict = {"seed": self._seed, "progress": False, **(self.options or {})}
        self.result_: bm.Result
        if self.model == "auto":
            if fh is not None:
                options.setdefault("horizon", int(min(self._steps(fh).max(), y.count() // 8 or 1)))
            self.result_ = bm.auto(y, X, **options)
        else:
            estimate = bm.fit if self.method == "em" else bm.sample
            self.result_ = estimate(cast(Model, self.model), y, exog=X, **options)
        return self

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        """The model stays as it was chosen. New values take the place of old ones at their time."""
        self._values = y.combine_first(self._values)
        if self._exog is not None and X is not None:
            self._exog = X.combine_first(self._exog)
        result = self.result_
        given: dict = {"exog": self._exog, "fill_exog": (self.options or {}).get("fill_exog")}
        if not update_params:
            self.result_ = result.apply(self._values, **given)
        elif isinstance(result, bm.Posterior):
            self.result_ = result.update(self._values, seed=self._seed, progress=False, **given)
        else:
            self._fit(self._values, self._exog, None)
        return self

    def _steps(self, fh: ForecastingHorizon) -> np.ndarray:
        return fh.to_relative(self.cutoff).to_numpy().astype(int)

    def _forecast(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> bm.Forecast:
        ahead, origin = int(self._steps(fh).max()), self.cutoff[-1]
        if self._exog is None:
            X = None
        elif X is not None:
            # sktime may give only the steps asked for, but a path goes through those between.
            index = ForecastingHorizon(np.arange(1, ahead + 1), freq=fh.freq)
            index = index.to_absolute_index(self.cutoff)
            known = X[self._exog.columns].combine_first(self._exog)
            X = known.reindex(known.index.union(index)).ffill().loc[index, self._exog.columns]
        last = View(self.result_).data.recordings[0].index[-1]
        return self.result_.forecast(
            ahead,
            seed=self._seed,
            paths=self.paths,
            origin=None if origin == last else origin,
            exog=X,
        )

    def _at(self, fh: ForecastingHorizon, table: pd.DataFrame) -> pd.DataFrame:
        return table.iloc[self._steps(fh) - 1].set_axis(fh.to_absolute_index(self.cutoff))

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        return self._at(fh, self._forecast(fh, X).mean).rename(self._values.name)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        table = self._at(fh, self._forecast(fh, X).quantile(list(alpha)))
        return table.set_axis(pd.MultiIndex.from_product([self._get_varnames(), alpha]), axis=1)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Small models, for sktime's own checks."""
        short = {"draws": 20, "warmup": 10, "chains": 1, "thin": 1, "jumps": False}
        return [
            {"model": bm.MSAR(1, 1), "method": "em", "options": {"starts": 1}, "paths": 50},
            {"model": bm.MSAR(1, 0), "options": short, "paths": 50},
        ]
