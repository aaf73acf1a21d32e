"""Real series to try things on. data/README.md credits their sources."""

from pathlib import Path

import pandas as pd

from bayes_msar.errors import InputError, one_of

__all__ = [
    "coal_disasters",
    "earthquakes",
    "fed_funds",
    "filardo",
    "gdp_growth",
    "gnp_growth",
    "nile",
    "no2",
    "old_faithful",
    "ozone",
    "path",
    "recessions",
    "so2",
    "us_macro",
]


def path(name: str) -> Path:
    """Where a bundled file is, such as "detroit_ozone_2023.csv"."""
    package = Path(__file__).parent
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return folder / one_of("name", name, sorted(file.name for file in folder.glob("*.csv")))


def _read(name: str, column: str, unit: str = "", dated: bool = True) -> pd.Series:
    series = pd.read_csv(path(name), index_col=0, parse_dates=dated)[column].astype(float)
    series.attrs["unit"] = unit
    return series


def _detroit(year: int, column: str) -> pd.Series:
    if year not in (2023, 2024):
        raise InputError(f"The bundled summers are 2023 and 2024, not {year!r}.")
    return _read(f"detroit_ozone_{year}.csv", column, "ppb")


def ozone(year: int = 2023) -> pd.Series:
    """Hourly ozone in Detroit, April to September of 2023 or 2024."""
    return _detroit(year, "o3_ppb")


def no2(year: int = 2023) -> pd.Series:
    """Hourly nitrogen dioxide at the same monitor and times as `ozone`."""
    return _detroit(year, "no2_ppb")


def so2(step: str = "daily") -> pd.Series:
    """Sulphur dioxide at Marylebone Road, London: 1064 "daily" means or 672 "hourly" values."""
    return _read(
        f"marylebone_so2_{one_of('step', step, ('daily', 'hourly'))}.csv", "so2_ppb", "ppb"
    )


def old_faithful() -> pd.Series:
    """107 eruption durations of August 1978, numbered from 1."""
    return _read("old_faithful_1978.csv", "duration_min", "min", dated=False)


def earthquakes() -> pd.Series:
    """Yearly counts of major earthquakes, 1900 to 2006."""
    return _read("earthquakes.csv", "count")


def gnp_growth() -> pd.Series:
    """Quarterly growth of US real GNP, 1951 to 1984."""
    return _read("us_gnp_growth.csv", "rgnp_growth", "%")


def gdp_growth() -> pd.Series:
    """Quarterly growth of US real GDP, 1959 to 2025."""
    return _read("us_gdp_growth.csv", "growth", "%")


def recessions() -> pd.Series:
    """1 in the quarters of the NBER's US recessions, and 0 in the others, 1951 to 2025."""
    spans = pd.read_csv(path("nber_recessions.csv"), parse_dates=["peak", "trough"])
    quarters = pd.date_range("1951-04-01", "2025-10-01", freq="QS", name="timestamp")
    inside = sum((peak < quarters) & (quarters <= trough) for peak, trough in spans.to_numpy())
    return pd.Series(inside, quarters, float, "nber")


def fed_funds() -> pd.Series:
    """The quarterly federal funds rate, 1954 to 2010."""
    return _read("fed_funds_rate.csv", "fedfunds", "%")


def filardo() -> pd.DataFrame:
    """Monthly US `ip_growth`, 1948 to 1991, beside the `leading_indicator` of the month before."""
    table = pd.read_csv(path("filardo.csv"), index_col=0, parse_dates=True)
    return table.assign(leading_indicator=table["leading_indicator"].shift()).iloc[1:]


def us_macro() -> pd.DataFrame:
    """Quarterly US `gdp_growth` and `inflation`, 1959 to 2009."""
    return pd.read_csv(path("us_macro_quarterly.csv"), index_col=0, parse_dates=True)


def nile() -> pd.Series:
    """The yearly flow of the Nile at Aswan, 1871 to 1970."""
    return _read("nile.csv", "volume")


def coal_disasters() -> pd.Series:
    """Yearly counts of British coal-mine disasters, 1851 to 1962."""
    return _read("coal_disasters_yearly.csv", "count")
