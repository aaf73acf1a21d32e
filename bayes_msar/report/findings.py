"""What a fit says, in plain words."""

import numpy as np
import pandas as pd

from bayes_msar.plot.checks import autocorrelations
from bayes_msar.results.base import Result
from bayes_msar.results.text import short
from bayes_msar.results.view import View


def when(label: object) -> str:
    if isinstance(label, pd.Timestamp):
        return f"{label.day} {label:%B %Y}" + f", {label:%H:%M}" * (label != label.normalize())
    return str(label) if isinstance(label, pd.Period) else f"step {label}"


def chance(probability: float) -> str:
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def amount(view: View, value: float) -> str:
    return f"{short(value)} {view.data.unit}".strip()


def _stands_out(regime: int, by: dict[int, float], gap: float, low: str, high: str) -> list[str]:
    if max(by.values()) - min(by.values()) < gap:
        return []
    return [low] * bool(by[regime] == min(by.values())) + [high] * bool(
        by[regime] == max(by.values())
    )


def _moves(result: Result) -> list[str]:
    view, lines = View(result), []
    if result.model.moves == "forward" and not view.data.several:
        for k, chances in result.change_points().items():
            if chances.sum() > 0.01:
                low, high = chances.index[
                    np.searchsorted(chances.cumsum() / chances.sum(), [0.05, 0.95])
                ]
                lines.append(
                    f"Break {'into ' * isinstance(k, str)}{k} has a chance of "
                    f"{chance(chances.sum())}. Its likeliest time is "
                    f"{when(chances.idxmax())}, with a 90% range from {when(low)} to {when(high)}."
                )
    effects = view.uncertain_draws()["transition_exog"] if view.drivers else np.zeros((1, 0, 0, 0))
    low, high = np.quantile(effects, [0.05, 0.95], axis=0)
    for i, j, k in np.argwhere(low * high > 0)[:8]:
        way = "more" if low[i, j, k] > 0 else "less"
        move = f"from regime {view.regimes[i]} to {view.regimes[j]}"
        lines.append(f"Higher {view.drivers[k]} makes a move {move} {way} likely.")
    return lines


def effects(result: Result) -> list[str]:
    lines = []
    for label, row in View(result).effects().iterrows():
        name, series = label if isinstance(label, tuple) else (label, None)
        when = (
            "at_once" if row["of"] == "a holiday" or np.isnan(row["long_run_mean"]) else "long_run"
        )
        mean, low, high = (short(row[f"{when}_{part}"]) for part in ("mean", "lower", "upper"))
        unit = row["unit"] if row["unit"].startswith("%") else f" {row['unit']}".rstrip()
        size = f"{mean}{unit}" + f" (90% range {low} to {high})" * (low != high)
        sentence = {
            "trough to peak": f"The {name.split()[0]} cycle spans {size} from trough to peak.",
            "a holiday": f"A holiday changes each of its steps by {size}, before the lags.",
            "one unit": f"One unit more of {name} changes the level by {size}.",
        }.get(row["of"], f"The trend is {size} {row['of']}.")
        if when == "long_run" or row["of"] == "a holiday":
            lines.append(f"{series}: " * (series is not None) + sentence)
    return lines


def of_series(view: View, lines: list[str]) -> list[str]:
    """With the series' name in front, if there are several."""
    return [f"{view.data.name}: " * bool(view.names) + line for line in lines]


def _character(view: View, regime: int) -> str:
    """What stands out in one series, and its figures; empty for a regime with no values."""
    table = view.regime_table().reset_index().dropna(subset="level")
    if regime not in table.index:
        return ""
    level, change = table["level"].to_dict(), table["change"].fillna(0).to_dict()
    words = _stands_out(regime, level, 0.3 * view.scored().std(), "low", "high")
    words += _stands_out(regime, change, 0.25 * min(change.values()), "steady", "changeable")
    kind = f"is {' and '.join(words)}: it " * bool(words)
    return (
        f"{kind}averages {amount(view, level[regime])}, and "
        f"moves by about {amount(view, change[regime])} from one {view.step_name} to the next"
    )


def regimes(result: Result) -> list[str]:
    if result.model.regimes == 1:
        return ["The model has a single regime: the series is taken to behave alike throughout."]
    whole, last = View(result), result.regime_probabilities().iloc[-1]
    block, lines = whole.block_name, []
    for k, row in enumerate(whole.regime_table().itertuples()):
        title = f"Regime {whole.regimes[k]}"
        held = {view.series: found for view in whole.each() if (found := _character(view, k))}
        time = f"holds {row.share:.0%} of {block}s"
        time += f", for {short(row.stay, 2)} {block}s at a time" * (result.model.moves != "forward")
        if not held:
            lines.append(f"{title} is hardly ever seen.")
        elif whole.names:
            lines.append(
                " ".join([f"{title} {time}.", *(f"{name} {x}." for name, x in held.items())])
            )
        else:
            lines.append(f"{title} {held[None]}. It {time}.")
    return [
        "A regime is a stretch in which the series keeps one pattern of level, memory and noise.",
        *lines,
        *_moves(result),
        f"The last {block} was most likely in regime {last.idxmax()} "
        f"(chance {chance(last.max())}).",
    ]


def adequacy(view: View) -> list[str]:
    result = view.result
    scores, values = view.for_series(result.residuals("forecast")), view.for_series(result.observed)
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
            f"{'or under the detection limit ' * view.data.is_censored}"
            f"({values.isna().mean():.0%}). The estimates allow for that uncertainty."
        )
    return of_series(view, lines)
