"""The coming days under a standard."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_msar.air.hours import DAY, step_of
from bayes_msar.air.standards import Rule
from bayes_msar.numerics.compiled import Floats


def days_ahead(rule: Rule, index: pd.Index, count: int) -> tuple[pd.DatetimeIndex, int]:
    """From the first day that these steps leave incomplete; and the steps to finish them."""
    times, reach = rule.times(index), rule.standard._reach
    step = step_of(times)
    end = (times[-1].normalize() if step >= DAY else times[-1]) + step
    days = pd.date_range((end - reach).normalize() + DAY, periods=count, name="day")
    return days, int(np.ceil((days[-1] + reach - end) / step))


def daily_values(
    rule: Rule,
    past: pd.Series,
    paths: pd.DataFrame,
    days: pd.DatetimeIndex,
    imputations: Callable[[], pd.DataFrame] | None = None,
) -> Floats:
    """(days, paths), from `paths` with a row a step. A day that has begun keeps its observed
    hours. If it has too few to count, the rest come from `imputations`."""
    recent = past[rule.times(past.index) >= days[0] - DAY]

    def joined(versions: Floats) -> pd.DataFrame:
        before = versions[:, np.arange(paths.shape[1]) % versions.shape[1]]
        return pd.DataFrame(np.vstack([before, paths]), recent.index.append(paths.index))

    found = rule.days(joined(recent.to_numpy()[:, None]))
    if imputations and not found.valid.loc[days].all(axis=None):
        found = rule.days(joined(imputations().loc[recent.index].to_numpy()))
    return found.value.loc[days].to_numpy()


def outlook_table(rule: Rule, values: Floats, days: pd.DatetimeIndex, level: float) -> pd.DataFrame:
    lower, median, upper, cap = np.quantile(
        values, [(1 - level) / 2, 0.5, (1 + level) / 2, 0.999], axis=1
    )
    mean = np.minimum(values, cap[:, None]).mean(axis=1)  # under a log, one path could set it
    columns = dict(mean=mean, median=median, lower=lower, upper=upper)
    columns["chance"] = rule.exceeds(values).mean(axis=1)
    return rule.labelled(pd.DataFrame(columns | rule.classes(values), days))
