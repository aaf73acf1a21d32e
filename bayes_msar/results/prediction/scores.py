"""Scores of a table of forecasts, horizon by horizon."""

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Floats
from bayes_msar.results.prediction.daily import Daily
from bayes_msar.results.prediction.risk import tail_scores


def _errors(forecast: pd.Series, actual: pd.Series, prefix: str = "") -> dict[str, float]:
    miss = forecast - actual
    varied = forecast.nunique() > 1 and actual.nunique() > 1
    return {
        f"{prefix}mae": miss.abs().mean(),
        f"{prefix}rmse": (miss**2).mean() ** 0.5,
        f"{prefix}correlation": forecast.corr(actual) if varied else np.nan,
    }


def _alarms(raised: pd.Series, happened: pd.Series, prefix: str = "") -> dict[str, float]:
    return {
        f"{prefix}hits": (raised & happened).sum(),
        f"{prefix}misses": (~raised & happened).sum(),
        f"{prefix}false_alarms": (raised & ~happened).sum(),
    }


def _skill(score: float, reference: float) -> float:
    return 1 - score / reference if reference > 0 else np.nan


def _score(rows: pd.DataFrame, alarm: float) -> dict[str, float]:
    actual = rows["actual"]
    scores = _errors(rows["mean"], actual)
    scores["crps"] = rows["crps"].mean()
    scores["coverage"] = actual.between(rows["lower"], rows["upper"]).mean()
    scores["count"] = len(rows)
    for baseline in ("persistence", "seasonal_mean"):
        scores |= _errors(rows[baseline], actual, f"{baseline}_")
    scores["climatology_crps"] = rows["climatology_crps"].mean()
    scores["skill"] = _skill(scores["crps"], scores["climatology_crps"])
    if "exceedance" in rows:
        scores["brier"] = ((rows["exceedance"] - rows["exceeded"]) ** 2).mean()
        scores |= _alarms(rows["exceedance"] >= alarm, rows["exceeded"])
        keys = [key for key in ("recording", "day") if key in rows]
        daily = rows.groupby(keys)[["exceedance", "exceeded"]].max()
        scores |= _alarms(daily["exceedance"] >= alarm, daily["exceeded"], "day_")
    return scores


def score_table(
    forecasts: pd.DataFrame, horizons: list[int], alarm: float, tail: float | None, usual: Floats
) -> pd.DataFrame:
    """Only forecasts of observed values count. A day has an alarm if any of its steps has.

    `usual` are the training values.
    """
    seen = forecasts[forecasts["actual"].notna()]
    parts = {horizon: seen[seen["horizon"] == horizon] for horizon in horizons}
    rows = [
        _score(part, alarm) | ({} if tail is None else tail_scores(part, horizon, tail, usual))
        for horizon, part in parts.items()
    ]
    return pd.DataFrame(rows, pd.Index(horizons, name="horizon"))


def peak_scores(peaks: pd.DataFrame, earlier: pd.Series, rule: Daily) -> pd.Series:
    """Over the days with a measured peak. Skill is against the `earlier` peaks' frequency."""
    rows = peaks.dropna(subset=["actual", "median"])
    scores = {"days": len(rows), "mae": (rows["median"] - rows["actual"]).abs().mean()}
    scores["coverage"] = rows["actual"].between(rows["lower"], rows["upper"]).mean()
    if rule.limit is not None:
        chance, happened = rows["exceedance"], rows["exceeded"].astype(float)
        usual = pd.Series(rule.exceeds(earlier.dropna().to_numpy())).mean()
        brier = ((chance - happened) ** 2).mean()
        scores |= {"brier": brier, "brier_skill": _skill(brier, ((usual - happened) ** 2).mean())}
        scores |= {"mean_chance": chance.mean(), "frequency": happened.mean()}
        scores["training_frequency"] = usual
    return pd.Series(scores, name="peak", dtype=float)
