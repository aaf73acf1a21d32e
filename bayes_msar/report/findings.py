"""What a fit says, in plain words."""

import numpy as np
import pandas as pd

from bayes_msar.plot.checks import autocorrelations
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.text import counted
from bayes_msar.results.view import View


def short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def when(label: object) -> str:
    if isinstance(label, pd.Timestamp):
        return f"{label.day} {label:%B %Y}" + f", {label:%H:%M}" * (label != label.normalize())
    return str(label) if isinstance(label, pd.Period) else f"step {label}"


def _chance(probability: float) -> str:
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def _amount(result: Result, value: float) -> str:
    return f"{short(value)} {View(result).data.unit}".strip()


def regimes(result: Result) -> list[str]:
    if result.model.regimes == 1:
        return ["The model has a single regime: the series is taken to behave alike throughout."]
    view, probabilities = View(result), result.regime_probabilities()
    block, seen = view.block_name, view.scored().notna().to_numpy()
    weights, errors = view.by_step(probabilities)[seen].to_numpy(), result.residuals()[seen]
    lasting = np.median(view.draws("duration"), axis=0)
    lines = []
    for regime, own in enumerate(weights.T):
        if own.sum() < 1:
            lines.append(f"Regime {regime} is hardly ever seen.")
            continue
        mean = np.average(view.scored()[seen], weights=own)
        surprise = np.average(errors**2, weights=own) ** 0.5
        lines.append(
            f"Regime {regime} holds {probabilities[regime].mean():.0%} of {block}s and lasts "
            f"{short(lasting[regime])} {block}s on average. Its values average "
            f"{_amount(result, mean)}, and typically land {_amount(result, surprise)} from what "
            "the model expects."
        )
    last = probabilities.iloc[-1]
    return [
        *lines,
        f"The last {block} was most likely in regime {last.idxmax()} (chance "
        f"{_chance(last.max())}).",
    ]


def outlook(result: Result, forecast: Forecast, threshold: float | None) -> list[str]:
    table = forecast.table()
    peak = table["median"].idxmax()
    lines = [
        f"Over the next {len(table)} steps the forecast is highest at {when(peak)}: about "
        f"{_amount(result, table['median'][peak])}, with a 90% range of "
        f"{short(table['lower'][peak])} to {short(table['upper'][peak])}."
    ]
    if threshold is not None:
        ever = (forecast.paths > threshold).any(axis=1).mean()
        lines.append(
            f"{(result.observed > threshold).sum()} observed values exceed "
            f"{_amount(result, threshold)}. "
            f"The chance of exceeding it at least once in the forecast is {_chance(ever)}."
        )
    return lines


def adequacy(result: Result) -> list[str]:
    scores, values = result.residuals("forecast"), result.observed
    inside = (scores.dropna().abs() < 1.6449).mean()
    lines = [
        f"In this series, {inside:.0%} of values fell inside the model's 90% range one step ahead."
    ]
    memory = np.nan_to_num(autocorrelations(scores, max(result.model.period, 5)))
    if np.abs(memory).max() > max(0.1, 4 / np.sqrt(scores.count())):
        lag = int(np.abs(memory).argmax())
        lines.append(
            f"The errors are still correlated ({memory[lag]:.2f} at lag {lag + 1}), "
            "so the model misses some pattern."
        )
    if (extreme := int((scores.abs() > 3.2905).sum())) > 3 + 0.003 * scores.count():
        lines.append(
            f"{extreme} values were one-in-a-thousand surprises, where {scores.count() / 1000:.0f} "
            "would be expected: sudden changes are more common than the model allows."
        )
    if values.hasnans:
        lines.append(
            f"{values.isna().sum()} of {len(values)} values are missing "
            f"({values.isna().mean():.0%}). The estimates allow for that uncertainty."
        )
    return lines


def skill(backtest: Backtest) -> list[str]:
    scores = backtest.scores
    wins = scores["rmse"] < scores[["persistence_rmse", "seasonal_mean_rmse"]].min(axis=1)

    def listed(chosen: pd.Series) -> str:
        *others, last = scores.index[chosen]
        return (", ".join(map(str, others)) + " or ") * bool(others) + counted(last, "step")

    line = "On later data, the model "
    if wins.any():
        line += f"beat both the last value and the seasonal mean {listed(wins)} ahead"
        return [line + (f", but not {listed(~wins)} ahead." if not wins.all() else ".")]
    return [line + "did not beat the better of the last value and the seasonal mean."]
