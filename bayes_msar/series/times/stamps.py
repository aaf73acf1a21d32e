"""Text as dates and times."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_msar.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
WEEK = r"(?:[kc]?w|wk|week|woche|sem(?:aine|ana)?|se|uke|vecka)[-. ]*"
DATE = (
    r"(?:\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}"
    rf"|\d{{1,2}}(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*\d{{2}}(?:\d\d)?"
    rf"|{_MONTH}[-/ ]*\d{{1,2}}(?:st|nd|rd|th)?[-/, ]+\d{{2}}(?:\d\d)?"
    rf"|\d{{4}}[-/ ]*{_MONTH}(?:[-/ ]*\d{{1,2}})?|{_MONTH}[-/, ]*\d{{2}}(?:\d\d)?"
    r"|\d{4}[-/ :]?(?:q[1-4]|[sh][12])|(?:q[1-4]|[1-4]q|[sh][12])[-/ ]*\d{4}"
    rf"|\d{{4}}[-/ ]?{WEEK}\d\d?|{WEEK}\d\d?[-/, ]+\d{{4}}"
    r"|\d{4}\u5e74\d{1,2}\u6708(?:\d{1,2}\u65e5)?|\d{4}-[0-3]\d\d(?!\d)|\d{4}[-/](?:1[5-9]|20)\d\d"
    r"|\d{4}(?:[-/]|[- ]?m)\d{1,2}|\d{1,2}[-/]\d{4}|\d{8}(?=[t ]\d))"
)
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
UNTIL = rf"(?:/| ?[-\u2013] ?| to ){DATE}$"  # the end of a range of dates
_STAMP = re.compile(
    rf"{WEEKDAY}({DATE}|\d{{4,8}})(?:{UNTIL}|(?:[t ,_:]+(?:at )?|(?=z))(.*))?", re.IGNORECASE
)
_TIME = re.compile(
    r"(?:(\d{1,2})(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)?)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(?:utc|gmt)? ?([-+])(\d{1,2})(?::?(\d\d))?|\(?([a-z]{1,4})\)?)?"
)
_ZONES = dict(z=0, utc=0, gmt=0, wet=0, west=1, bst=1, cet=1, cest=2, eet=2, eest=3, est=-5, edt=-4)
_ZONES |= dict(cst=-6, cdt=-5, mst=-7, mdt=-6, pst=-8, pdt=-7)
_PLAIN = ("%Y-%m-%d", "%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%Y-%m", "%Y-%b", "%b-%Y", "%m-%Y")
_READINGS = {
    "day first": ("%d-%m-%Y", "%d-%m-%y"),
    "month first": ("%m-%d-%Y", "%m-%d-%y"),
    "year first": ("%y-%m-%d",),
}


def _tidy(text: str) -> str:
    """One spelling for a date: fields joined by hyphens, with three-letter months."""
    text = text.lower()
    text = re.sub(r"^([qsh]\d)\W*(\d{4})$", r"\2\1", re.sub(r"^(\d)q", r"q\1", text))
    if part := re.fullmatch(r"(\d{4})\W*([qsh])(\d)", text):
        return f"{part[1]}-{(int(part[3]) - 1) * (3 if part[2] == 'q' else 6) + 1}"
    if day := re.fullmatch(r"([12]\d{3})-(?!000)([0-2]\d\d|3[0-5]\d|36[0-6])", text):
        return str(datetime.date(int(day[1]), 1, 1) + datetime.timedelta(int(day[2]) - 1))
    text = re.sub(rf"^({WEEK}\d\d?)\W+(\d{{4}})$", r"\2\1", text)
    if week := re.fullmatch(rf"([12]\d{{3}})\W?{WEEK}(0?[1-9]|[1-4]\d|5[0-3])", text):
        monday = datetime.date.fromisocalendar(int(week[1]), 1, 1)
        return str(monday + datetime.timedelta(weeks=int(week[2]) - 1))
    if text.isdigit():
        return "-".join([text[:4], text[4:6] or "1", text[6:] or "1"])
    return "-".join(
        part[:3] if part.isalpha() else part for part in re.findall(r"\d+|[a-z]{3,}", text)
    )


def _dates(tidy: pd.Series, reading: str) -> pd.DatetimeIndex:
    out = pd.Series(pd.NaT, tidy.index, "M8[us]")
    has_year = tidy.str.contains(r"\d{4}")
    for pattern in (*_PLAIN, *_READINGS[reading], "%d-%b-%y", "%b-%d-%y", "%b-%y"):
        rows = out.isna() & (has_year == ("%Y" in pattern))
        if rows.any():
            found = pd.to_datetime(tidy[rows], format=pattern, errors="coerce")
            if "%y" in pattern:  # two digits never mean the far future
                late = found.dt.year > datetime.date.today().year + 5
                found = found.where(~late, found - pd.DateOffset(years=100))
            out[rows] = found
    return pd.DatetimeIndex(out)


def _time(text: str) -> tuple[float, float]:
    """Seconds into the day and the offset in seconds; NaN for a bad time or for no offset."""
    found = _TIME.fullmatch(
        re.split(r" - |/| to | ?\u2013", text.lower())[0]
    )  # a range goes by its start
    if not found or (found[8] and found[8] not in _ZONES):
        return np.nan, np.nan
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in found.group(1, 2, 3))
    if minute >= 60 or second >= 60 or hour + minute / 60 > (12.999 if found[4] else 24):
        return np.nan, np.nan
    hour = hour % 12 + 12 * (found[4] == "p") if found[4] else hour
    offset = 3600.0 * _ZONES[found[8]] if found[8] else np.nan
    if found[5]:
        offset = float(f"{found[5]}{int(found[6]) * 3600 + int(found[7] or 0) * 60}")
    return hour * 3600 + minute * 60 + second, offset


def _emptiness(days: pd.DatetimeIndex, daily: bool) -> float:
    """How many steps the dates span for each that is present. A wrong reading scatters them.

    Dates with several times each are `daily`: their step cannot be a month.
    """
    ordered = days.unique().sort_values()
    if daily:
        return ((ordered[-1] - ordered[0]).days + 1) / len(ordered)
    monthly = (ordered.day == ordered[0].day).all() or ordered.is_month_end.all()
    steps = np.diff(ordered.year * 12 + ordered.month if monthly else ordered.asi8)
    return float(steps.mean() / steps.min()) if len(steps) else 1.0


def unreadable(cells: pd.Series, bad: np.ndarray) -> InputError:
    line, cell = cells.index[bad.argmax()], cells.iloc[bad.argmax()]
    what = f"{cell[:60]!r} is not a date or time" if cell else "the time is missing"
    return InputError(
        f"Line {line}, column {cells.name!r}: {what} ({bad.sum()} such row(s)). Correct it, or "
        "name the column (--time) or its format (--time-format)."
    )


def _settle_order(
    cells: pd.Series,
    texts: list[str],
    place: np.ndarray,
    daily: bool,
    day_first: bool | None,
    guesses: list[str],
) -> pd.DatetimeIndex:
    names = {None: list(_READINGS), True: ["day first"], False: ["month first"]}[day_first]
    spans = [re.fullmatch(r"(\d{4})[-/](?:\d\d)?(\d\d)", text) for text in texts]
    if len(texts) > 1 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
        guesses.append(f"{texts[0]} is a year, dated by its start")
        texts = [text[:4] for text in texts]
    tidy = pd.Series(map(_tidy, texts))
    readings = {name: _dates(tidy, name) for name in names}
    whole = {name: days for name, days in readings.items() if not days.hasnans}
    if not whole:
        raise unreadable(
            cells, min(readings.values(), key=lambda days: days.isna().sum()).isna()[place]
        )
    if len(whole) == len(names) and all(days.equals(readings[names[0]]) for days in whole.values()):
        return readings[names[0]]
    emptiness = {name: _emptiness(days, daily) for name, days in whole.items()}
    best, *others = sorted(whole, key=lambda name: emptiness[name])
    for rival in others:
        close = emptiness[rival] < 1.5 * emptiness[best]
        if close and rival != "year first" and not whole[rival].equals(whole[best]):
            example = texts[int((whole[rival] != whole[best]).argmax())]
            raise InputError(
                f"The dates in column {cells.name!r} are ambiguous: "
                f"{example!r} may be day first or "
                "month first. Pass day_first=True or False (--day-first, --month-first)."
            )
    guesses.append(f"dates are {best}")
    return whole[best]


def _by_format(cells: pd.Series, layout: str) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The local times, and their offsets in seconds if the format has any."""
    try:
        stamps = pd.to_datetime(cells, format=layout, errors="coerce", utc="%z" in layout)
    except ValueError as error:
        raise InputError(f"time_format cannot be used: {error}") from None
    if stamps.hasnans:
        raise unreadable(cells, stamps.isna().to_numpy())
    if "%z" not in layout:
        return pd.DatetimeIndex(stamps), np.full(len(cells), np.nan)
    wall = pd.DatetimeIndex(
        [datetime.datetime.strptime(cell, layout).replace(tzinfo=None) for cell in cells]
    )
    return wall, (wall - pd.DatetimeIndex(stamps).tz_convert(None)).total_seconds().to_numpy()


