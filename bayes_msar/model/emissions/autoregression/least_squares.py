"""The compiled parts of an EM iteration for a switching autoregression."""

from bayes_msar.model.emissions.autoregression.equation import Theta, fill_residuals, fill_table
from bayes_msar.model.emissions.autoregression.products import (
    MANY_COLUMNS,
    Products,
    accumulate,
    accumulate_chosen,
    pooled,
)
from bayes_msar.model.emissions.autoregression.regression import (
    Layout,
    Penalty,
    System,
    apply_change,
    build,
)
from bayes_msar.numerics.compiled import Floats, Integers, entry
from bayes_msar.numerics.compiled.linalg import back_substitute, clear, eliminate
from bayes_msar.series.design import Design


@entry
def block_table(
    design: Design, theta: Theta, weight: Floats, residuals: Floats, table: Floats
) -> None:
    fill_residuals(design, theta, residuals)
    fill_table(design.edges, residuals, weight, theta.precision, table)


@entry
def add_sure_steps(
    design: Design,
    residuals: Floats,
    sure: Floats,
    smoothed: Floats,
    work: tuple[Floats, Integers, Floats],
    products: Products,
) -> None:
    """Add the steps that hold no missing value, weighted by their regime probabilities."""
    weight, steps, packed = work
    for i in range(len(residuals)):
        if len(smoothed) == len(weight):
            for t in range(len(weight)):
                weight[t] = sure[t] * smoothed[t, i]
        else:
            for b in range(len(smoothed)):
                for t in range(design.edges[b], design.edges[b + 1]):
                    weight[t] = sure[t] * smoothed[b, i]
        gram, sums = products.gram[i], products.sums[i]
        if len(gram) < MANY_COLUMNS:
            accumulate(design, residuals[i], weight, 0, len(weight), gram, sums)
        else:
            accumulate_chosen(design, residuals[i], weight, steps, packed, gram, sums)


@entry
def solve(
    products: Products, theta: Theta, layout: Layout, ridge: Penalty, system: System, floor: float
) -> None:
    """The M step, in place. A regime with no weight keeps its values."""
    build(products, theta, layout, ridge, system)
    eliminate(system.matrix, layout.size)
    clear(system.change)
    clear(system.seasonal_change)
    back_substitute(system.matrix, layout.size, system.change)
    apply_change(system, layout, theta, products)
    for i in range(len(theta.precision)):
        count, squares = pooled(products, layout.noise, i)
        if count > 1e-10:
            theta.precision[i] = 1.0 / max(squares / count, floor * floor)
