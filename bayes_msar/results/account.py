"""What the search behind `auto` tried, as a result keeps it."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Account:
    tried: dict[str, list[object]]  # columns, as JSON holds them
    skill: str
    reasons: list[str]
    call: str

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.tried)
