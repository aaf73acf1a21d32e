"""Updates for t noise, as a normal whose precision has a gamma multiplier at each step.

Regimes and degrees of freedom are drawn with the multipliers integrated out.
"""

import math

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import variance_factor
from bayes_msar.model.emissions.autoregression.gaps import Equations
from bayes_msar.model.emissions.autoregression.gibbs.state import Hyperparameters, Student
from bayes_msar.numerics.compiled import Floats, Integers, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear


@inlined
def _log_product(residuals: Floats, factor: float) -> float:
    """The sum of log(1 + factor * residual^2), with few logarithms."""
    total, product = 0.0, 1.0
    for residual in residuals:
        product *= 1.0 + factor * residual * residual
        if product > 1e150:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _peak(df: float, precision: float) -> float:
    return (
        math.lgamma(0.5 * df + 0.5)
        - math.lgamma(0.5 * df)
        + 0.5 * math.log(precision / (math.pi * df))
    )


@kernel
def fill_t_table(edges: Integers, equations: Equations, student: Student, out: Floats) -> None:
    for i in range(len(student.df)):
        df, precision = student.df[i], equations.precision[i]
        peak = _peak(df, precision)
        for b in range(len(out)):
            residuals = equations.residuals[i, edges[b] : edges[b + 1]]
            out[b, i] = len(residuals) * peak - 0.5 * (df + 1.0) * _log_product(
                residuals, precision / df
            )
            out[b, i] *= equations.power[edges[b]]  # near enough, as heat only serves a search


@kernel
def log_mixing_ratio(multipliers: Floats, new: float, old: float) -> float:
    """How much likelier these multipliers are under `new` degrees of freedom than under `old`."""
    if new == old:
        return 0.0
    total = 0.5 * (new * math.log(0.5 * new) - old * math.log(0.5 * old))
    total = len(multipliers) * (total - math.lgamma(0.5 * new) + math.lgamma(0.5 * old))
    for multiplier in multipliers:
        total += 0.5 * (new - old) * (math.log(multiplier) - multiplier)
    return total


@kernel
def _log_posterior(
    student: Student,
    prior: Hyperparameters,
    precision: Floats,
    span: range,
    df: float,
    stretch: float,
) -> float:
    """Of log(df - 1) and the log precisions, if the regimes in `span` had these instead."""
    total = -0.5 * student.prior[1] * (math.log(df - 1.0) - student.prior[0]) ** 2
    for i in span:
        regime_precision = precision[i] * stretch
        residuals = student.residuals[i, : student.counts[i]]
        total += len(residuals) * _peak(df, regime_precision) - 0.5 * (df + 1.0) * _log_product(
            residuals, regime_precision / df
        )
        if i == span.start or not student.shares_sigma:
            total += (
                prior.precision_shape * math.log(regime_precision)
                - prior.precision_rate * regime_precision
            )
    return total


@kernel
def draw_df(
    edges: Integers,
    regimes: Integers,
    equations: Equations,
    student: Student,
    prior: Hyperparameters,
    rng: np.random.Generator,
) -> None:
    """p(df, tau | s, y) ~ their priors times prod_t t(e[s, t]; df, 1 / sqrt(tau)).

    Random walks on log(df - 1), with sigma moving along the ridge that it makes with df.
    """
    count, precision = len(student.df), equations.precision
    clear(student.counts)
    for b in range(len(regimes)):
        i = regimes[b]
        for t in range(edges[b], edges[b + 1]):
            student.residuals[i, student.counts[i]] = equations.residuals[i, t]
            student.counts[i] += 1
    for low in range(1 if student.shares_df else count):
        span = range(low, count if student.shares_df else low + 1)
        steps = edges[-1] if student.shares_df else student.counts[low]
        height = _log_posterior(student, prior, precision, span, student.df[low], 1.0)
        for _ in range(2):
            old, size = student.df[low], (1.0 + steps / 15.0) ** (-0.5 * rng.random() ** 0.5)
            new = 1.0 + (old - 1.0) * math.exp(2.4 * size * rng.standard_normal())
            free = student.shares_df or not student.shares_sigma
            stretch = ((1.0 + 1.0 / new) / (1.0 + 1.0 / old)) ** 2 if free else 1.0
            other = _log_posterior(student, prior, precision, span, new, stretch)
            if -rng.standard_exponential() < other - height:
                height = other
                for i in span:
                    student.df[i], precision[i] = new, precision[i] * stretch


@inlined
def _gamma(shape: float, root: float, rng: np.random.Generator) -> float:
    """Marsaglia and Tsang's, from the shape less a third and 1 / sqrt(9 times that)."""
    while True:
        x = rng.standard_normal()
        cube, u = (1.0 + root * x) ** 3, rng.random()
        if cube > 0.0 and (
            u < 1.0 - 0.0331 * x**4
            or math.log(u) < 0.5 * x * x + shape * (1.0 - cube + math.log(cube))
        ):
            return shape * cube


@kernel
def draw_multipliers(
    edges: Integers,
    regimes: Integers,
    equations: Equations,
    student: Student,
    rng: np.random.Generator,
) -> None:
    """multiplier[t] ~ Gamma((df + 1) / 2, (df + tau e[s, t]^2) / 2).

    It leaves each regime's count and weighted sum of squares in `student.noise`.
    """
    totals = student.noise.gram
    clear(totals)
    for b in range(len(regimes)):
        i, squares = regimes[b], 0.0
        df, precision, residuals = student.df[i], equations.precision[i], equations.residuals[i]
        shape = 0.5 * (df + 1.0) - 1.0 / 3.0
        root = 1.0 / math.sqrt(9.0 * shape)
        for t in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
            square = residuals[t] * residuals[t] / variance_factor(equations.factors, i, t)
            multiplier = 2.0 * _gamma(shape, root, rng) / (df + precision * square)
            student.multipliers[t], equations.weight[t] = (
                multiplier,
                multiplier * equations.power[t],
            )
            squares += multiplier * square
        totals[i, 0, 0] += edges[b + 1] - edges[b]
        totals[i, 1, 1] += squares
