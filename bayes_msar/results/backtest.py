"""Out-of-sample forecasts and their scores."""

from dataclasses import dataclass

import pandas as pd

from bayes_msar.results.notebook import as_html

MAIN_SCORES = ["crps", "climatology_crps", "skill", "mae", "rmse", "coverage"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Out-of-sample forecasts and their scores.

    Attributes:
        scores: A row a horizon.
        forecasts: A row for each origin and horizon.
        threshold: The value whose exceedances were scored, if any.
        unit: What the errors are measured in.
        window: The length of the running mean whose daily peak was scored, if any.
        peaks: With a window, a row for each day's peak as forecast at the end of the day before.
        peak_scores: Their scores. Brier skill is against the training series' frequency.
        level: The coverage that the intervals aim at.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    threshold: float | None
    unit: str
    window: int | None = None
    peaks: pd.DataFrame | None = None
    peak_scores: pd.Series | None = None
    level: float = 0.9

    def _peak_table(self) -> dict[str, pd.DataFrame]:
        if self.peak_scores is None:
            return {}
        return {f"The next day's highest {self.window}-step mean": self.peak_scores.to_frame().T}

    def __repr__(self) -> str:
        tables = {"": self.scores} | self._peak_table()
        shown = (
            f"{name}\n{own.to_string(float_format='{:.4g}'.format)}" for name, own in tables.items()
        )
        return "\n\n".join(shown).lstrip("\n")

    def _repr_html_(self) -> str:
        main = self.scores.filter([*MAIN_SCORES, "brier", "count"])
        return as_html(f"Backtest of {self.unit}", {"Scores by horizon": main} | self._peak_table())
