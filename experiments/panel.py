"""`bm.auto` on a folder of series: its loss on their last part, its coverage and its cost."""

import json
import math
import time
import warnings
from itertools import count

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments.common import Study

HELP = "a folder of CSV files with a time and a column y, and perhaps peers.json with peers' losses"
LEVELS, ORIGINS = np.linspace(0.05, 0.95, 19), 120
# For a step of up to so many days: the horizon, and the most steps to test on and to train on.
DESIGNS = {
    0.5: (24, 2880, 8784),
    4: (7, 1096, 3653),
    20: (4, 156, 1040),
    60: (12, 84, 480),
    math.inf: (4, 40, 240),
}


def assess(y: pd.Series) -> dict[str, object]:
    days = (y.index[-1] - y.index[0]) / pd.Timedelta(days=len(y))
    horizon, testing, training = DESIGNS[min(most for most in DESIGNS if days <= most)]
    testing = min(testing, len(y) // 3)
    y = y.tail(testing + training)
    # Origins a stride apart must come to every hour and weekday.
    strides = count(math.ceil((testing - horizon) / ORIGINS))
    stride = next(stride for stride in strides if days > 4 or math.gcd(stride, 168) == 1)
    began = time.process_time()
    best = bm.auto(y.iloc[:-testing], horizon=horizon, seed=1, progress=False)
    seconds, applied, losses, held = time.process_time() - began, best.apply(y), [], []
    for start in range(len(y) - testing, len(y) - horizon + 1, stride):
        ahead = applied.forecast(horizon, origin=y.index[start - 1], paths=1000, seed=1)
        above = ahead.quantile(LEVELS).rsub(y.to_numpy()[start:][:horizon], axis=0)
        above = above.dropna().to_numpy()
        losses += list(2 * (above * (LEVELS - (above < 0))).mean(axis=1))
        held += list((above[:, 0] >= 0) & (above[:, -1] <= 0))
    row = {"loss": np.mean(losses), "coverage": np.mean(held), "CPU seconds": seconds}
    return row | {"converged": best.converged, "model": str(best.model)}


def main() -> None:
    study = Study("panel", __doc__, HELP)
    warnings.simplefilter("ignore")  # the table says what did not converge
    files = {file.stem: file for folder in study.files for file in sorted(folder.glob("*.csv"))}
    series = {
        name: pd.read_csv(file, index_col=0, parse_dates=True)["y"]
        for name, file in study.chosen(files).items()
    }
    if not study.files:
        ozone = bm.datasets.ozone()
        series = {"ozone": ozone.resample("D").max() if study.quick else ozone}
    known = [file for folder in study.files for file in folder.glob("peers.json")]
    peers, rows = json.loads(known[0].read_text()) if known else {}, {}
    for name, y in series.items():
        row = assess(y)
        shares = {
            f"of {peer}": row["loss"] / its["loss"] for peer, its in peers.get(name, {}).items()
        }
        rows[name] = shares | row
        print(name, rows[name], flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    study.table("losses", table)
    study.text("geometric_means", np.exp(np.log(table.filter(like="of ")).mean()).to_string())


if __name__ == "__main__":
    main()
