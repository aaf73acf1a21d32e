"""The lower tail: its value at risk and expected shortfall, and how well they held."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit, xlogy

from bayes_msar.errors import InputError, fraction
from bayes_msar.numerics.compiled import Flags, Floats


def check_tail(tail: float, paths: int) -> float:
    if fraction("tail", tail) * (paths + 1) < 1:
        raise InputError(
            f"A tail of {tail:g} is too rare for {paths} paths to reach. Give "
            f"paths={10 / tail:.0f} or more."
        )
    return float(tail)


def lower_tail(ordered: Floats, tail: float) -> dict[str, Floats]:
    """From draws that are sorted along the last axis.

    A new value falls below the k-th of n draws with a chance of k / (n + 1). `breach_chance` is
    less where draws tie there, as counts do.
    """
    count = ordered.shape[-1]
    rank = min(round(tail * (count + 1)), count)
    at_risk, weights = (
        ordered[..., rank - 1],
        np.clip(tail * count - np.arange(rank + 1), 0, 1)[:count],
    )
    under = (ordered[..., :rank] < at_risk[..., None]).sum(axis=-1)
    tied = (under < rank - 1) | (ordered[..., min(rank, count - 1)] == at_risk)
    return {
        "value_at_risk": at_risk,
        "expected_shortfall": np.minimum(
            ordered[..., : len(weights)] @ weights / weights.sum(), at_risk
        ),
        "breach_chance": np.where(tied, under / count, rank / (count + 1)),
    }


def _log_likelihood(breaches: float, count: float, chance: float | None = None) -> float:
    chance = breaches / max(count, 1) if chance is None else chance
    return float(xlogy(breaches, chance) + xlogy(count - breaches, 1 - chance))


def kupiec(breached: Flags, chance: float) -> float:
    """The likelihood ratio statistic for breaches being as frequent as claimed."""
    hits, count = breached.sum(), len(breached)
    return 2 * (_log_likelihood(hits, count) - _log_likelihood(hits, count, chance))


def clustering(breached: Flags) -> float:
    """Christoffersen's statistic for a breach being no likelier after another."""
    before, after = breached[:-1], breached[1:]
    apart = sum(_log_likelihood(part.sum(), len(part)) for part in (after[before], after[~before]))
    return 2 * (apart - _log_likelihood(after.sum(), len(after)))


def shortfall_score(actual: Floats, at_risk: Floats, shortfall: Floats, tail: float) -> Floats:
    """Fissler and Ziegel's joint score, in the logistic form that takes values of either sign."""
    beyond = np.maximum(at_risk - actual, 0)
    quantile = beyond + tail * (actual - at_risk)
    return (
        quantile
        + expit(shortfall) * (shortfall - at_risk + beyond / tail)
        - np.logaddexp(0, shortfall)
        + np.logaddexp(0, actual)
    )


def tail_scores(rows: pd.DataFrame, horizon: int, tail: float, usual: Floats) -> dict[str, float]:
    """Of one horizon's forecasts. The score takes values in sds of the `usual` ones.

    Forecasts that overlap breach together, so the tests take every `horizon`-th.
    """
    tested = rows.iloc[::horizon]
    breached = tested["breach"].to_numpy(dtype=bool)
    frequency = kupiec(breached, tested["breach_chance"].mean()) if len(rows) else np.nan
    columns = rows[["actual", "value_at_risk", "expected_shortfall"]].to_numpy().T
    actual, at_risk, shortfall = (columns - usual.mean()) / (usual.std() or 1.0)
    return {
        "breaches": rows["breach"].sum(),
        "expected_breaches": rows["breach_chance"].sum(),
        "kupiec_p": chdtrc(1, max(frequency, 0)),
        "christoffersen_p": chdtrc(2, max(frequency + clustering(breached), 0)),
        "shortfall_score": pd.Series(shortfall_score(actual, at_risk, shortfall, tail)).mean(),
    }
