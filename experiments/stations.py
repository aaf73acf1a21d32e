"""Hourly station files that an experiment takes as arguments."""

from pathlib import Path

import pandas as pd

HELP = "CSV files with the columns time and o3, for two or more summers, and any weather"
WEATHER = ["temp", "pres", "dewp", "rain", "wspm"]


def summers(file: Path) -> dict[int, pd.DataFrame]:
    """Each year's rows, with the weather interpolated."""
    table = pd.read_csv(file, index_col="time", parse_dates=True)
    years = {year: own.asfreq("h") for year, own in table.groupby(table.index.year)}
    for own in years.values():
        own.update(own.filter(WEATHER).interpolate(limit_direction="both"))
    return years


def weather(summer: pd.DataFrame) -> pd.DataFrame | None:
    return summer[WEATHER] if set(WEATHER) <= set(summer) else None
