"""The regimes and missing values of several series, by the updates of a single one."""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, fill_cells
from bayes_msar.model.emissions.autoregression.gaps import Equations, Gaps, describe, empty_band
from bayes_msar.model.emissions.autoregression.gibbs.latent import move_gaps, write_imputed
from bayes_msar.model.emissions.autoregression.gibbs.state import Paths
from bayes_msar.numerics.compiled import Floats, Integers, entry
from bayes_msar.numerics.compiled.linalg import copy
from bayes_msar.numerics.markov.filtering import forward, sample_backward
from bayes_msar.series.design import Design


class Latent(NamedTuple):
    design: Design  # this chain's own copy, holding its imputed values
    gaps: Gaps
    pieces: Integers
    regimes: Integers
    imputed: Floats
    equations: Equations
    paths: Paths
    bands: Floats
    change: Floats
    tally: Floats


def make_latent(design: Design, gaps: Gaps, pieces: Integers, regimes: int) -> Latent:
    design = design._replace(columns=design.columns.copy("F"), response=design.response.copy())
    (path, proposed), power = (
        np.zeros((2, len(design.first)), dtype=np.int64),
        np.ones(len(design.response)),
    )
    count, band = regimes * design.width, empty_band(gaps, design.order)
    by_equation = (np.empty((count, design.order + 1)), np.empty(count), np.empty(count))
    equations = Equations(np.empty((regimes, len(power))), power, power, *by_equation)
    table, predicted, filtered = np.empty((3, len(path), regimes))
    scratch = (
        Paths(table, predicted, filtered, proposed),
        np.array([band, band]),
        np.empty(len(band)),
    )
    return Latent(
        design, gaps, pieces, path, np.empty(len(gaps.position)), equations, *scratch, np.zeros(2)
    )


@entry
def draw_latent(latent: Latent, theta: Theta, rng: np.random.Generator) -> float:
    """FF-BS, then each gap with its regimes. Returns the log-likelihood of the completed series."""
    design, gaps, pieces, regimes, imputed, equations, paths, bands, change, tally = latent
    write_imputed(design, gaps, imputed)
    copy(theta.precision, equations.precision)
    describe(theta, equations)
    fill_cells(design, theta, equations.weight, equations.residuals, paths.table)
    total = forward(
        paths.table, design.first, theta.initial, theta.transition, paths.predicted, paths.filtered
    )
    sample_backward(design.first, theta.transition, paths.filtered, False, rng, regimes)
    move_gaps(
        design,
        gaps,
        pieces,
        theta,
        equations,
        paths,
        bands,
        change,
        regimes,
        imputed,
        tally,
        None,
        rng,
    )
    write_imputed(design, gaps, imputed)
    return total


@entry
def rewrite_imputed(design: Design, gaps: Gaps, imputed: Floats) -> None:
    write_imputed(design, gaps, imputed)
