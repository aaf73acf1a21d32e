"""What to say of a prior that names its regimes, once the data have spoken."""

import numpy as np
import scipy

from bayes_msar.estimation.mcmc.stated import StatedTarget
from bayes_msar.model.labels import BY_PRIOR, CONSTRAINTS, ordering_key
from bayes_msar.model.parts.declarations import Values, thinned
from bayes_msar.model.parts.distributions import Law
from bayes_msar.model.parts.stated import by_column
from bayes_msar.model.parts.target import Target
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats
from bayes_msar.results.identification import constraint_table

_STARTS, _SWEEPS = (
    16,
    30,
)  # of the chains that leave the statements out: too few to find other modes
_TAIL = 0.001  # of a prior, beyond which nearly all their draws must lie
_SWAPPED = 0.03  # of the draws; a little more would reach into a 90% interval


def _contradictions(target: StatedTarget, draws: Values, rng: np.random.Generator) -> list[str]:
    """A tight prior holds the posterior near itself, so the data are asked without it: by chains
    under the usual prior that set out from these draws, and so keep their names."""
    usual, stated, runs = target.usual, target.stated, []
    for row in usual.to_rows(usual.scaling.to_engine(thinned(draws, _STARTS))):
        chain = usual.new_chain(rng, lambda _: None)
        chain.move_to(row)
        runs.append(chain.run(_SWEEPS, 1, relax=False)[_SWEEPS // 2 :])
    rows, weights = np.concatenate(runs), stated.dirichlet
    values = usual.as_stated(rows)
    checks: list[tuple[str, Law, Floats]] = [
        (s.label, s.law, by_column(values[s.parameter])[:, s.regime, s.column])
        for s in stated.statements
    ]
    for k, regime in enumerate(target.prior.regimes):
        if (regime.transition or regime.duration) and 0 < weights[k, k] < weights[k].sum():
            law = scipy.stats.beta(weights[k, k], weights[k].sum() - weights[k, k])
            staying = usual.split(rows)["transition"][:, k, k]
            checks.append((f"the chance of staying in {regime.name}", law, staying))
    found = []
    for label, law, free in checks:
        low, high = np.quantile(free, [0.05, 0.95])
        if law.cdf(high) < _TAIL or law.sf(low) < _TAIL:
            found.append(
                f"The data contradict the prior of {label}. It has 90% of its mass from "
                f"{law.ppf(0.05):.3g} to {law.ppf(0.95):.3g}, but without it they give "
                f"{low:.3g} to {high:.3g}. Check its scale, and look for outliers."
            )
    return found


def describe_statements(
    prepared: Prepared, target: Target, draws: Values, labels: str, rng: np.random.Generator
) -> list[str]:
    found = _contradictions(target, draws, rng) if isinstance(target, StatedTarget) else []
    if prepared.model.regimes == 1:
        return found
    if labels != BY_PRIOR:
        order = CONSTRAINTS[labels]
        return [*found, f"Regimes with the same prior take their names in order of {order}."]
    best = constraint_table(prepared, draws).index[0]
    counts = np.unique(ordering_key(prepared, draws, best).argsort(), axis=0, return_counts=True)[1]
    if (share := 1 - counts.max() / counts.sum()) > _SWAPPED:
        found.append(
            f"In {share:.0%} of the draws the regimes play other roles, as their order of "
            f"{CONSTRAINTS[best]} differs. So their summaries blend. To rule that out, truncate a "
            "prior or make it tighter."
        )
    return found
