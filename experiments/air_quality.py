"""Injected faults, and how often the air-quality intervals hold, on real summers of ozone."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import signal

import bayes_msar as bm
from experiments import stations
from experiments.common import Study

study = Study("air_quality", __doc__, stations.HELP)
warnings.simplefilter("ignore", bm.ConvergenceWarning)
summers = dict(list(stations.ozone_summers(study.files).items())[: 1 if study.quick else None])
MEMORY = bm.MSAR(1, 2, 24, block=1, transform=0.6, floor=0, memory=(3, 24, 168), harmonics=2)
MODELS = {
    "two_regimes": replace(MEMORY, regimes=2),
    "plain": bm.MSAR(1, 2, 24, transform=0.5),
    "memory": MEMORY,
}
WEEK, TEN_DAYS, REPEATS = 168, 240, 1 if study.quick else 3
rng = np.random.default_rng(0)


def fit(model, y):
    return bm.sample(model, y, draws=100, warmup=100, chains=2, thin=3, jumps=False, seed=1)


def hidden_weeks(model, y, rule):
    """Whether intervals hold the record's own figures, once three more weeks of it are hidden.

    The record's gaps are filled once first, so that its figures are known."""
    whole = fit(model, y).imputations(1, seed=1)[0].rename(y.name)
    truth = bm.condition(bm.MSAR(1), whole, bm.Parameters([[1]], [0], [1])).compliance(rule)
    weeks = np.flatnonzero(
        y[: len(y) // WEEK * WEEK].notna().to_numpy().reshape(-1, WEEK).mean(1) > 0.9
    )
    for _ in range(REPEATS):
        cut = whole.mask(
            np.isin(np.arange(len(y)) // WEEK, rng.choice(weeks[1:], 3, replace=False))
        )
        table = fit(model, cut).compliance(rule, draws=100).droplevel(0).iloc[:3]
        yield truth["measured"].droplevel(0).iloc[:3].between(table["lower"], table["upper"])


def placebo_windows(model, y):
    """Ten untouched days; and the same with 40% cut, in the series that is fitted."""
    post = fit(model, y)
    starts = [
        k for k in range(TEN_DAYS, len(y) - TEN_DAYS, TEN_DAYS) if y[k : k + TEN_DAYS].count() > 180
    ]
    for k in rng.choice(starts, REPEATS, replace=False):
        span, inside = y.index[[k, k + TEN_DAYS - 1]], (np.arange(len(y)) - k) // TEN_DAYS == 0
        none, cut = post.effect(*span), fit(model, y.mask(inside, 0.6 * y)).effect(*span)
        yield {
            "placebo excludes 0": none["lower"] * none["upper"] > 0,
            "widened": none["widening"] > 1,
            "own placebos miss": none["placebo_misses"] / none["placebos"],
            "cut found": cut["upper"] < 0,
            "cut held": cut["percent_lower"] < -40 < cut["percent_upper"],
        }


def listed(y):
    """Each step's kind of suspect, if it has one."""
    found, kinds = (
        bm.condition(bm.MSAR(1), y, bm.Parameters([[1]], [0], [1])).suspects(),
        pd.Series("", y.index),
    )
    for start, end, kind, _ in found.sort_values("kind").itertuples(index=False):
        kinds[start:end] = kind
    return kinds.to_numpy()


def faults(y):
    """Ten spikes of 3 to 5 sds of the series, and ten runs stuck for 6 to 36 hours; then, one at a
    time, ten days that are two sds higher, or doubled."""
    broken, places = y.copy(), rng.permutation(np.arange(50, len(y) - 50, 100))
    places = (places + rng.integers(24, size=len(places))).tolist()
    places = [k for k in places if y[k - 1 : k + 2].count() == 3 and y[k : k + 6].count() == 6]
    touched, lengths = np.zeros(len(y), dtype=bool), rng.integers(6, 37, 10)
    for k in places[:10]:
        broken.iloc[k], touched[k] = y.iloc[k] + rng.uniform(3, 5) * y.std(), True
    for k, length in zip(places[10:], lengths, strict=False):
        broken.iloc[k : k + length], touched[k : k + length] = y.iloc[k], True
    kinds = listed(broken)
    found = {"spikes": (kinds[places[:10]] == "spike").mean()}
    found["stuck"] = (kinds[np.add(places[10:20], 3)] == "stuck").mean()
    found["untouched hours flagged"] = (kinds[~touched & y.notna()] != "").mean()
    inside = (
        np.arange(len(y)) - next(k for k in places if 500 < k < len(y) - 500)
    ) // TEN_DAYS == 0
    for name, other in (("level", y + 2 * y.std()), ("gain", 2 * y)):
        found[name] = np.isin(listed(y.mask(inside, other))[inside], ["level", "gain"]).mean() > 0.5
    return found


def rule_of(name):
    return bm.standard("us-ozone", units="ppb" if name.startswith("detroit") else "ug/m3")


def outlooks(name, y):
    """Each next day of a summer's second half, from a fit to its first."""
    half = len(y) // 48 * 24
    scored = fit(MEMORY, y[:half]).backtest(y[half:], [1], standard=rule_of(name), paths=300)
    return scored.peak_scores[["days", "coverage", "mean_chance", "frequency"]]


def normalised_held():
    """Simulated days, against the same shocks under each date's mean weather."""
    days, shocks = pd.date_range("2023-02-01", periods=300), rng.normal(size=(2, 300))
    weather = pd.Series(signal.lfilter([1], [1, -0.7], shocks[0]), days, name="weather")
    typical = weather.rolling(31, center=True, min_periods=1).mean()
    y, truth = (
        pd.Series(signal.lfilter([1], [1, -0.5], x + shocks[1]), days) for x in (weather, typical)
    )
    table = bm.sample(bm.MSAR(1, 1), y, exog=weather, draws=100, warmup=50, seed=1).normalised()
    return (truth - truth.mean() + y.mean()).between(table["lower"], table["upper"])[10:].mean()


study.table(
    "suspects",
    pd.DataFrame([faults(y) for y in summers.values() for _ in range(REPEATS)])
    .agg(["mean", "max"])
    .T,
)
for label, model in study.chosen({"plain": MODELS["plain"]} if study.quick else MODELS).items():
    held, effects = [], []
    for name, y in summers.items():
        held += hidden_weeks(model, y, rule_of(name))
        effects += placebo_windows(model, y)
    study.table(f"compliance_{label}", pd.DataFrame(held).agg(["mean", "count"]).T)
    study.table(f"effect_{label}", pd.DataFrame(effects).agg(["mean", "count"]).T)
study.table("outlook", pd.DataFrame([outlooks(*summer) for summer in summers.items()]).describe())
held = [normalised_held() for _ in range(2 if study.quick else 200)]
study.table("normalised", pd.DataFrame({"held": held}).agg(["mean", "sem"]))
