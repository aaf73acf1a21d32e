"""One of many fits: how it was made, and how it came out."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayes_msar.estimation.mcmc.kernel import Plan
from bayes_msar.results.base import Result

BAYES_SCORES = ("log_marginal_likelihood", "standard_error")
EM_SCORES = ("log_likelihood", "aic", "bic", "mse")


@dataclass(frozen=True)
class Settings:
    method: str  # "em", "sample", or a method of `evidence`
    seed: int
    plan: Plan
    labels: str
    starts: int | None
    stationary: bool
    missing: str


@dataclass(frozen=True, eq=False)
class Cell:
    """One model's outcome. One that failed has no result, and its note says why."""

    result: Result | None
    scores: Mapping[str, float]
    converged: bool
    note: str
