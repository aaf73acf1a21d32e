"""The gradient and information of a family's log-likelihood, regime by regime."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.families.cases import Cases
from bayes_msar.model.emissions.families.laws import Poisson
from bayes_msar.model.emissions.families.predictors import Predictors
from bayes_msar.model.parts.declarations import Parameter, Values
from bayes_msar.numerics.compiled import Floats, Integers

STEP = 2e-6  # of central differences, so that a family need not give its derivatives
Link = tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]  # to a free coordinate; back


class Columns:
    """A "table" has a row a regime and a column for each free coordinate: the family's, those of
    the known terms, and those of the lags. In a vector, what regimes share comes once."""

    def __init__(self, parameters: Sequence[Parameter], links: Mapping[str, Link]) -> None:
        """A parameter with no link is free as it is."""
        self.links, self.spans, shared = links, dict[str, int | slice](), list[bool]()
        for part in parameters:
            start, width = len(shared), part.free[0].size
            self.spans[part.name] = slice(start, start + width) if part.axes else start
            shared += [part.shared] * width
        self.shared = np.array(shared)
        offsets = np.arange(parameters[0].regimes)[:, None] * ~self.shared * len(shared)
        self.slots = np.unique(offsets + np.arange(len(shared)), return_inverse=True)[1].reshape(
            offsets.shape
        )
        self.size = int(self.slots.max()) + 1
        self._pairs = (self.slots[:, :, None] * self.size + self.slots[:, None]).ravel()

    def table(self, values: Values) -> Floats:
        links = self.links
        return np.column_stack(
            [links[name][0](values[name]) if name in links else values[name] for name in self.spans]
        )

    def values(self, table: Floats) -> Values:
        free = {name: table[..., span] for name, span in self.spans.items()}
        return free | {name: link[1](free[name]) for name, link in self.links.items()}

    def slopes(self, table: Floats) -> Floats:
        """Of each parameter in its coordinate."""
        out, ends = np.ones(table.shape), np.array([table + STEP, table - STEP])
        for name, link in self.links.items():
            above, below = link[1](ends[..., self.spans[name]])
            out[:, self.spans[name]] = (above - below) / (2 * STEP)
        return out

    def gathered(self, gradient: Floats, information: Floats) -> tuple[Floats, Floats]:
        """In the vector."""
        total = np.bincount(self._pairs, information.ravel(), self.size**2).astype(float)
        return np.bincount(self.slots.ravel(), gradient.ravel()).astype(float), total.reshape(
            self.size, -1
        )


class Scores(NamedTuple):
    logs: Floats  # of each case
    gradient: Floats  # by regime
    information: Floats  # Fisher's, or else the outer product of the cases' scores


def _own(table: Floats, regime: Integers) -> Floats:
    """From (regimes, cases), each case's entry in its own regime. An axis of one serves for all."""
    if len(table) == 1:
        return table[0]
    return table.take(regime * table.shape[1] + np.arange(table.shape[1]))


def _by_differences(
    cases: Cases, columns: Columns, table: Floats, regime: Integers
) -> tuple[Floats, Floats]:
    family, effect = cases.family, cases.at.effect(columns.values(table))
    count = len(family.parameters)
    size = count + (effect is not None)
    steps = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    nudged = np.tile(table, (len(steps), 1, 1))
    nudged[..., :count] += steps[:, None, :count]
    values = columns.values(nudged)
    parameters = tuple(values[name][:, regime] for name in family.parameters)
    if effect is not None:
        parameters = family.shifted(_own(effect, regime) + steps[:, -1:], *parameters)
    terms = cases.log_terms(*parameters)
    slopes = np.nan_to_num(
        (terms[1 : size + 1] - terms[size + 1 :]) / (2 * STEP), posinf=0, neginf=0
    )
    return terms[0], np.vstack([slopes[:count], slopes[-1] * cases.at.known])


def rate_slopes(
    family: Poisson, at: Predictors, values: Values, regime: Integers
) -> tuple[list[Floats], Floats]:
    """The family's parameters at each step, and its rate's slope in each column's parameter."""
    (mean, *rest), effect = (
        (values[name].take(regime) for name in family.parameters),
        at.effect(values),
    )
    known, lags = 1 + len(rest), 1 + len(rest) + len(at.known)
    out = np.zeros((lags + len(at.lags) + len(at.waves), at.known.shape[1]))
    out[0] = 1.0 if effect is None else np.exp(_own(effect, regime))
    rate = mean * out[0]
    np.multiply(at.known, rate, out=out[known:lags])
    if len(at.lags):
        factor = _own(at.lag_factor(values), regime)
        epidemic = factor * _own(values["ar"] @ at.lags, regime)
        out[lags:] = np.vstack([at.lags * factor, at.known[at.waves] * epidemic])
        rate += epidemic
    return [rate, *rest], out


def regime_scores(
    cases: Cases, columns: Columns, table: Floats, regime: Integers, weights: Floats
) -> Scores:
    """Each case is in its `regime`, or all in one. `weights` is (regimes, cases)."""
    stretch, expected, apart = np.ones(table.shape), None, slice(0)
    if isinstance(family := cases.family, Poisson) and not cases.is_censored:
        parameters, rates = rate_slopes(family, cases.at, columns.values(table), regime)
        logs, (by_rate, *others) = cases.log_terms(*parameters), family.slopes(cases.y, *parameters)
        scores, stretch = rates * by_rate, columns.slopes(table)
        for row, slopes in enumerate(others):
            scores[1 + row] = slopes
        # An outbreak's few huge scores would swamp the outer product.
        if (per_case := family.rate_information(*parameters)) is not None:
            expected, apart = rates * np.sqrt(per_case), slice(1, 1 + len(others))
            expected[apart] = 0.0
    else:
        logs, scores = _by_differences(cases, columns, table, regime)
    roots = scores if expected is None else expected
    information = (weights[:, None] * roots) @ roots.T
    information[:, apart, apart] += (weights[:, None] * scores[apart]) @ scores[apart].T
    information *= stretch[:, None] * stretch[..., None]
    return Scores(logs, weights @ scores.T * stretch, information)
