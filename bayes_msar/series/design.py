"""A series as the plain arrays that compiled code takes."""

from typing import NamedTuple

import numpy as np

from bayes_msar.numerics.compiled import Flags, Floats, Integers


class Repeats(NamedTuple):
    """Columns that repeat, such as a week's. Work on them is done once a phase, not once a step."""

    start: int  # the first of them; the others follow
    values: Floats  # (columns, phases)
    phase: Integers  # of each step
    season: Integers  # of each phase
    steps: Integers  # phase by phase: those of phase p are steps[bounds[p]:bounds[p + 1]]
    bounds: Integers


class Design(NamedTuple):
    """The scored steps of all recordings, end to end. A stand-in fills each missing value.

    Several series are interleaved, so that each step becomes a cell for each. To the engines those
    cells are the steps of one series, whose equation changes with `series`.
    """

    columns: Floats  # (regressors, steps): as `Regressors.spans` places them
    response: Floats
    observed: Flags
    season: Integers
    edges: Integers  # block b is edges[b]:edges[b + 1]
    first: Flags  # the block starts a recording
    order: int
    rising: Integers  # for how many steps from here the season goes up by one; all, if period is 1
    censored: Flags  # not observed, but known to be at most its stand-in
    series: Integers | None = None
    repeats: Repeats | None = None  # only ever a short cut

    @property
    def width(self) -> int:
        """Cells a step."""
        return 1 if self.series is None else int(self.series[-1]) + 1


def find_repeats(columns: Floats, span: slice, season: Integers) -> Repeats | None:
    """Of these columns; None if they repeat too seldom for it to pay."""
    mixed = (columns[span] * np.sqrt(np.arange(2, span.stop - span.start + 2))[:, None]).sum(axis=0)
    _, first, phase = np.unique(mixed + 1j * season, return_index=True, return_inverse=True)
    values = np.ascontiguousarray(columns[span][:, first])
    if 3 * len(first) > len(season) or not np.array_equal(values[:, phase], columns[span]):
        return None
    bounds, steps = np.r_[0, np.bincount(phase).cumsum()], np.argsort(phase, kind="stable")
    return Repeats(span.start, values, phase, season[first], steps, bounds)


def in_layout(columns: Floats, series: Integers | None) -> Floats:
    """Compiled code runs along time for one series, and along the regressors for several."""
    return np.ascontiguousarray(columns) if series is None else np.asfortranarray(columns)


def one_series(design: Design, number: int) -> Design:
    """The cells of one of several series."""
    cells, width = slice(number, None, design.width), design.width
    arrays = {
        name: getattr(design, name)[..., cells]
        for name in ("columns", "response", "observed", "season", "rising", "censored")
    }
    return Design(
        **arrays, edges=design.edges // width, first=design.first, order=design.order // width
    )


def by_step(design: Design) -> Design:
    """An entry a step, which counts as observed if every series is."""
    if design.series is None:
        return design
    complete = np.min(design.observed.reshape(-1, design.width), axis=1)
    return one_series(design, 0)._replace(observed=complete)


def rising_runs(season: Integers, period: int) -> Integers:
    """`Design.rising`. Such runs let seasonal effects be read and summed as vectors."""
    stops = np.append(np.flatnonzero(np.diff(season) != (period > 1)) + 1, len(season))
    return np.repeat(stops, np.diff(stops, prepend=0)) - np.arange(len(season))


def block_of_step(edges: Integers) -> Integers:
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))


def select(design: Design, kept: Flags) -> tuple[Design, Integers]:
    """These steps, each stretch of them as a recording; and the blocks that they come from."""
    steps = np.flatnonzero(kept)
    block, resumes = block_of_step(design.edges)[steps], np.diff(steps, prepend=-2) > 1
    starts = np.flatnonzero(resumes | (np.diff(block, prepend=-1) > 0))
    first = resumes[starts] | design.first[block[starts]]
    season, period = design.season[steps], int(design.season.max()) + 1
    series = None if design.series is None else design.series[steps]
    part = (
        in_layout(design.columns[:, steps], series),
        design.response[steps],
        design.observed[steps],
    )
    edges, rising = np.append(starts, len(steps)), rising_runs(season, period)
    selected = Design(
        *part, season, edges, first, design.order, rising, design.censored[steps], series
    )
    return selected, block[starts]


def head(design: Design, stop: int) -> Design:
    return select(design, np.arange(len(design.response)) < stop)[0]


def recording_stop(design: Design, steps: Integers) -> Integers:
    """One past the last step of the recording that holds each of `steps`."""
    stops = np.append(design.edges[:-1][design.first], len(design.response))
    return stops[np.searchsorted(stops, steps, side="right")]


def opening_lags(design: Design) -> Floats:
    """The presample's values, newest first."""
    return design.columns[len(design.columns) - design.order :, 0]
