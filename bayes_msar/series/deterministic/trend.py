"""A trend: a line, and for a smooth one the bends of a natural cubic spline."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh

from bayes_msar.errors import one_of
from bayes_msar.numerics.compiled import Floats

BENDS = 8


def check_trend(trend: object) -> str | None:
    return None if trend is None else one_of("trend", trend, ("linear", "smooth"))


@cache
def _bends() -> tuple[CubicSpline, Floats]:
    """Demmler and Reinsch's basis on [0, 1], and each member's mean squared curvature.

    Its members have a mean square of 1, and are orthogonal to each other and to any line.
    """
    knots, points = np.linspace(0, 1, BENDS + 2), (np.arange(900) + 0.5) / 900
    cardinal = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    values, curves = cardinal(points), cardinal(points, 2)
    roughness, heights = eigh(curves.T @ curves / len(points), values.T @ values / len(points))
    heights = heights[:, 2:] * np.sign(heights[0, 2:])
    return CubicSpline(knots, heights, bc_type="natural"), roughness[2:]


def bend_variances() -> Floats:
    """Of a prior that penalises curvature, for bends with a mean square of 1 in all."""
    shares = 1 / _bends()[1]
    return shares / shares.sum()


def bends_at(share: Floats) -> Floats:
    """(steps, BENDS), at these shares of the fitted span. Outside it they go on straight."""
    spline, inside = _bends()[0], share.clip(0, 1)
    return spline(inside) + spline(inside, 1) * (share - inside)[:, None]
