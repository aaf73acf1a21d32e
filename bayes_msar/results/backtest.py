"""Out-of-sample forecasts and their scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_msar.air.standards import Standard
from bayes_msar.model.prepare import Prepared
from bayes_msar.results.notebook import as_html
from bayes_msar.results.prediction.backtest import Fits, Scoring, rolling_forecasts, stacked
from bayes_msar.results.prediction.daily import StandardDay
from bayes_msar.results.prediction.scores import peak_scores, score_table
from bayes_msar.series.several import Name, PerSeries, series_number

MAIN_SCORES = ["crps", "climatology_crps", "skill", "mae", "rmse", "coverage"]
TAIL_SCORES = ["breaches", "expected_breaches", "kupiec_p", "christoffersen_p", "shortfall_score"]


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
        regime_probabilities: A row an origin, given the values up to it. With `refit`, the
            parameters have seen nothing later either, so these are real-time probabilities.
        below: Whether an exceedance is a value under the threshold, and a day's peak its lowest.
        tail: The chance of the lower tail whose value at risk and shortfall were scored, if any.
        log_score: The mean log density of a step given those before it; higher is better. Of
            several series it is joint. For one, `scores` has it too, at a horizon of 1.
        standard: The one whose daily values are the `peaks`, if any.

    With several series, each table has rows for each, and `backtest[name]` is one of them alone.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    threshold: PerSeries[float | None]
    unit: str
    window: int | None = None
    peaks: pd.DataFrame | None = None
    peak_scores: pd.Series | pd.DataFrame | None = None
    level: float = 0.9
    _series: Mapping[Name, "Backtest"] = field(default_factory=dict)
    regime_probabilities: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    below: bool = field(default=False, kw_only=True)
    tail: float | None = field(default=None, kw_only=True)
    log_score: float = field(default=np.nan, kw_only=True)
    standard: Standard | None = field(default=None, kw_only=True)

    def __getitem__(self, name: Name) -> "Backtest":
        return list(self._series.values())[series_number(name, list(self._series))]

    def _peak_table(self) -> dict[str, pd.DataFrame]:
        if self.peak_scores is None:
            return {}
        table = self.peak_scores if self._series else self.peak_scores.to_frame().T
        return {describe_peaks(self): table}

    def __repr__(self) -> str:
        tables = {"": self.scores} | self._peak_table()
        shown = (
            f"{name}\n{table.to_string(float_format='{:.4g}'.format)}"
            for name, table in tables.items()
        )
        return "\n\n".join(shown).lstrip("\n")

    def _repr_html_(self) -> str:
        main = self.scores.filter([*MAIN_SCORES, "log_score", "brier", *TAIL_SCORES, "count"])
        return as_html(f"Backtest of {self.unit}", {"Scores by horizon": main} | self._peak_table())


def describe_peaks(scored: Backtest) -> str:
    if scored.standard:
        return f"The next day's value under {scored.standard.name}"
    return f"The next day's {'lowest' if scored.below else 'highest'} {scored.window}-step mean"


def run_backtest(
    trained: Prepared,
    new: Prepared,
    fits: Sequence[Fits],
    each: Sequence[Scoring],
    alarm: float,
    rng: np.random.Generator,
) -> Backtest:
    parts, rolled = {}, rolling_forecasts(trained, new, fits, each, rng)
    for k, table in enumerate(rolled.forecasts):
        peaks = rolled.peaks[k] if rolled.peaks else None
        marginal, options, of_peaks = new.marginals[k], each[k], None
        if rule := options.daily:
            earlier = [rule.measured(part.marginals[k]) for part in trained.each_recording()]
            of_peaks = peak_scores(peaks, pd.concat(earlier), rule)
        usual = trained.marginals[k].seen
        usual = usual if options.user_scale else marginal.transform.forward(usual)
        scores = score_table(table, options.horizons.tolist(), alarm, options.tail, usual)
        if 1 in scores.index and not new.data.series:
            scores["log_score"] = pd.Series({1: rolled.log_score})
        unit = marginal.data.label(None if options.user_scale else marginal.transform.name)
        standard = rule.rule.standard if isinstance(rule, StandardDay) else None
        rest = (unit, getattr(standard or rule, "window", None), peaks, of_peaks, options.level)
        parts[new.data.names[k]] = Backtest(
            scores,
            table,
            options.threshold,
            *rest,
            regime_probabilities=rolled.regimes,
            below=options.below,
            tail=options.tail,
            log_score=rolled.log_score,
            standard=standard,
        )
    first = parts[new.data.names[0]]
    if not new.data.series:
        return first

    def of_all(name: str) -> dict[Name, pd.DataFrame]:
        return {series: getattr(part, name) for series, part in parts.items()}

    thresholds = {name: level for name, level in of_all("threshold").items() if level is not None}
    joint = replace(first, threshold=thresholds or None, unit=new.data.label(), _series=parts)
    joint = replace(
        joint,
        scores=pd.concat(of_all("scores"), names=["series"]),
        forecasts=stacked(of_all("forecasts"), "series"),
    )
    if first.window is None:
        return joint
    of_peaks = pd.DataFrame(of_all("peak_scores")).T.rename_axis("series")
    return replace(joint, peaks=stacked(of_all("peaks"), "series"), peak_scores=of_peaks)
