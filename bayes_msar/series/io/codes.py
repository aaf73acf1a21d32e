"""Numbers that stand for a missing value."""

import re

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Floats

_CODE = re.compile(
    r"-?9{2,}(\.9+)?|-?9\.9{2,}|-(200|888+|777+|9+8|1000+|32767|32768|2147483648)|32767|65535"
)
_SUSPECT = re.compile(r"-?9+(\.9+)?|-?(888+|777+|666+|555+)(\.\d)?|-1")


def _well_known(values: Floats, guesses: list[str]) -> Floats:
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    large = np.flatnonzero(np.abs(levels) >= 9.99)
    edges = {*large[:6], *large[-6:]}
    known = [
        k
        for k in edges
        if _CODE.fullmatch(f"{levels[k]:.7g}")
        or _CODE.fullmatch(f"{levels[k]:.12g}")
        or abs(levels[k]) >= 1e20
    ]
    rest = np.delete(levels, known)
    if not len(rest):
        return np.where(values <= -99, np.nan, values)
    low, middle, high = rest[0], np.median(rest), rest[-1]
    for k in sorted(known):
        code = levels[k]
        below = low - code > 2 * (middle - low) or (code < 0 and low > code / 10)
        above = code - high > (high - middle) * (1.5 if code > 100 else 5) and code > 1.5 * high
        if (below or above) and (
            abs(code) >= 99 or max(low - code, code - high) > high - low or low >= 0 > code
        ):
            guesses.append(f"{code:.12g} means missing, {counts[k]} time(s) (--no-codes keeps it)")
            values = np.where(values == code, np.nan, values)
    return values


def without_codes(name: str, values: Floats, guesses: list[str]) -> Floats:
    """Well-known codes far outside the rest are missing. Other suspects are refused, or named."""
    values = _well_known(values, guesses)
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) <= 5:
        return values
    suspects = set()
    for k, others, factor in ((0, levels[1:], 3), (len(levels) - 1, levels[:-1], 20)):
        apart = np.abs(others - levels[k]).min() / np.ptp(others)
        if apart > factor and counts[k] >= 3 and levels[k] % 1 == 0 and (k or levels[k] < 0):
            raise InputError(
                f"In column {name!r}, {levels[k]:.12g} appears {counts[k]} times far outside the "
                f"other values. If it means missing, pass missing=[{levels[k]:.12g}] "
                "(--missing); if "
                "it is data, pass codes=False (--no-codes)."
            )
        written = bool(_SUSPECT.fullmatch(f"{levels[k]:.7g}"))
        if counts[k] >= 2 and (
            apart > 0.5 or (written and (apart > 0.1 or levels[k] < 0 <= levels[1]))
        ):
            suspects.add(k)
    for k in np.argsort(-counts, kind="stable")[:3]:  # a heap among the other values
        nearby = np.delete(counts[max(k - 5, 0) : k + 6], min(k, 5)).max()
        if counts[k] >= max(4, 3 * nearby) and _SUSPECT.fullmatch(f"{levels[k]:.7g}"):
            suspects.add(k)
    for k in sorted(suspects):
        code = f"{levels[k]:.12g}"
        guesses.append(
            f"{code} appears {counts[k]} times and looks like a code, but counts (--missing {code})"
        )
    return values
