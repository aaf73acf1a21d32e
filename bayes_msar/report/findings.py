"""What a fit says, in plain words."""

import numpy as np
import pandas as pd

from bayes_msar.plot.checks import autocorrelations
from bayes_msar.results.base import Result
from bayes_msar.results.view import View


def short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def when(label: object) -> str:
    if isinstance(label, pd.Timestamp):
        return f"{label.day} {label:%B %Y}" + f", {label:%H:%M}" * (label != label.normalize())
    return str(label) if isinstance(label, pd.Period) else f"step {label}"


def chance(probability: float) -> str:
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def amount(result: Result, value: float) -> str:
    return f"{short(value)} {View(result).data.unit}".strip()


def _stands_out(regime: int, by: dict[int, float], gap: float, low: str, high: str) -> list[str]:
    if max(by.values()) - min(by.values()) < gap:
        return []
    return [low] * bool(by[regime] == min(by.values())) + [high] * bool(
        by[regime] == max(by.values())
    )


def _moves(result: Result) -> list[str]:
    view, lines = View(result), []
    if result.model.moves == "forward" and not view.data.several:
        for k, own in result.change_points().items():
            if own.sum() > 0.01:
                low, high = own.index[np.searchsorted(own.cumsum() / own.sum(), [0.05, 0.95])]
                lines.append(
                    f"Break {k} has a chance of {chance(own.sum())}. Its likeliest time is "
                    f"{when(own.idxmax())}, with a 90% range from {when(low)} to {when(high)}."
                )
    effects = view.uncertain_draws()["transition_exog"] if view.drivers else np.zeros((1, 0, 0, 0))
    low, high = np.quantile(effects, [0.05, 0.95], axis=0)
    for i, j, k in np.argwhere(low * high > 0)[:8]:
        way = "more" if low[i, j, k] > 0 else "less"
        lines.append(f"Higher {view.drivers[k]} makes a move from regime {i} to {j} {way} likely.")
    return lines


def regimes(result: Result) -> list[str]:
    if result.model.regimes == 1:
        return ["The model has a single regime: the series is taken to behave alike throughout."]
    view, probabilities = View(result), result.regime_probabilities()
    block, seen = view.block_name, view.scored().notna().to_numpy()
    weights, errors = view.by_step(probabilities)[seen].to_numpy(), result.residuals()[seen]
    lasting = np.median(view.draws("duration"), axis=0)
    held = [regime for regime, own in enumerate(weights.T) if own.sum() >= 1]
    level = {k: np.average(view.scored()[seen], weights=weights[:, k]) for k in held}
    noise = {k: np.average(errors**2, weights=weights[:, k]) ** 0.5 for k in held}
    lines = [
        "A regime is a stretch in which the series keeps one pattern of level, memory and noise."
    ]
    for regime in range(result.model.regimes):
        if regime not in held:
            lines.append(f"Regime {regime} is hardly ever seen.")
            continue
        words = _stands_out(regime, level, 0.3 * view.scored().std(), "low", "high")
        words += _stands_out(regime, noise, 0.25 * min(noise.values()), "steady", "changeable")
        kind = f"is {' and '.join(words)}. It " * bool(words)
        spell = f" and lasts {short(lasting[regime])} {block}s on average" * (
            result.model.moves != "forward"
        )
        lines.append(
            f"Regime {regime} {kind}holds "
            f"{probabilities[regime].mean():.0%} of {block}s{spell}. Its values average "
            f"{amount(result, level[regime])}, and typically land {amount(result, noise[regime])} "
            "from what the model expects."
        )
    last = probabilities.iloc[-1]
    return [
        *lines,
        *_moves(result),
        f"The last {block} was most likely in regime {last.idxmax()} (chance "
        f"{chance(last.max())}).",
    ]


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
            f"{'or under the detection limit ' * View(result).data.is_censored}"
            f"({values.isna().mean():.0%}). The estimates allow for that uncertainty."
        )
    return lines
