"""A year's figures under a standard: as measured, and with the gaps imputed."""

import numpy as np
import pandas as pd

from bayes_msar.air.standards import Rule

NOT_LEGAL = "Imputed figures are estimates, and no legal determination. Only measured ones count."


def _nth_highest(values: pd.Series, nth: float) -> float:
    """A percentile is the day of that rank, as in EPA's table: 98% is the second of 51 to 100."""
    ordered = np.sort(values.dropna())
    rank = int(np.ceil(len(ordered) * (1 - nth) - 1e-9)) if nth < 1 else int(nth)
    return ordered[-rank] if 0 < rank <= len(ordered) else np.nan


def _statistics(rule: Rule, table: pd.DataFrame) -> pd.DataFrame:
    """A row for each year and statistic, and a column for each version of the series."""
    days, found = rule.days(table), {}
    for year, steps in table.groupby(rule.times(table.index).year):
        inside = days.value.index.year == year
        counted = days.value[inside].where(days.valid[inside])
        found[year, "annual_mean"] = steps.mean() * rule.from_series
        found[year, "days_above"] = days.exceeded[inside].sum().astype(float)
        found[year, "nth_highest"] = counted.apply(_nth_highest, nth=rule.standard.nth)
        found[year, "data_capture"] = steps.notna().mean()
    return pd.DataFrame(found).T.rename_axis(["year", "statistic"])


def compliance_table(
    rule: Rule, observed: pd.Series, filled: pd.DataFrame, level: float
) -> pd.DataFrame:
    measured, drawn = _statistics(rule, observed.to_frame()).iloc[:, 0], _statistics(rule, filled)
    # Counts and cut values are whole, so the ends are values that were drawn.
    table = {"measured": measured, "mean": drawn.mean(axis=1)}
    table["lower"] = drawn.quantile((1 - level) / 2, axis=1, interpolation="lower")
    table["upper"] = drawn.quantile((1 + level) / 2, axis=1, interpolation="higher")
    return pd.DataFrame(table)
