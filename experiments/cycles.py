"""Cycles, trends and far lags: forecasts, two-week gaps, replicates, and a known trend."""

import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayes_msar as bm
from experiments import gaps
from experiments.common import Study, is_hourly

HELP = "CSV files with a time and a column y; one whose name is in MODELS is also forecast"
HOURLY = {"memory": (3, 24, 168), "lags": (24, 25), "seasonal_memory": {24: 7, 168: 4}}
HOURLY |= {"cycles": "week"}
NOISE_SWITCHES = {"harmonics": 2, "switching": ("intercept", "sigma")}
MODELS = {
    "load": bm.MSAR(2, 2, 24, transform="log", holidays="AU-VIC", **HOURLY, **NOISE_SWITCHES),
    "traffic": bm.MSAR(2, 2, 24, transform="sqrt", holidays="US-DC", **HOURLY),
    "price": bm.MSAR(2, 2, 24, **HOURLY),
    "seasonal": bm.MSAR(1, 2, 12, transform="log", trend="linear", lags=(12, 13)),
}
LEVELS = np.arange(1, 20) / 20


def forecast_loss(model: bm.MSAR, y: pd.Series) -> dict[str, float]:
    """Twice the pinball loss at 19 levels, over a period ahead from some 120 origins."""
    horizon, test, train = (24, 2880, 8784) if model.period == 24 else (12, 84, 480)
    test = min(test, len(y) // 3)
    y, stride = y.iloc[-(test + train) :], -(-(test - horizon) // 120)
    while horizon == 24 and np.gcd(stride, 168) > 1:  # so that origins meet every hour of the week
        stride += 1
    posterior = bm.sample(model, y.iloc[:-test], seed=1)
    whole, origins = posterior.apply(y), np.arange(len(y) - test - 1, len(y) - horizon, stride)
    paths = [whole.forecast(horizon, origin=y.index[k], paths=1000, seed=1).paths for k in origins]
    actual = y.to_numpy()[origins[:, None] + np.arange(1, horizon + 1)]
    errors = (actual - np.quantile(paths, LEVELS, axis=1))[:, ~np.isnan(actual)].T
    return {
        "loss": 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(),
        "coverage": ((errors[:, 0] >= 0) & (errors[:, -1] <= 0)).mean(),
        "converged": posterior.converged,
    }


def long_gaps(series: dict[str, pd.Series], turns: int) -> pd.DataFrame:
    """As in the experiment `gaps`, with one regime."""
    rows = []
    for name, y in series.items():
        model = bm.MSAR(1, 2, 24, transform=0.5, harmonics=2, **HOURLY)
        model = replace(model, cycles=("week", "year") if len(y) > 8000 else "week")
        for turn in range(turns):
            rows += [{"series": name} | row for row in gaps.score(model, y[-gaps.YEAR :], turn)]
    table = pd.DataFrame(rows)
    long = table[table["hours"] == 336]
    parts = [table.groupby("hours"), long.groupby("series")]
    return pd.concat(
        [part[["values held", "mean held"]].mean().assign(gaps=part.size()) for part in parts]
    )


def replicated_calendar(study: Study, name: str, y: pd.Series, regimes: int) -> dict[str, float]:
    """How the replicates' means by month and by weekday follow the observed ones."""
    cycles = ("week", "year") if len(y) > 8000 else "week"
    model = bm.MSAR(regimes, 2, 24, transform=0.5, memory=(3, 24), cycles=cycles)
    replicates = bm.sample(model, y, **gaps.FIT).replicate(99, seed=1).mask(y.isna(), axis=0)
    row, panels = {}, plt.subplots(1, 2, figsize=(9, 3), layout="constrained")[1]
    y = y.reindex(replicates.index)
    calendar = {"month": y.index.month, "weekday": y.index.day_of_week}
    for (by, groups), panel in zip(calendar.items(), panels, strict=True):
        observed, drawn = y.groupby(groups).mean(), replicates.groupby(groups).mean()
        low, high = drawn.quantile([0.05, 0.95], axis=1).to_numpy()
        row[f"{by}s held"] = observed.between(low, high).mean()
        row[f"{by}s' correlation"] = observed.corr(drawn.mean(axis=1))
        panel.fill_between(observed.index, low, high, alpha=0.3)
        panel.plot(observed, "k.-")
        panel.set(xlabel=by, ylabel=name)
    study.figure(f"replicates_{name}_{regimes}")
    return row | {"level": replicates.mean(axis=None) / y.mean()}


def known_trend(trials: int) -> pd.DataFrame:
    """Three years of days: a slope of 0.7 a year, a weekly cycle, and AR noise in two regimes."""
    days, rows = pd.date_range("2020-01-01", periods=1096), []
    model = bm.MSAR(2, 1, cycles=("week", "year"), trend="linear", switching="sigma")
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        rough = np.cumsum(rng.random(len(days)) < 0.03) % 2
        noise = lfilter([1], [1, -0.7], rng.normal(0, 1 + rough))
        y = pd.Series(0.7 * np.arange(len(days)) / 365.2425 + (days.day_of_week > 4) + noise, days)
        settings = {"draws": 400, "warmup": 50, "chains": 1, "thin": 1, "jumps": False}
        for kind, fit in (
            ("sample", bm.sample(model, y, seed=seed, **settings)),
            ("fit", bm.fit(model, y, starts=1)),
        ):
            row = fit.effects().loc["trend"]
            held = row["long_run_lower"] < 0.7 < row["long_run_upper"]
            rows.append({"by": kind, "held": held, "mean": row["long_run_mean"]})
    return pd.DataFrame(rows).groupby("by").mean()


def read(file: Path) -> pd.Series:
    return pd.read_csv(file, index_col=0, parse_dates=True)["y"].astype(float)


def main() -> None:
    study = Study("cycles", __doc__, HELP)
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # most chains are short on purpose
    series = {file.stem: read(file) for file in study.files}
    hourly = {name: y for name, y in series.items() if is_hourly(y)}
    hourly = hourly or {"detroit": bm.datasets.no2(2023)[: 1000 if study.quick else None]}
    named = {name: y for name, y in series.items() if name in MODELS}
    studies = {
        "forecasts": lambda: (
            pd.DataFrame({k: forecast_loss(MODELS[k], y) for k, y in named.items()}).T
        ),
        "gaps": lambda: long_gaps(hourly, 1 if study.quick else len(gaps.LENGTHS)),
        "replicates": lambda: (
            pd.DataFrame(
                {
                    (k, regimes): replicated_calendar(study, k, y[-2 * gaps.YEAR :], regimes)
                    for k, y in hourly.items()
                    for regimes in (1, 2)
                }
            ).T
        ),
        "trend": lambda: known_trend(2 if study.quick else 200),
    }
    for name, run in study.chosen(studies).items():
        study.table(name, run())


if __name__ == "__main__":
    main()
