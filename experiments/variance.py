"""A variance that moves: daily returns beside the arch package, and coverage by hour of the day."""

import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import bayes_msar as bm
from experiments.common import Study, is_hourly

HELP = "CSV files with a time and a column y: daily returns in percent, or any hourly series"
GJR = bm.MSAR(1, variance="gjr", noise="student")
MODELS = [
    bm.MSAR(2, noise="student"),
    replace(GJR, variance="garch"),
    GJR,
    replace(GJR, order=1),
    replace(GJR, regimes=2),
]


def simulated_returns(length: int) -> pd.Series:
    """From the two regimes that Ardia and others (2019) fitted to the Swiss Market Index."""
    weights = {"arch": [0.0005, 0.0052], "leverage": [0.2137, 0.1516], "garch": [0.5264, 0.8716]}
    truth = bm.Parameters(
        [[0.9977, 0.0023], [0.0027, 0.9973]], [0, 0], [0.666, 1.235], df=[9.25] * 2, **weights
    )
    return pd.Series(bm.simulate(MODELS[-1], truth, length, seed=1).values)


def peer_score(y: pd.Series, cut: int) -> float:
    from arch import arch_model

    values = y.dropna().to_numpy()
    cut = int(y.iloc[:cut].count())
    model = arch_model(values, o=1, dist="t")
    fitted = model.fit(last_obs=cut, disp="off").params
    sd, df = model.fix(fitted).conditional_volatility[cut:], fitted["nu"]
    return stats.t.logpdf(values[cut:], df, fitted["mu"], sd * np.sqrt(1 - 2 / df)).mean()


def returns(study: Study, y: pd.Series) -> pd.DataFrame:
    """Scored on the last five years, or the last quarter of a simulation; fitted to the rest."""
    cut = int((y.index.year < y.index[-1].year - 4).sum()) if y.name else 3 * len(y) // 4
    rows = {"arch: GJR-GARCH-t": {"log score": peer_score(y, cut)}}
    for model in MODELS[2:3] if study.quick else MODELS:
        began = time.process_time()
        posterior = bm.sample(model, y.iloc[:cut], presample=1, seed=1, cores=1, **study.chains)
        row = {"cpu_s": time.process_time() - began, "converged": posterior.converged}
        evidence = bm.evidence(posterior, "bridge", draws=200 if study.quick else 2000, seed=1)
        row |= {"evidence": evidence.log_marginal_likelihood, "error": evidence.standard_error}
        for tail in (0.01, 0.05):
            scored = posterior.backtest(y.iloc[cut:], [1], tail=tail, paths=4000)
            scores = scored.scores.loc[1, ["breaches", "expected_breaches", "kupiec_p"]]
            row |= {"log score": scored.log_score} | scores.add_suffix(f" {tail:.0%}").to_dict()
        print(model, rows.setdefault(str(model), row), flush=True)
    return pd.DataFrame(rows).T


def by_hour(y: pd.Series, later: pd.Series, chains: dict) -> pd.DataFrame:
    """Over the hours, the least and the most values inside their one-step 90% intervals."""
    rows = {}
    for variance in (None, "seasonal"):
        model = bm.MSAR(2, 2, 24, transform=0.5, variance=variance)
        posterior = bm.sample(model, y, seed=1, **chains)
        for name, result in (("fitted", posterior), ("later", posterior.apply(later))):
            scores = result.residuals("forecast").dropna()
            held = (scores.abs() < stats.norm.ppf(0.95)).groupby(scores.index.hour)
            shares = held.mean()[held.size() >= held.size().max() / 2]
            rows[str(variance), name] = shares.agg(["min", "max"])
    return pd.DataFrame(rows).T


def main() -> None:
    study = Study("variance", __doc__, HELP)
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # the tables say what did not converge
    series = {file.stem: bm.read_series(file, "y") for file in study.files}
    hourly = {name: y for name, y in series.items() if is_hourly(y)}
    daily = {name: y for name, y in series.items() if name not in hourly}
    for name, y in study.chosen(
        daily or {"simulated": simulated_returns(400 if study.quick else 5000)}
    ).items():
        study.table(name, returns(study, y))
    pairs = {name: (y.iloc[: len(y) // 2], y.iloc[len(y) // 2 :]) for name, y in hourly.items()}
    pairs["ozone"] = tuple(
        bm.datasets.ozone(year)[: 300 if study.quick else None] for year in (2023, 2024)
    )
    short = study.chains or {"draws": 200, "warmup": 200, "chains": 2, "thin": 1, "jumps": False}
    for name, (y, later) in study.chosen(pairs).items():
        study.table(f"hours_{name}", by_hour(y, later, short))


if __name__ == "__main__":
    main()
