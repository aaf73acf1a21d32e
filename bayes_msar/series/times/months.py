"""The day of the month on which a monthly, quarterly or yearly series is dated."""

from collections.abc import Callable
from functools import partial

import numpy as np

Rule = Callable[[np.ndarray], np.ndarray]  # from months to days


def _numbered(day: int, months: np.ndarray) -> np.ndarray:
    """That day of each month, counting from 0, or else its last."""
    last = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    return np.minimum(months.astype("M8[D]") + np.timedelta64(day, "D"), last)


def _rolled(day: int, forward: bool, calendar: np.busdaycalendar, months: np.ndarray) -> np.ndarray:
    """The nearest business day to it, in one direction."""
    if forward:
        return np.busday_offset(_numbered(day, months), 0, "forward", busdaycal=calendar)
    return np.busday_offset(_numbered(day, months), 0, "backward", busdaycal=calendar)


def day_of_month(days: np.ndarray, business: np.busdaycalendar) -> Rule:
    """The rule that gives most of these days; of equals, the plainest."""
    months = days.astype("M8[M]")
    counts = np.bincount((days - months).astype(np.int64), minlength=31)
    usual = 30 - int(counts[::-1].argmax())
    rules: list[Rule] = [partial(_numbered, 30), partial(_numbered, usual)]
    rules += [partial(_rolled, 30, False, business), partial(_rolled, 0, True, business)]
    # Such as the third Friday, or the last
    weekday = np.busdaycalendar(
        [int(day == (days[0].astype(np.int64) + 3) % 7) for day in range(7)]
    )
    rules += [
        partial(_rolled, min(usual // 7, 3) * 7, True, weekday),
        partial(_rolled, 30, False, weekday),
    ]
    # Such as the 15th, or the business day nearest to it, within its month
    rules += [
        partial(_rolled, usual, forward, business) for forward in (True, False) if 4 < usual < 24
    ]
    return max(rules, key=lambda rule: int((rule(months) == days).sum()))
