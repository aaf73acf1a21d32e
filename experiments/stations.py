"""Hourly station files that an experiment takes as arguments."""

from pathlib import Path

import pandas as pd

import bayes_msar as bm

HELP = "CSV files with the columns time and o3, for two or more summers, and any weather"
WEATHER = ["temp", "pres", "dewp", "rain", "wspm"]


def summers(file: Path) -> dict[int, pd.DataFrame]:
    """Each year's rows, with the weather interpolated."""
    table = pd.read_csv(file, index_col="time", parse_dates=True)
    years = {year: rows.asfreq("h") for year, rows in table.groupby(table.index.year)}
    for summer in years.values():
        summer.update(summer.filter(WEATHER).interpolate(limit_direction="both"))
    return years


def weather(summer: pd.DataFrame) -> pd.DataFrame | None:
    return summer[WEATHER] if set(WEATHER) <= set(summer) else None


def ozone_summers(files: list[Path]) -> dict[str, pd.Series]:
    """Detroit's two, and those of the files."""
    found = {f"detroit {year}": bm.datasets.ozone(year) for year in (2023, 2024)}
    return found | {
        f"{file.stem} {year}": summer["o3"]
        for file in files
        for year, summer in summers(file).items()
    }
