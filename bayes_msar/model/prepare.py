"""A series laid out for one model: presample, lags, seasons and blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.autoregression.design import Design, rising_runs
from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.families import FAMILIES
from bayes_msar.model.series import FILLS, Data, Recording
from bayes_msar.model.spec import HMM, Model, check_model
from bayes_msar.model.transforms import TRANSFORMS, Transform


@dataclass(frozen=True, eq=False)
class Prepared:
    model: Model
    data: Data
    presample: int
    starts: tuple[int, ...]  # each recording's first scored step
    design: Design  # on the transformed scale

    def scored(self, field: str) -> Floats:
        """A field of the recordings, at the scored steps."""
        pairs = zip(self.data.recordings, self.starts, strict=True)
        return np.concatenate([getattr(own, field)[start:] for own, start in pairs])

    def labels(self, starts: tuple[int, ...]) -> pd.Index:
        pairs = zip(self.data.recordings, starts, strict=True)
        parts = [own.index[start:] for own, start in pairs]
        if not self.data.several:
            return parts[0]
        number = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        times = parts[0].append(parts[1:])
        return pd.MultiIndex.from_arrays([number, times], names=["recording", times.name or "time"])

    @cached_property
    def index(self) -> pd.Index:
        """The label of each scored step."""
        return self.labels(self.starts)

    @cached_property
    def block_index(self) -> pd.Index:
        """Each block goes by its first scored step."""
        return self.index if self.model.block == 1 else self.index[self.design.edges[:-1]]

    def is_scored(self) -> Flags:
        """For every step of every recording, whether it follows the presample."""
        pairs = zip(self.data.recordings, self.starts, strict=True)
        return np.concatenate([np.arange(len(own.values)) >= start for own, start in pairs])

    @property
    def transform(self) -> Transform:
        return TRANSFORMS[self.model.transform]

    @property
    def discrete(self) -> bool:
        return isinstance(self.model, HMM) and FAMILIES[self.model.family].discrete

    @cached_property
    def log_jacobian(self) -> float:
        return float(self.transform.log_slope(self.scored("values")[self.design.observed]).sum())

    @property
    def skipped(self) -> int:
        """How many steps came before the presample."""
        return sum(start - self.presample for start in self.starts)


def calendar(model: Model, ticks: Integers) -> tuple[Integers, Flags]:
    """Each step's season, and whether it opens a block."""
    ticks = ticks - model.season_start
    opens = np.ones(len(ticks), dtype=bool)
    if model.block > 1:
        opens[1:] = np.diff(np.maximum.accumulate(ticks // model.block)) > 0
    return ticks % model.period, opens


def prepare(model: Model, data: Data, presample: int | None = None) -> Prepared:
    check_model(model)
    presample = model.order if presample is None else whole_number("presample", presample, 0)
    if presample < model.order:
        raise InputError(f"presample ({presample}) must be at least the order ({model.order}).")
    if data.covariates and isinstance(model, HMM):
        raise InputError("An HMM takes no covariates. Use bm.MSAR(order=0) with exog=.")
    whole_number("The number of covariates", len(data.covariates), 0, limits.COVARIATES)
    steps = sum(len(own.values) for own in data.recordings)
    whole_number("The number of steps", steps, 0, limits.LENGTH)
    size = steps * (model.order + len(data.covariates) + 4 * model.regimes)
    whole_number("Steps x (order + covariates + 4 x regimes)", size, 0, limits.STORED_NUMBERS)
    starts, parts = [], []
    for k, own in enumerate(data.recordings):
        _check_support(model, data, k)
        starts.append(_first_scored(data, k, presample))
        _check_covariates(data, k, starts[-1])
        parts.append(_lay_out(model, own, starts[-1]))
    columns, response, observed, season, opens, first = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
    )
    edges = np.append(np.flatnonzero(opens), len(opens))
    steps_part = (np.ascontiguousarray(columns), response, observed, season)
    design = Design(
        *steps_part, edges, first[opens], model.order, rising_runs(season, model.period)
    )
    return Prepared(model, data, presample, tuple(starts), design)


def _lay_out(model: Model, own: Recording, start: int) -> tuple[np.ndarray, ...]:
    observed = ~np.isnan(own.values)
    # The latest observed value stands in for a missing one, so nothing later leaks back.
    latest = np.maximum.accumulate(np.where(observed, np.arange(len(observed)), -1))
    filled = np.where(latest < 0, 0.0, TRANSFORMS[model.transform].forward(own.values)[latest])
    lags = [filled[start - k : len(filled) - k] for k in range(1, model.order + 1)]
    count = len(filled) - start
    columns = np.vstack([np.ones(count), own.exog[start:].T, *lags])
    season, opens = calendar(model, own.clock.ticks(own.index, model.period)[start:])
    return columns, filled[start:], observed[start:], season, opens, np.arange(count) == 0


def _first_scored(data: Data, k: int, presample: int) -> int:
    observed = ~np.isnan(data.recordings[k].values)
    what = f"Recording {k}" if data.several else "The series"
    if not observed.any():
        raise InputError(
            f"{what} has no observed value: all {len(observed)} are missing. Check the column "
            "and the range of dates."
        )
    if presample == 0:
        return 0
    running = np.r_[0, observed.cumsum()]
    full = np.flatnonzero(running[presample:-1] - running[: -presample - 1] == presample)
    if not len(full):
        raise InputError(
            f"{what} is too short: it needs {presample} consecutive observed values to start "
            f"from and more after them, and has {observed.sum()} observed in all. Use a longer "
            "series, or a lower order or presample."
        )
    return int(full[0]) + presample


def _check_support(model: Model, data: Data, k: int) -> None:
    own = data.recordings[k]
    observed = ~np.isnan(own.values)
    if isinstance(model, HMM):
        if model.family == "binomial":
            unusable = observed & ~((own.trials >= 0) & (own.trials % 1 == 0))
            if unusable.any():
                at = int(unusable.argmax())
                raise InputError(
                    f"trials must be whole numbers, 0 or more, not {own.trials[at]:g} at "
                    f"{data.place(k, at)}."
                )
        family = FAMILIES[model.family]
        allowed = family.allows(own.values, own.trials)
        rule = f"The {model.family} family needs values that are {family.support}"
        remedy = "Correct them, set them to NaN, or choose another family."
    else:
        transform = TRANSFORMS[model.transform]
        allowed = transform.allows(own.values)
        rule = f"transform={model.transform!r} needs values that are {transform.domain}"
        remedy = (
            "Set them to NaN if they are not measurements; for true zeros use 'log1p' or 'sqrt'."
        )
    if (getattr(model, "family", "") == "binomial") != bool(own.trials.any()):
        raise InputError("The binomial family, and no other model, needs trials=.")
    if (bad := observed & ~allowed).any():
        at = int(bad.argmax())
        kind = "zero" if own.values[at] == 0 else f"{own.values[at]:g}"
        raise InputError(
            f"{rule}, but {bad.sum()} value(s) are not, first {kind} at {data.place(k, at)}. "
            + remedy
        )


def _check_covariates(data: Data, k: int, start: int) -> None:
    own = data.recordings[k]
    for name, column in zip(data.covariates, own.exog.T, strict=True):
        holes = start + np.flatnonzero(np.isnan(column[start:]))
        if len(holes):
            times = ", ".join(str(own.index[at]) for at in holes[:3])
            raise InputError(
                f"The covariate {name!r} is missing at {len(holes)} step(s)"
                f"{f' of recording {k}' if data.several else ''}, first at {times}. Fill them, or "
                f"pass fill_exog= (--fill-exog) with one of {', '.join(map(repr, FILLS))}."
            )
