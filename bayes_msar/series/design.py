"""A series as the plain arrays that compiled code takes."""

from typing import NamedTuple

import numpy as np

from bayes_msar.compiled import Flags, Floats, Integers


class Design(NamedTuple):
    """The scored steps of all recordings, end to end. A stand-in fills each missing value."""

    columns: Floats  # (regressors, steps): ones, covariates, memory, then lags
    response: Floats
    observed: Flags
    season: Integers
    edges: Integers  # block b is edges[b]:edges[b + 1]
    first: Flags  # the block starts a recording
    order: int
    rising: Integers  # for how many steps from here the season goes up by one; all, if period is 1


def rising_runs(season: Integers, period: int) -> Integers:
    """`Design.rising`. Such runs let seasonal effects be read and summed as vectors."""
    stops = np.append(np.flatnonzero(np.diff(season) != (period > 1)) + 1, len(season))
    return np.repeat(stops, np.diff(stops, prepend=0)) - np.arange(len(season))


def block_of_step(edges: Integers) -> Integers:
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))


def head(design: Design, stop: int) -> Design:
    """The first `stop` steps."""
    blocks = int(np.searchsorted(design.edges, stop))
    return Design(
        np.ascontiguousarray(design.columns[:, :stop]),
        design.response[:stop],
        design.observed[:stop],
        design.season[:stop],
        np.append(design.edges[:blocks], stop),
        design.first[:blocks],
        design.order,
        np.minimum(design.rising[:stop], stop - np.arange(stop)),
    )


def recording_stop(design: Design, steps: Integers) -> Integers:
    """One past the last step of the recording that holds each of `steps`."""
    stops = np.append(design.edges[:-1][design.first], len(design.response))
    return stops[np.searchsorted(stops, steps, side="right")]


def opening_lags(design: Design) -> Floats:
    """The presample's values, newest first."""
    return design.columns[len(design.columns) - design.order :, 0]
