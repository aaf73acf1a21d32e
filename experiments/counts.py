"""Weekly counts with lags and a season: forecasts, the outbreak regime, and hidden weeks."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments.common import Study

HELP = "CSV files with a time and a column y of weekly counts"
OUTBREAKS = bm.HMM(2, "negative_binomial", order=2, cycles={"year": 2})
MODELS = [
    replace(OUTBREAKS, regimes=1, cycles=()),
    replace(OUTBREAKS, regimes=1, cycles="year"),
    replace(OUTBREAKS, cycles="year"),
    replace(OUTBREAKS, cycles="year", switching=["mean", "size"]),
]


def simulated_weeks(length: int, seed: int = 1) -> pd.Series:
    waves = {"cycles": [[0.4, 0.7, 0, 0.1]] * 2, "ar_cycles": [[0.1, 0.15, 0, 0]] * 2}
    emission, ar = {"mean": [4, 8], "size": [10, 6]}, [[0.3, 0.1], [0.9, 0.2]]
    truth = bm.HMMParameters([[0.96, 0.04], [0.15, 0.85]], emission, ar=ar, **waves)
    index = pd.date_range("2000-01-03", periods=length, freq="W-MON")
    return pd.Series(bm.simulate(OUTBREAKS, truth, length, seed=seed, index=index).values, index)


def hidden_weeks(posterior: bm.Result, y: pd.Series, rounds: int) -> dict[str, float]:
    """How often 90% intervals hold hidden counts, by the gap's length."""
    held = {}
    for length in (1, 4):
        inside = []
        for shift in range(rounds):
            hidden = ((np.arange(len(y)) + 5 * shift) % 23 < length) & (np.arange(len(y)) > 8)
            table = posterior.apply(y.mask(hidden)).impute().join(y.rename("y")).dropna()
            inside += list(table["y"].between(table["lower"], table["upper"]))
        held[f"held in gaps of {length}"] = np.mean(inside)
    return held


def draw_outbreaks(result: bm.Result) -> None:
    _, (top, bottom) = plt.subplots(2, figsize=(11, 5), sharex=True, layout="constrained")
    top.semilogy(result.observed + 1, color="black", linewidth=0.8)
    chance = result.regime_probabilities("filtered")[1]
    bottom.fill_between(chance.index, chance, step="mid")
    top.set_ylabel("cases + 1")
    bottom.set_ylabel("filtered chance of an outbreak")


def main() -> None:
    study = Study("counts", __doc__, HELP)
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # the table says what did not converge
    series = {file.stem: bm.read_series(file, "y") for file in study.files}
    for name, y in (series or {"simulated": simulated_weeks(200 if study.quick else 1000)}).items():
        cut, rows = len(y) - min(156, len(y) // 3), {}
        for model in MODELS[2:3] if study.quick else MODELS:
            posterior = bm.sample(model, y.iloc[:cut], seed=1, time_limit=120, **study.chains)
            scores = posterior.backtest(y.iloc[cut - 1 :], [1, 2, 3, 4]).scores.mean()
            row = {"converged": posterior.converged, **scores[["crps", "coverage"]]}
            row["evidence"] = bm.evidence(posterior, seed=1, draws=1000).log_marginal_likelihood
            rows[str(model)] = row | hidden_weeks(posterior, y, 1 if study.quick else 4)
            if model == MODELS[2]:
                draw_outbreaks(posterior.apply(y))
                study.figure(f"{name}_outbreaks")
        study.table(name, pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
