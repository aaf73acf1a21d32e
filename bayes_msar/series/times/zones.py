"""Time zones in a form that means the same on every machine."""

from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError


def find_zone(name: str | float) -> tzinfo:
    """The zone of this name, or of this offset in seconds."""
    if not isinstance(name, str):
        return timezone(timedelta(seconds=name))
    try:
        return pd.DatetimeTZDtype(tz=ZoneInfo(name).key).tz  # the kind that this pandas uses
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"There is no time zone {name!r}. Use a name such as 'Europe/Rome'."
        ) from None


def _offsets(index: pd.DatetimeIndex) -> np.ndarray:
    return (index.tz_localize(None) - index.tz_convert(None)).total_seconds().to_numpy()


def zone_name(index: pd.DatetimeIndex) -> str | float | None:
    """What `find_zone` needs to give this index, and the year after it, the same local times."""
    if index.tz is None:
        return None
    if name := getattr(index.tz, "key", None) or getattr(index.tz, "zone", None):
        return name
    if (fixed := index.tz.utcoffset(None)) is not None:
        return fixed.total_seconds()
    # A zone from a file or from the system has no name, so take one that keeps the same clock.
    instants = index.tz_convert("UTC")
    ahead = pd.date_range(instants.max(), periods=366, freq="D")
    file = str(getattr(index.tz, "_filename", "")).rpartition("zoneinfo/")[2]
    names = sorted(available_timezones(), key=lambda name: (name != file, name))
    for probes in (instants.append(ahead), instants):
        offsets = _offsets(probes.tz_convert(index.tz))
        if not np.ptp(offsets) and names[0] != file:
            return float(offsets[0])
        first = probes[0].to_pydatetime(warn=False)
        for name in names:
            zone = ZoneInfo(name)
            starts_alike = first.astimezone(zone).utcoffset() == timedelta(seconds=offsets[0])
            if starts_alike and (_offsets(probes.tz_convert(zone)) == offsets).all():
                return name
    raise InputError(
        f"The index's time zone, {index.tz}, matches no named zone, so a fit could not be saved. "
        "Convert it first, as in y.tz_convert('Europe/Rome')."
    )


def _instants(stamps: pd.DatetimeIndex, zone: tzinfo) -> pd.Series:
    """In UTC; NaT for a skipped time. Of an hour that repeats, the earlier row is summer time."""
    twice = np.flatnonzero(stamps.duplicated(keep=False))
    around = stamps[max(twice[0] - 1, 0) : twice[0] + 2] if len(twice) else stamps
    summer = ~stamps.duplicated(keep="first" if around[0] <= around[-1] else "last")
    return pd.Series(stamps.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert(None))


def in_zone(
    stamps: pd.DatetimeIndex, name: str, empty: np.ndarray, notes: list[str]
) -> pd.DatetimeIndex:
    """Local times in a named zone. An `empty` row for a time that the clocks skipped gets NaT.

    A label may end its step and not start it. That shows only on the days when the clocks change.
    """
    zone = find_zone(name)
    if stamps.tz is not None:
        return stamps.tz_convert(zone)
    step = min(pd.Series(stamps.unique().sort_values()).diff().median(), pd.Timedelta(hours=1))
    step = pd.Timedelta(hours=1) if pd.isna(step) else step
    starting, ending = _instants(stamps, zone), _instants(stamps - step, zone) + step

    def faults(local: pd.Series) -> pd.Series:
        wrong = (local.isna() & ~empty) | (local.notna() & local.duplicated())
        return wrong.groupby((stamps - step).normalize()).transform("sum")

    if (ends := faults(ending) < faults(starting)).any():
        notes.append("each time ends its step, as the changes of the clocks show")
    local = pd.DatetimeIndex(ending.where(ends, starting)).tz_localize("UTC").tz_convert(zone)
    if (skipped := local.isna() & ~empty).any():
        more = " and choose --duplicates" * stamps.has_duplicates
        raise InputError(
            f"{stamps[skipped][0]} does not exist in {name}: the clocks skipped it. Check the "
            "zone. "
            f"If the file is in standard time all year, leave out --timezone{more}."
        )
    notes += [f"{local.isna().sum()} empty row(s) for skipped times are left out"] * local.hasnans
    return local.as_unit(stamps.unit)


def localised(wall: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """The first instant at which the local clock shows each time, or has passed it."""
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")
