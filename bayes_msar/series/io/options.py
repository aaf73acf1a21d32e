"""The choices that settle how a file is read."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from bayes_msar.errors import InputError, finite_number, one_of

CENSORED = ("missing", "half", "limit", "bounds")
FREQUENCIES = ("year", "half", "quarter", "month", "week", "day")
DUPLICATES = ("first", "last", "mean")


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `bm.read_series`."""

    time: str | Sequence[str] | None = None
    where: Mapping[str, object] | None = None
    missing: str | float | Iterable[str | float] = ()
    words: Mapping[str, float | str] | None = None
    categorical: str | Sequence[str] = ()
    codes: bool = True
    censored: str | None = None
    duplicates: str | None = None
    day_first: bool | None = None
    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    table: int | None = None
    frequency: str | None = None
    start: Hashable = None
    end: Hashable = None
    resample: str | None = None
    coverage: float = 0.75

    def __post_init__(self) -> None:
        for name, choices in (
            ("censored", CENSORED),
            ("duplicates", DUPLICATES),
            ("frequency", FREQUENCIES),
            ("decimal", (".", ",")),
        ):
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), choices)
        if not 0 <= finite_number("coverage", self.coverage) <= 1:
            raise InputError(f"coverage is a share from 0 to 1, such as 0.75, not {self.coverage}.")
        if self.where is not None and not isinstance(self.where, Mapping):
            raise InputError('where must be a dictionary, such as {"parameter": "o3"}.')
        if self.words is not None and not isinstance(self.words, Mapping):
            raise InputError('words must be a dictionary, such as {"NR": 0}.')
