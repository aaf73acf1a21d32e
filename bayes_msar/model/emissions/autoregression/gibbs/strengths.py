"""The strength of a shrunk group, drawn with all the linear terms integrated out.

Where the data half support a group, its strength has two modes: shrunk away, and left alone.
Terms that are collinear with the group must move as well for a chain to cross between them.
"""

import numpy as np
from scipy.linalg import solve_triangular

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.gibbs.coefficients import draw_linear
from bayes_msar.model.emissions.autoregression.products import Products
from bayes_msar.model.emissions.autoregression.regression import Layout, Penalty, System, build
from bayes_msar.model.parts.shrinkage import Group, draw_marginal_strength
from bayes_msar.numerics.compiled import entry
from bayes_msar.numerics.compiled.linalg import clear, eliminate


@entry
def _solve(
    products: Products,
    theta: Theta,
    layout: Layout,
    prior: Penalty,
    system: System,
    draw: bool,
    rng: np.random.Generator,
) -> None:
    build(products, theta, layout, prior, system)
    eliminate(system.matrix, layout.linear)
    if draw:
        clear(system.change)
        draw_linear(system, layout, theta, products, 0.0, 0.0, rng)


def move_strength(
    group: Group,
    rate: float,
    products: Products,
    theta: Theta,
    layout: Layout,
    prior: Penalty,
    system: System,
    rng: np.random.Generator,
) -> None:
    """Draw the group's precisions in `prior`, and then the linear terms given them."""
    _solve(products, theta, layout, prior, system, False, rng)
    columns, size = group.columns, layout.linear
    slots, first = np.unique(layout.slot[:, columns], return_index=True)  # once, if shared
    sds = np.sqrt(group.variances)[first % len(columns)]
    picks = (np.arange(size)[:, None] == slots) / sds
    root = solve_triangular(system.matrix[:size, :size], picks, lower=True, check_finite=False)
    mean = theta.coefficients[:, columns].ravel()[first] / sds + system.matrix[-1, :size] @ root
    strength = prior.precision[columns[0]] * group.variances[0]
    strength = draw_marginal_strength(strength, rate, mean, root.T @ root, rng)
    prior.precision[columns] = strength / group.variances
    _solve(products, theta, layout, prior, system, True, rng)
