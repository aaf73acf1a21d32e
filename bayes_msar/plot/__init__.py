"""Pictures of results. Each draws on `ax`, or on a new figure, and returns what it drew on.

Matplotlib is imported only when a picture is drawn. Traces and rank plots come from ArviZ.
For several series, `series=` names the one to draw; by default each gets a panel.
"""

from bayes_msar.plot.air import effect, episodes, normalised, outlook
from bayes_msar.plot.checks import (
    correlogram,
    histogram,
    residual_histogram,
    residual_qq,
    residuals,
)
from bayes_msar.plot.choice import bayes_factors, permutation
from bayes_msar.plot.days import calendar, regime_shares, typical_day
from bayes_msar.plot.impulse import impulse_response
from bayes_msar.plot.moves import change_points, transitions
from bayes_msar.plot.prediction import backtest, backtest_errors, forecast, reliability
from bayes_msar.plot.prior import prior_posterior
from bayes_msar.plot.regimes import fitted, gaps, regime_probabilities, seasonal, series
from bayes_msar.plot.terms import components
from bayes_msar.plot.variance import volatility

__all__ = [
    "backtest",
    "backtest_errors",
    "bayes_factors",
    "calendar",
    "change_points",
    "components",
    "correlogram",
    "effect",
    "episodes",
    "fitted",
    "forecast",
    "gaps",
    "histogram",
    "impulse_response",
    "normalised",
    "outlook",
    "permutation",
    "prior_posterior",
    "regime_probabilities",
    "regime_shares",
    "reliability",
    "residual_histogram",
    "residual_qq",
    "residuals",
    "seasonal",
    "series",
    "transitions",
    "typical_day",
    "volatility",
]
