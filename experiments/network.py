"""Restore hidden stretches from several series: an MSVAR against the usual ways."""

import warnings

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import bayes_msar as bm
from experiments import stations
from experiments.common import Study

study = Study("network", __doc__, stations.HELP + "; their last summers form one network")
warnings.simplefilter("ignore")
chains = study.chains or {"draws": 200, "warmup": 100, "chains": 2, "thin": 2, "jumps": False}
tables = {"detroit": pd.DataFrame({"o3": bm.datasets.ozone(), "no2": bm.datasets.no2()})}
if study.files:
    summers = {file.stem: stations.summers(file) for file in study.files}
    tables["network"] = pd.DataFrame(
        {name: summer[max(summer)]["o3"] for name, summer in summers.items()}
    )


def hide(table: pd.DataFrame, length: int) -> np.ndarray:
    """An eighth of the time, in stretches that take the columns in turn."""
    rng, hidden = np.random.default_rng(length), np.zeros(table.shape, dtype=bool)
    for k, start in enumerate(range(48, len(table) - 8 * length, 8 * length)):
        hidden[start + rng.integers(6 * length) :][:length, k % table.shape[1]] = True
    return hidden & table.notna().to_numpy()


def regression(y: pd.DataFrame) -> pd.DataFrame:
    """On the other series, an hour either side too, and the hour of day."""
    hours, out = np.eye(24)[y.index.hour], {}
    for name in y:
        others = y.drop(columns=name).interpolate(limit_direction="both")
        x = np.hstack([hours, *(others.shift(k).bfill().ffill() for k in (-1, 0, 1))])
        seen = y[name].notna()
        out[name] = x @ np.linalg.lstsq(x[seen], y[name][seen])[0]
    return pd.DataFrame(out, y.index)


def imputed(model: object, y: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return bm.sample(model, y, seed=1, **chains).impute()


rows = {}
for name, table in tables.items():
    table = table[: 24 * 20] if study.quick else table
    for length in (3, 24):
        hidden, shape = hide(table, length), {"block": 1, "transform": 0.5, "floor": 0}
        y = table.mask(hidden)
        joint = imputed(bm.MSVAR(2, 2, 24, **shape), y).unstack().reindex(y.index)
        alone = {site: imputed(bm.MSAR(2, 2, 24, **shape), y[site])["mean"] for site in y}
        restored = {
            "msvar": joint["mean"][y.columns],
            "msar": pd.DataFrame(alone).reindex(y.index),
            "regression": regression(y),
            "iterative_imputer": IterativeImputer(random_state=0).fit_transform(y),
        }
        row = {
            k: np.mean(np.asarray(filled - table)[hidden] ** 2) ** 0.5
            for k, filled in restored.items()
        }
        inside = (joint["lower"][y.columns] <= table) & (table <= joint["upper"][y.columns])
        rows[name, length] = row | {
            "coverage": inside.to_numpy()[hidden].mean(),
            "values": hidden.sum(),
        }
study.table("rmse", pd.DataFrame(rows).T.rename_axis(["data", "hours"]).round(3))