def _by_sight(
    cells: pd.Series, day_first: bool | None, guesses: list[str]
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The same without a format. Distinct dates and times are each read once."""
    text = pa.array(cells, pa.large_string())
    with suppress(pa.ArrowInvalid):  # plain ISO times need no more thought
        return pd.DatetimeIndex(text.cast(pa.timestamp("us")).to_numpy()), np.full(
            len(cells), np.nan
        )
    parts = pc.extract_regex(text, r"^(?P<day>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})[ T](?P<time>\d.*)$")
    if parts.null_count:
        matches = [_STAMP.fullmatch(cell) for cell in cells.tolist()]
        if not all(matches):
            raise unreadable(cells, np.array([match is None for match in matches]))
        halves = [pd.Series([match[k] or "" for match in matches if match]) for k in (1, 2)]
    else:
        halves = [
            pd.Series(pd.arrays.ArrowExtensionArray(pc.struct_field(parts, [k]))) for k in (0, 1)
        ]
    (day_place, days), (time_place, times) = map(pd.factorize, halves)
    seconds, offsets = np.array([_time(text) for text in times])[time_place].T
    if np.isnan(seconds).any():
        raise unreadable(cells, np.isnan(seconds))
    if (seconds == 86400).any():
        guesses.append("24:00 is the next day's midnight")
    daily = len(np.unique(seconds)) > 2
    dates = _settle_order(cells, list(days), day_place, daily, day_first, guesses)[day_place]
    return dates + (seconds * 1e6).round().astype("m8[us]"), offsets


def parse_stamps(
    cells: pd.Series,
    guesses: list[str],
    layout: str | None = None,
    day_first: bool | None = None,
    zone_given: bool = False,
) -> pd.DatetimeIndex:
    """`cells` is named, and indexed by line."""
    wall, offsets = _by_format(cells, layout) if layout else _by_sight(cells, day_first, guesses)
    if np.isnan(offsets).all():
        return wall
    local = wall.tz_localize(None)
    seconds = (local - local.normalize()).total_seconds().to_numpy()
    if np.isnan(offsets).any():
        line = cells.index[np.isnan(offsets).argmax()]
        raise InputError(
            f"Line {line} has a time without an offset, unlike others. Add its offset."
        )
    if np.ptp(offsets) and (np.abs((-offsets - seconds) % 86400 - 1800) <= 1800).all():
        guesses.append("times such as 01:00-02:00 are ranges, taken at their start")
        return wall
    if np.ptp(offsets) and not zone_given:
        if not np.ptp(seconds):  # one value a day, at the same local time
            return wall
        guesses.append("the offset changes, so times are in standard time (--timezone)")
    utc = (wall - offsets.astype("m8[s]")).tz_localize("UTC")
    return utc.tz_convert(datetime.timezone(datetime.timedelta(seconds=offsets.min())))
