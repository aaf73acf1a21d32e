"""Hide real stretches of an hour to two weeks, and count how often the intervals hold them."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments import stations
from experiments.common import Study

LENGTHS = (1, 6, 24, 72, 168, 336)
APART = 173  # hours between stretches: over a week, and so at every time of day in turn
YEAR = 8760
FIT = {"draws": 50, "warmup": 100, "chains": 2, "thin": 2, "jumps": False, "seed": 1}


def hourly_series(files: list[Path]) -> dict[str, pd.Series]:
    """Each summer of a station's ozone, and the last year of any other file's first column."""
    ozone = [file for file in files if "o3" in pd.read_csv(file, nrows=0)]
    found = stations.ozone_summers(ozone)
    for file in (file for file in files if file not in ozone):
        found[file.stem] = pd.read_csv(file, index_col=0, parse_dates=True).iloc[:, 0]
    return {name: y.asfreq("h")[-YEAR:] for name, y in found.items()}


def stretches(steps: int, turn: int) -> list[slice]:
    """Every length in rotation. Each turn starts with another, so it hides other times."""
    found, start = [], APART + 29 * turn
    while (stop := start + LENGTHS[(turn + len(found)) % len(LENGTHS)]) + 24 < steps:
        found.append(slice(start, stop))
        start = stop + APART
    return found


def score(model: bm.MSAR, y: pd.Series, turn: int) -> list[dict[str, float]]:
    """The model is fitted without the hidden values. Of 99 draws, the 5th to the 95th span 90%."""
    hidden, spans = y.copy(), stretches(len(y), turn)
    for span in spans:
        hidden.iloc[span] = np.nan
    draws, rows = bm.sample(model, hidden, **FIT).imputations(99, seed=1).to_numpy(), []
    for span in spans:
        seen = y.iloc[span].notna().to_numpy()
        if seen.mean() < 0.75:
            continue
        truth, filled = y.to_numpy()[span][seen], np.sort(draws[span][seen])
        means = np.sort(draws[span][seen].mean(axis=0))
        rows.append(
            {
                "hours": len(seen),
                "values held": ((filled[:, 4] <= truth) & (truth <= filled[:, 94])).mean(),
                "mean held": means[4] <= truth.mean() <= means[94],
                "error": np.abs(filled[:, 49] - truth).mean() / y.std(),
            }
        )
    return rows


def summarise(rows: pd.DataFrame) -> pd.Series:
    ours, plain = (rows[rows["model"] == name] for name in ("auto", "plain"))
    return pd.Series(
        {
            "gaps": len(ours),
            "values held": ours["values held"].mean(),
            "mean held": ours["mean held"].mean(),
            "AR(2) values held": plain["values held"].mean(),
            "AR(2) mean held": plain["mean held"].mean(),
            "error / AR(2)'s": ours["error"].mean() / plain["error"].mean(),
        }
    )


def main() -> None:
    study = Study("gaps", __doc__, f"{stations.HELP}; or any with a time and an hourly value")
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # the chains are short on purpose
    series, rows = study.chosen(hourly_series(study.files)), []
    for name, y in list(series.items())[: 1 if study.quick else None]:
        y = y[:1500] if study.quick else y
        kind = "year" if len(y) > 6000 else "summer"
        # On a year of hours, auto's own fit of several regimes can take many minutes.
        model = bm.auto(y, regimes=1 if kind == "year" or study.quick else "auto").model
        print(f"{name}: {model}", flush=True)
        plain = bm.MSAR(1, 2, 24, transform=model.transform, floor=model.floor)
        rows += [
            {"kind": kind, "series": name, "model": label, **row}
            for turn in range(1 if study.quick else len(LENGTHS))
            for label, candidate in (("auto", model), ("plain", plain))
            for row in score(candidate, y, turn)
        ]
    table = pd.DataFrame(rows)
    table.to_csv(study.folder / "stretches.csv", index=False)
    study.table("by_length", table.groupby(["kind", "hours"])[list(table)].apply(summarise))
    long = table[table["hours"] >= 168]
    study.table("long_gaps_by_series", long.groupby("series")[list(table)].apply(summarise))


if __name__ == "__main__":
    main()
