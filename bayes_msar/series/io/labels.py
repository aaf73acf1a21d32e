"""Names for parts of a year, in a cell or at the head of a column."""

import re
from itertools import pairwise

from bayes_msar.series.io.cells import key, kind
from bayes_msar.series.times.stamps import WEEK

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
_LETTERS = "djfmamjjasondj"
# How many there are in a year, and how they are written.
_NUMBERED = {
    "month": (12, r"m(?:onth)?(\d\d?)"),
    "quarter": (4, r"(?:q|qtr|quarter|t)0?(\d)|(\d)(?:q|t|(?:st|nd|rd|th)quarter)"),
    "half": (2, r"(?:s|h|half)0?(\d)"),
    "week": (53, rf"{WEEK}(\d\d?)"),
}
PER_YEAR = {name: count for name, (count, _) in _NUMBERED.items()} | {"season": 12, "year": 1}


def part_of_year(label: str) -> tuple[str, int] | None:
    """Its frequency, and its number in the year. A season of three months has its middle one's."""
    word = key(label)
    months = {
        k + 1
        for names in _MONTHS
        for k, month in enumerate(names.split())
        if month.startswith(word)
    }
    if len(word) > 2 and len(months) == 1:
        return "month", months.pop()
    if len(word) == 3 and word in _LETTERS:
        return "season", _LETTERS.index(word) + 1
    if re.fullmatch(r"a0?1|m13|q0?5|s0?3|annual(average|mean)?|ann|year(ly)?|total", word):
        return "year", 1
    for frequency, (count, pattern) in _NUMBERED.items():
        if (found := re.fullmatch(pattern, word)) and 1 <= (
            number := int(found[found.lastindex or 1])
        ) <= count:
            return frequency, number
    return None


def time_label(name: str) -> str | None:
    """The date or the year that a column's name gives, as in "1980 [YR1980]"."""
    if year := re.fullmatch(
        r"(?:[xyf]|yr|fy)? ?((?:1[5-9]|20)\d\d)(?: ?[(\[].*[)\]])?", name, re.IGNORECASE
    ):
        return year[1]
    return name if kind(name) == "date" else None


def counts_across(row: list[str]) -> bool:
    """Whether a row names its columns by times, or numbers them. It is then a header."""
    times = [label for label in map(time_label, row) if label]
    numbers = [cell for cell in row if kind(cell) == "number"]
    if (
        len(times) >= 4
        and len(set(times)) == len(times) >= len(numbers)
        and 2 * len(times) >= len(row)
    ):
        steps = {int(b) - int(a) for a, b in pairwise(times) if (a + b).isdigit()}
        return len(steps) <= 2 and (
            all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)
        )
    if (
        not all(cell.isdecimal() for cell in numbers)
        or not numbers
        or kind(row[0]) in ("number", "date")
    ):
        return False
    start = int(numbers[0])
    counted = list(map(int, numbers)) == list(range(start, start + len(numbers)))
    return counted and ((start == 0 and not row[0]) or (start <= 1 and len(numbers) >= 12))
