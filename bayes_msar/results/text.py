"""The pieces of a printed summary."""

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from bayes_msar.model.labels import BY_PRIOR, CONSTRAINTS
from bayes_msar.model.parts.declarations import Parameter, Values
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.results.account import Account
from bayes_msar.series.data import Data
from bayes_msar.series.history import FAR
from bayes_msar.series.times.clock import Clock

MEDIANS = "Estimates are means. A row with no sd gives the median, as its mean may be infinite."


class Summary(str):
    """Text that shows as it prints."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def wrap(label: str, text: str) -> str:
    return textwrap.fill(text, 98, initial_indent=label, subsequent_indent=" " * len(label))


def compose(sections: Sequence[str], warnings: Sequence[str], notes: Sequence[str]) -> Summary:
    """Warnings come last, where a terminal leaves them in view."""
    remarks = [wrap("Note: ", note) for note in notes] + [wrap("WARNING: ", w) for w in warnings]
    return Summary("\n\n".join(filter(None, [*sections, "\n".join(remarks)])))


def number(value: float) -> str:
    if np.isnan(value):
        return ""
    if 0 < abs(value) < 1e-4 or abs(value) >= 1e12:
        return f"{value:.3e}"
    return f"{value:.{6 if 0 < abs(value) < 0.01 else 4 if abs(value) < 1000 else 2}f}"


def short(value: float, digits: int = 3) -> str:
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * int(count != 1)}"


def block_name(prepared: Prepared) -> str:
    """What durations are counted in, in the singular."""
    return span_name(prepared.data.recordings[0].clock, prepared.model.block)


def span_name(clock: Clock, block: int) -> str:
    if clock.unit == "position":
        return "step" if block == 1 else "block"
    count, name = str(type(clock)(clock.unit, clock.size * block)).split(" ", 1)
    known = {("24", "hours"): "day", ("168", "hours"): "week", ("7", "days"): "week"}
    return name if count == "1" else known.get((count, name), "step" if block == 1 else "block")


def describe_model(prepared: Prepared) -> str:
    model, name = prepared.model, block_name(prepared)
    held = f"{name} ({model.block} steps)" if model.block > 1 else name
    lines = [
        wrap("  ", prepared.emission.equation()),
        wrap("  ", f"The regime i may change every {held}, by {prepared.transitions.describe()}."),
    ]
    return "\n".join([str(model), *lines])


def describe_order(prepared: Prepared, labels: str) -> str:
    if labels == BY_PRIOR:
        return "as the prior names them"
    constraint = (CONSTRAINTS | {"start": "the order of the start"}).get(labels, f"{labels} order")
    if (allowed := prepared.transitions.symmetries) is None:
        return f"in {constraint}"
    return "in the order of their moves" + f", and then {constraint}" * (len(allowed) > 1)


def titled(parameters: Iterable[Parameter], table: pd.DataFrame) -> pd.DataFrame:
    """With the names that summaries use."""
    for parameter in parameters:
        table = table.set_axis(
            table.index.str.replace(
                rf"^{parameter.name}\[", f"{parameter.title or parameter.name}[", regex=True
            )
        )
    return table


def _describe_gaps(data: Data) -> str:
    cuts = np.cumsum([len(recording.values) for recording in data.recordings])[:-1]
    absent = np.split(np.isnan(data.values) & np.isnan(data.limits), cuts)
    missing = np.concatenate([np.r_[False, mask, False] for mask in absent])
    runs = np.diff(np.flatnonzero(np.diff(missing)))[::2]
    if not len(runs):
        return "0 missing"
    return (
        f"{runs.sum()} missing ({runs.sum() / len(data.values):.1%}) in "
        f"{counted(len(runs), 'gap')}, "
        f"the longest {counted(runs.max(), 'step')}"
    )


def describe_data(prepared: Prepared) -> str:
    data, design = prepared.data, prepared.design
    lines = [f"Data: {data.label()}"]
    for k, recording in enumerate(data.recordings[:10]):
        label = f"recording {k}: " if data.several else ""
        span = f"{recording.index[0]} to {recording.index[-1]}"
        lines.append(f"  {label}{len(recording.index)} steps of {recording.clock}, {span}")
    if len(data.recordings) > 10:
        lines.append(f"  and {len(data.recordings) - 10} more recordings")
    for series in data.marginals:
        lines.append("  " + f"{series.label()}: " * bool(data.series) + _describe_gaps(series))
    if data.is_censored:
        lines.append(
            f"  {(~np.isnan(data.limits)).sum()} known only to be at or below a detection limit"
        )
    lines.append(
        f"  {design.observed.sum()} observed values scored in {len(design.first)} blocks, after a "
        f"presample of {prepared.presample}; {counted(prepared.skipped, 'step')} came before it"
    )
    return "\n".join(lines)


def describe_account(account: Account) -> str:
    lines = [
        "Chosen by its forecasts",
        *(wrap("  ", sentence) for sentence in [account.skill, *account.reasons]),
    ]
    return "\n".join([*lines, f"To repeat the fit: {account.call}"])


def table_rows(parameters: Iterable[Parameter]) -> list[tuple[str, Parameter, tuple[int, ...]]]:
    """The label, parameter and place of each row of a table of estimates. Profiles come last."""
    ordered = sorted(parameters, key=lambda parameter: parameter.profile)
    return [(label, parameter, at) for parameter in ordered for label, at in parameter.rows()]


def listed_draws(parameters: Iterable[Parameter], draws: Values) -> tuple[pd.Index, Floats]:
    """The label of each row of a table of estimates, and its draws as a column."""
    rows = table_rows(parameters)
    columns = [np.moveaxis(draws[parameter.name], 0, -1)[at] for _, parameter, at in rows]
    return pd.Index([label for label, _, _ in rows], name="parameter"), np.column_stack(columns)


def in_profile(parameters: Iterable[Parameter], table: pd.DataFrame) -> Flags:
    return table.index.str.startswith(tuple(f"{part.name}[" for part in parameters if part.profile))


def tabulate(parameters: Iterable[Parameter], columns: Mapping[str, Values]) -> pd.DataFrame:
    """A row a parameter, from one set of named arrays for each column."""
    rows = table_rows(parameters)
    table = {
        title: [column[parameter.name][at] for _, parameter, at in rows]
        for title, column in columns.items()
    }
    return pd.DataFrame(table, pd.Index([label for label, _, _ in rows], name="parameter"))


def profiles(prepared: Prepared, stack: Values) -> Floats:
    """Each draw's seasonal effects, with those of the harmonics at their columns' means."""
    terms, out = prepared.regressors, stack["seasonal"]
    waves = terms.waves.T
    for name in sorted(stack.keys() & {"exog", *FAR}) if terms.harmonics else ():
        means = np.split(prepared.design.columns[terms.spans[name]].mean(axis=1), len(waves))[0]
        effects = stack[name].reshape(*out.shape[:2], len(waves), len(means)) @ means
        out = out + effects[..., 1:] @ waves[1:]
    return out


def describe_estimates(prepared: Prepared, title: str, table: pd.DataFrame, stack: Values) -> str:
    """Seasonal effects would swamp the rest, so they get one line a profile."""
    seasonal = in_profile(prepared.parameters, table)
    styles = {"r_hat": "{:.3f}".format, "ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format}
    formatters = {name: styles.get(name, number) for name in table}
    lines = [
        title,
        titled(prepared.parameters, table[~seasonal])
        .rename_axis(None)
        .to_string(formatters=formatters, col_space=9, na_rep=""),
    ]
    if prepared.model.regimes > 1:
        lines.append(f"A duration is the mean length of a visit, in {block_name(prepared)}s.")
    names = prepared.data.names
    for cycle in prepared.regressors.deterministic.cycles:
        lines.append(f"The cycle {cycle.name} has {len(cycle.waves)} coefficients, in estimates().")
    if not (seasonal := table.index.str.startswith("seasonal[")).any():
        return "\n".join(lines)
    shape = (prepared.model.period, len(names))
    listed = seasonal.sum() // np.prod(shape)  # one, if the regimes share it
    means = profiles(prepared, stack).mean(axis=0).reshape(-1, *shape)[:listed]
    if prepared.regressors.harmonics and (prepared.regressors.far or prepared.data.covariates):
        lines.append("Seasonal effects include the harmonics, at their terms' usual values.")
    for k, (j, name) in product(range(len(means)), enumerate(names)):
        owner = f"regime {prepared.regime_index[k]}" if len(means) > 1 else "all regimes"
        profile = means[k, :, j]
        owner += f", {name}" * bool(prepared.data.series)
        lines.append(
            f"Seasonal effects, {owner}: from {number(profile.min())} at season {profile.argmin()} "
            f"to {number(profile.max())} at season {profile.argmax()}."
        )
    return "\n".join(lines)


def describe_effects(effects: pd.DataFrame, level: float) -> str:
    lines = [f"Effects, with {level:.0%} intervals."]
    if not np.allclose(effects["at_once_mean"], effects["long_run_mean"]):
        lines[0] += " The long run has what the lags carry forward."
    for label, row in effects.iterrows():
        sizes = [
            f"{row[f'{when}_mean']:.3g} ({row[f'{when}_lower']:.3g} to {row[f'{when}_upper']:.3g})"
            if np.isfinite(row[f"{when}_mean"])
            else "none, as a root is near one,"
            for when in ("at_once", "long_run")
        ]
        name = " of ".join(map(str, label)) if isinstance(label, tuple) else label
        unit = f", in {row['unit']}" * bool(row["unit"])
        size = (
            f"{sizes[0]} at once; {sizes[1]} in the long run" if sizes[0] != sizes[1] else sizes[0]
        )
        lines.append(f"  {name}, {row['of']}{unit}: {size}")
    return "\n".join(lines)
