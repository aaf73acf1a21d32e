"""Out-of-sample forecasts and their scores."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Out-of-sample forecasts and their scores.

    Attributes:
        scores: A row a horizon.
        forecasts: A row for each origin and horizon.
        threshold: The value whose exceedances were scored, if any.
        unit: What the errors are measured in.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    threshold: float | None
    unit: str

    def __repr__(self) -> str:
        return self.scores.to_string(float_format="{:.4g}".format)
