"""Regimes and missing values given the observed series, at known parameters."""

import numpy as np

from bayes_msar.autoregression.design import Design, Point
from bayes_msar.autoregression.gaps import draw_missing, find_gaps
from bayes_msar.autoregression.lattice import FULL_BUDGET, deepest, make_lattice
from bayes_msar.autoregression.mixture_filter import empty_filtered, run_filter
from bayes_msar.compiled import Floats, Integers
from bayes_msar.markov.paths import Trellis, draw_path


class Filter:
    """The mixture filter on one series, ready to be run at one point after another."""

    def __init__(self, design: Design, regimes: int, depth: int, causal: bool = False) -> None:
        self.design, self.gaps = design, find_gaps(design)
        self.lattice = make_lattice(design, regimes, depth, causal)
        self.filtered = empty_filtered(design, self.lattice, regimes)

    def run(self, point: Point) -> float:
        self.point = point
        return run_filter(self.design, self.lattice, point, self.filtered)

    def trellis(self) -> Trellis:
        weight, transition = self.filtered.weight, self.point.transition
        return Trellis(self.design.first, self.lattice.offset, weight, transition)

    def draw(self, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """After `run`: a path of regimes, and the missing values along it."""
        regimes = draw_path(self.trellis(), rng)
        residuals = self.filtered.residuals
        return regimes, draw_missing(self.design, self.gaps, self.point, residuals, regimes, rng)


def sufficient_depth(design: Design, points: list[Point], tolerance: float = 0.004) -> int:
    """The least depth whose likelihood is within `tolerance` of the deepest, over these points.

    The error is a root mean square. It is worth finding when thousands of points will follow.
    """
    regimes = len(points[0].precision)
    most = deepest(np.diff(design.edges).max(), regimes, FULL_BUDGET)
    full = Filter(design, regimes, most)
    if not full.lattice.linked.any():
        return 1
    exact = np.array([full.run(point) for point in points])
    for depth in range(1, most):
        shallow = Filter(design, regimes, depth)
        errors = exact - [shallow.run(point) for point in points]
        if np.sqrt(np.mean(errors**2)) < tolerance:
            return depth
    return most
