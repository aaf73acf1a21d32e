"""Whether a posterior's draws can be trusted, and what else to say of them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msar.model.doubts import describe_lost_regime, fit_doubts
from bayes_msar.model.parts.declarations import Values, take, thinned
from bayes_msar.model.parts.inference import DRAWS_BUDGET
from bayes_msar.model.prepare import Prepared
from bayes_msar.results.identification import constraint_table

_GO_ON = "extend() (bayes-msar extend) goes on from here."
_STOPPED = {
    "time_limit": f"Sampling stopped at its time limit. {_GO_ON}",
    "interrupted": f"Sampling was interrupted. {_GO_ON}",
    "warming": f"The time limit cut the warm-up short, so a mode may have gone unfound. {_GO_ON}",
}


class Verdict(NamedTuple):
    converged: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def _describe_mixing(measures: pd.DataFrame, regimes: int, unreached: bool) -> str | None:
    r_hat, size = measures["r_hat"].max(), measures["ess_bulk"].min()
    if np.isnan(r_hat):
        return "The chains have NOT converged: there are too few draws to tell. Raise draws."
    if not (r_hat <= 1.02 and size >= 200):
        advice = "Raise draws or thin, or extend() this run."
        if r_hat > 1.1 and regimes > 1:
            advice = (
                "They may sit in separate modes. Try jumps=True (--jumps) with more warmup and "
                "draws, or fewer regimes."
            )
        return (
            f"The chains have NOT converged: R-hat reaches {r_hat:.3f} "
            f"({measures['r_hat'].idxmax()}) and the smallest effective sample size is {size:.0f}. "
            f"Do not trust these estimates. {advice}"
        )
    if unreached:
        return (
            "The chains have NOT converged: they agree, but hardly visited a separate mode that "
            "may hold a good share of the posterior. Raise draws or thin, or use fewer regimes."
        )
    return None


def _describe_regimes(prepared: Prepared, draws: Values) -> tuple[list[str], list[str]]:
    """Warnings and notes on regimes that are empty or alike."""
    regimes, design = prepared.model.regimes, prepared.design
    if regimes == 1:
        return [], []
    seen = np.logical_or.reduceat(design.observed, design.edges[:-1])
    each = prepared.each(thinned(draws, 50), DRAWS_BUDGET)
    share = np.mean([(seen @ inference.passes().smoothed).min() < 1 for inference in each])
    if share >= 0.25 and prepared.transitions.forward:
        return [], [f"The last regime is not reached in {share:.0%} of the draws."]
    if share >= 0.25:
        empty = (
            f"A regime is empty in {share:.0%} of the draws, and its parameters then come from "
            f"the prior. The data may not support {regimes} regimes."
        )
        return [empty], []
    groups = constraint_table(prepared, draws)["groups"].max()
    blended = (
        f"No constraint shows more than {groups} distinct group(s) among the {regimes} regimes, so "
        "their summaries blend. A regime may be nearly empty or redundant: try fewer, or "
        'relabel("cluster").'
    )
    numbered = prepared.transitions.symmetries is None and not prepared.data.regime_names
    return [], [blended] * int(numbered and groups < regimes)


def judge(
    prepared: Prepared,
    draws: Values,
    measures: pd.DataFrame,
    settings: Mapping[str, object],
    warmed_up: bool,
) -> Verdict:
    """`draws` are in the order of their best constraint, and `measures` are their diagnostics."""
    fault = _describe_mixing(measures, prepared.model.regimes, "unreached_modes" in settings)
    of_regimes, notes = _describe_regimes(prepared, draws)
    warnings = [
        fault,
        *fit_doubts(prepared, draws),
        describe_lost_regime(prepared, take(draws, -1)),
    ]
    if not fault and (measures["r_hat"].max() > 1.01 or measures["ess_bulk"].min() < 400):
        notes.insert(
            0, "For publication, raise draws until R-hat is at most 1.01 and ESS at least 400."
        )
    if isinstance(rates := settings["acceptance"], dict) and "jump" in rates:
        notes.append(
            f"The chains were offered jumps between modes and took {rates['jump']:.0%} of them."
        )
    stopped = str(settings.get("stopped")) if warmed_up else "warming"
    doubts = filter(None, [*warnings, *of_regimes, _STOPPED.get(stopped)])
    return Verdict(not fault and warmed_up, tuple(doubts), tuple(notes))
