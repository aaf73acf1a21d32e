"""What is forecast, and how well such forecasts did, in plain words."""

import pandas as pd

from bayes_msar.report.findings import amount, chance, when
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.prediction.marginals import exceeds
from bayes_msar.results.text import counted, short
from bayes_msar.results.view import View


def _steps(view: View, count: int) -> str:
    size, name = str(view.clock).split(" ", 1)
    return counted(count, name if size == "1" and name != "row" else "step")


def _peak(view: View, window: int, below: bool) -> str:
    what = "value" if window == 1 else f"mean over {_steps(view, window)}"
    return f"{'lowest' if below else 'highest'} {what}"


def _passing(view: View, threshold: float, below: bool) -> str:
    return f"{'falling below' if below else 'passing'} {amount(view, threshold)}"


def _range(view: View, row: pd.Series) -> str:
    return (
        f"about {amount(view, row['median'])}, with a 90% range of {short(row['lower'])} to "
        f"{short(row['upper'])}"
    )


def _tomorrow(
    view: View, forecast: Forecast, threshold: float | None, window: int, below: bool
) -> pd.Series | None:
    """The day after the last one of the series, if it has many steps and all are forecast."""
    if view.clock.steps_a_day <= 1:
        return None
    table = view.daily(forecast, window, 0.9, threshold, below)[0]
    later = table[table["complete"] & (table.index > view.last_day())]
    return later.iloc[0] if len(later) else None


def ahead(
    view: View, forecast: Forecast, threshold: float | None, window: int, below: bool
) -> list[str]:
    if (day := _tomorrow(view, forecast, threshold, window, below)) is not None:
        line = (
            f"On the next day, {when(day.name)}, the {_peak(view, window, below)} should be "
            f"{_range(view, day)}."
        )
        passing, ever = day.get("exceedance"), ""
    else:
        table = forecast.table()
        peak, ever = (table["median"] * (-1 if below else 1)).idxmax(), " at least once"
        line = (
            f"Over the next {_steps(view, len(table))} the forecast is "
            f"{'lowest' if below else 'highest'} at {when(peak)}: {_range(view, table.loc[peak])}."
        )
        passing = (
            None
            if threshold is None
            else exceeds(forecast.paths, threshold, below).any(axis=1).mean()
        )
    if threshold is None or passing is None:
        return [line]
    return [f"{line} The chance of {_passing(view, threshold, below)}{ever} is {chance(passing)}."]


def risk(view: View, forecast: Forecast, tail: float) -> str:
    at_risk, shortfall = (
        forecast.value_at_risk(tail).iloc[0],
        forecast.expected_shortfall(tail).iloc[0],
    )
    return (
        f"The next value has a chance of {100 * tail:g}% of falling below {amount(view, at_risk)}, "
        f"its value at risk. If it does, it will average {amount(view, shortfall)}."
    )


def _against(skill: float) -> str:
    return f"{abs(skill):.0%} {'below' if skill >= 0 else 'above'}"


def skill(view: View, backtest: Backtest) -> list[str]:
    scores, peaks = backtest.scores.dropna(subset="skill"), backtest.peak_scores
    if scores.empty:
        return []
    ends = dict.fromkeys([scores.index[0], scores.index[-1]])
    gains = " and ".join(
        f"{_against(scores['skill'][h])} climatology's {_steps(view, h)} ahead" for h in ends
    )
    lines = [
        f"On later data, the model's error was {gains}. Climatology forecasts the season's "
        f"usual values. The model's {backtest.level:.0%} ranges held "
        f"{scores['coverage'].mean():.0%} of the values."
    ]
    if backtest.tail is not None:
        first = scores.iloc[0]
        verdict = (
            "as claimed" if first["christoffersen_p"] > 0.05 else "too bunched or the wrong number"
        )
        lines.append(
            f"{_steps(view, scores.index[0])} ahead, {first['breaches']:.0f} values fell below "
            f"their value at risk, against {first['expected_breaches']:.1f} expected. By "
            f"Christoffersen's test, breaches are {verdict} "
            f"(p = {first['christoffersen_p']:.2g})."
        )
    if peaks is not None and backtest.window and peaks["days"]:
        miss = amount(view, peaks["mae"])
        passing = _passing(view, view.threshold(backtest.threshold) or 0, backtest.below)
        what = _peak(view, backtest.window, backtest.below)
        if backtest.standard:
            rule, passing = view.rule(backtest.standard), "passing the limit"
            what, miss = rule.describe(), f"{short(peaks['mae'])} {rule.unit}".strip()
        line = (
            f"Over {peaks['days']:.0f} later days, its forecast of the next day's {what} was off "
            f"by {miss} on average."
        )
        if "brier" in peaks:
            line += (
                f" The chance that it gave of {passing} averaged {peaks['mean_chance']:.0%}, "
                f"and that happened on {peaks['frequency']:.0%} of days."
            )
            if peaks["frequency"] and pd.notna(peaks["brier_skill"]):
                line += f" Its Brier score was {_against(peaks['brier_skill'])} climatology's."
        lines.append(line)
    return lines
