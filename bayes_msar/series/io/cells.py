"""What a cell looks like, and what a column is called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from bayes_msar.series.times.stamps import DATE, UNTIL, WEEKDAY

_MISSING = (
    "|na|n/a|n.a.|n.a|#n/a|#na|#n/a n/a|<na>|nan|-nan|nat|null|(null)|none|nil|missing|miss|m|"
    "no data|nodata|no value|not available|unavailable|unknown|invalid|invld|offline|calibration|"
    "calib|cal|maintenance|n/d|n.d.|k.a.|#nv|-|--|---|----|\u2013|\u2014|.|..|...|?|*|**|***|:|x|"
    "\\n|(blank)|blank|empty|#value!|#div/0!|#num!|#ref!"
)
MISSING_WORDS = frozenset(_MISSING.split("|"))
_DATED = re.compile(rf"{WEEKDAY}{DATE}(?:$|{UNTIL}|[t ,_:]+(?:at )?\d|z$)", re.IGNORECASE)
# 18.00.00 is a time of day, and 18.03.04 a date.
_CLOCK = re.compile(
    r"\d{1,2}(?::\d\d|\.(?:00|1[3-9]|[2-5]\d)\.\d\d$|h\d\d$| ?[ap]\.?m\.?$)", re.IGNORECASE
)
MULTIPLE = r"(?<=\d) ?[kKMBT]"
FOOTNOTE = r"(?<=[\d:])(?: [bcdefnprsuz]{1,3}| ?[*#\u2020]+| ?[(\[][a-zA-Z][)\]])"  # as "estimated"
_NUMBER = re.compile(
    r"[<>\u2264\u2265=(]* ?[-+\u2212\u2013]?[$\u20ac\u00a3]? ?[-+]?"
    r"(?:[.,]?\d[\d.,'\u2019 _]*(?:e[-+]?\d+)?|inf(?:inity)?)[-)]? ?[%$\u20ac\u00a3]?"
    rf"(?-i:{MULTIPLE}|{FOOTNOTE})?",
    re.IGNORECASE,
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\x1a\x00"))


def clean(cell: str) -> str:
    """Without padding, invisible marks, odd spaces, or a spreadsheet's ="..." wrapper."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", " ".join(cell.translate(_INVISIBLE).split()))
        if not any(map(str.isalpha, cell)):  # full-width digits and the like
            cell = unicodedata.normalize("NFKC", cell)
    cell = cell.strip()
    if cell[:1] in ("=", "'"):
        if cell.startswith('="') and cell.endswith('"'):
            return cell[2:-1]
        if cell[0] == "'":
            return cell.strip("'")
    return cell


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS or bool(
        cell[0] == ":" and re.fullmatch(f":{FOOTNOTE}", cell)
    )


def kind(cell: str) -> str:
    """One of "missing", "date", "clock", "number" and "text"."""
    if is_missing(cell):
        return "missing"
    if _CLOCK.match(cell):
        return "clock"
    if _DATED.match(cell) and not re.fullmatch(r"\d{1,3}\.\d{3}\.\d{3}", cell):
        return "date"
    return "number" if _NUMBER.fullmatch(cell) else "text"


def is_datum(row: Iterable[str]) -> bool:
    """Whether a row holds any number or date."""
    return any(cell.isdigit() or kind(cell) in ("number", "date") for cell in row)


def column_kind(cells: Iterable[str]) -> str:
    """The commonest kind among the cells that are not missing."""
    kinds = Counter(kind(cell) for cell in cells)
    del kinds["missing"]
    return kinds.most_common(1)[0][0] if kinds else "missing"


def key(name: object) -> str:
    """A name without its case, accents, spaces and punctuation."""
    plain = unicodedata.normalize("NFKD", str(name)).casefold()
    return "".join(letter for letter in plain if letter.isalnum())


def bare(name: object) -> str:
    """The key of a name without a unit or remark in brackets."""
    return key(re.sub(r"\s*[(\[].*[)\]]\s*$", "", str(name)))


def spellings(name: object) -> set[str]:
    """The bare keys of a name and, if it is in two languages, of each."""
    return {bare(spelling) for spelling in (name, *re.split(r"//| / | \| ", str(name)))}


def listed(values: Iterable[object], most: int = 15) -> str:
    names = [repr(str(value)[:60]) for value in values]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
