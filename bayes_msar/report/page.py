"""One self-contained HTML file about a fit."""

import base64
import io
from collections.abc import Callable
from importlib import resources
from pathlib import Path

import pandas as pd

from bayes_msar import plot
from bayes_msar.errors import InputError
from bayes_msar.files import Pathlike, check_output, write_text
from bayes_msar.report import findings
from bayes_msar.results import text
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.view import View
from bayes_msar.series.containers import TableLike
from bayes_msar.version import __version__

Item = dict[str, object]  # a picture or a table, for the template
_WIDE, _HALF = (9.0, 3.0), (4.6, 3.4)


def _picture(
    draw: Callable[..., object],
    subject: object,
    caption: str,
    size: tuple[float, float] = _WIDE,
    **options: object,
) -> Item:
    from matplotlib.figure import Figure  # not pyplot, so that no window or backend is involved

    figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
    draw(subject, figure.subplots(), **options)
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return {
        "image": base64.b64encode(buffer.getvalue()).decode(),
        "caption": caption,
        "half": size == _HALF,
    }


def _table(table: pd.DataFrame, caption: str, folded: bool = False) -> Item:
    def cell(column: str, value: float) -> str:
        whole = column.startswith("ess") or column.endswith(
            ("hits", "misses", "alarms", "count", "groups")
        )
        return f"{value:.0f}" if whole else text.number(value)

    header = [str(name).replace("_", " ") for name in (table.index.name or "", *table.columns)]
    rows = [[str(label), *map(cell, table.columns, row)] for label, *row in table.itertuples()]
    return {"header": header, "rows": rows, "caption": caption, "folded": folded}


def _regime_items(result: Result, threshold: float | None) -> list[Item]:
    items, count = [], len(View(result).data.recordings)
    for k in range(min(count, 6)):
        which = f" Recording {k} of {count}, counting from 0." * (count > 1)
        items.append(
            _picture(
                plot.series,
                result,
                f"The series, coloured by its likeliest regime.{which}",
                recording=k,
                threshold=threshold,
            )
        )
        if result.model.regimes > 1:
            items.append(
                _picture(
                    plot.regime_probabilities,
                    result,
                    f"How sure each regime is.{which}",
                    (9.0, 2.2),
                    recording=k,
                )
            )
    if result.model.period > 1:
        caption = (
            "The push that each season gives on top of what earlier values carry over, "
            "with 90% bands."
        )
        items.append(_picture(plot.seasonal, result, caption))
    if View(result).scored().hasnans:
        gappy = int(result.impute().index[0][0]) if View(result).data.several else 0
        items.append(_picture(plot.gaps, result, "The longest gap, filled in.", recording=gappy))
    return items


def _check_items(result: Result) -> list[Item]:
    kind = "raw" if "sigma" in View(result).blocks else "pseudo"
    items = [
        _picture(
            plot.fitted,
            result,
            "Actual and fitted values at the end. Over the whole series the RMSE is "
            f"{result.rmse:.3g} and the MAE {result.mae:.3g}.",
            recording=-1,
        ),
        _picture(
            plot.residual_histogram,
            result,
            "The residuals, with normal curves dashed.",
            _HALF,
            kind=kind,
        ),
        _picture(
            plot.residual_qq,
            result,
            "Points off the line are heavier or lighter tails.",
            _HALF,
            kind=kind,
        ),
        _picture(
            plot.correlogram,
            result,
            "Bars well outside the band are patterns that the model misses.",
        ),
    ]
    if isinstance(result, Posterior) and result.model.regimes > 1:
        items.append(
            _picture(
                plot.permutation,
                result,
                "Each cloud of draws is a regime, or the same regime in another mode.",
                _HALF,
            )
        )
        items.append(
            _table(result.constraints(), "How well each way of ordering separates the regimes.")
        )
    return items


def write_report(
    result: Result,
    path: Pathlike,
    *,
    threshold: float | None = None,
    steps: int | None = None,
    exog: TableLike | None = None,
    backtest: Backtest | None = None,
    title: str | None = None,
    seed: int | None = 0,
) -> Path:
    """Write findings in plain words, then plots, tables and diagnostics, as one HTML file.

    Args:
        threshold: A level whose exceedances matter, in the user's units.
        steps: How far to forecast; two cycles or 12 steps by default.
        exog: Future covariates. A model that has covariates is not forecast without them.
        backtest: The result of `result.backtest`, to include.
    """
    import jinja2

    if not isinstance(result, Result):
        raise InputError("A report needs the result of bm.sample, bm.fit or bm.condition.")
    data = View(result).data
    check_output(path, data.sources)
    said, notes = findings.regimes(result), list(result.notes)
    sections = {"Regimes": _regime_items(result, threshold)}
    try:
        forecast = result.forecast(steps or max(2 * result.model.period, 12), seed=seed, exog=exog)
    except InputError as error:
        if steps is not None or exog is not None:
            raise
        notes.append(f"There is no forecast. {error}")
    else:
        said += findings.outlook(result, forecast, threshold)
        sections["Forecast"] = [
            _picture(
                plot.forecast,
                forecast,
                "The forecast from the end of the series.",
                threshold=threshold,
            ),
            _table(
                forecast.table(threshold=threshold),
                "The forecast, step by step, with 90% intervals",
                folded=True,
            ),
        ]
    if backtest is not None:
        said += findings.skill(backtest)
        shown = [
            name for name in backtest.scores if not name.startswith(("persistence", "seasonal"))
        ]
        sections["Forecasts of later data"] = [
            _picture(plot.backtest, backtest, "Forecast errors by horizon; lower is better."),
            _table(backtest.scores[shown], "Scores by horizon"),
        ]
    said += findings.adequacy(result)
    sections["How well it fits"] = _check_items(result)
    estimates, seasonal = View(result).estimates()
    caption = "Parameters, on the model's scale." + f" {text.MEDIANS}" * ("sd" in estimates)
    sections["Estimates"] = [_table(estimates, caption)]
    sections["Estimates"] += [_table(seasonal, "Seasonal effects", folded=True)] * (
        not seasonal.empty
    )
    first, last = data.recordings[0].index[0], data.recordings[-1].index[-1]
    template = (resources.files("bayes_msar.report") / "template.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=title or f"Regimes in {data.label()}",
            span=f"{findings.when(first)} to {findings.when(last)}",
            files=[Path(source).name for source in data.sources],
            model=str(result.model),
            findings=said,
            warnings=result.warnings,
            notes=notes,
            sections=sections,
            summary=str(result.summary()),
            version=__version__,
        )
    )
    write_text(path, page, data.sources)
    return Path(path).expanduser()
