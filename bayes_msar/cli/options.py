"""The flags that several commands share. Each is named after its Python argument."""

import re
from collections.abc import Callable
from contextlib import suppress

import click

from bayes_msar.air.standards import STANDARDS
from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families.laws import FAMILIES
from bayes_msar.model.labels import CONSTRAINTS, OTHER_LABELS
from bayes_msar.series.data import FILLS
from bayes_msar.series.io.options import CENSORED, DUPLICATES, FREQUENCIES
from bayes_msar.series.transforms import check_scale

Command = Callable[..., object]
Decorator = Callable[[Command], Command]
option = click.option


def _all(*decorators: Decorator) -> Decorator:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


class Numbers(click.ParamType):
    """Such as 1-5 or 1,6,24."""

    name = "list"

    def convert(
        self, value: str | list[int], parameter: object, context: click.Context | None
    ) -> list[int]:
        numbers: list[int] = []
        if value == "none":
            return numbers
        for part in value.split(",") if isinstance(value, str) else map(str, value):
            found = re.fullmatch(r"\s*(\d{1,5})(?:-(\d{1,5}))?\s*", part)
            if not found or int(found[2] or found[1]) < int(found[1]):
                self.fail(f"{value!r} is not a list such as 1-5 or 1,6,24.")
            numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
        return numbers


class Counted(click.ParamType):
    """Such as week,year or 24:7,168:4: names or numbers, each with an optional count."""

    name = "list"

    def convert(
        self, value: str, parameter: object, context: click.Context | None
    ) -> dict[str | float, int | None]:
        out: dict[str | float, int | None] = {}
        for part in value.split(","):
            if not (found := re.fullmatch(r"\s*(?:([a-z]+)|(\d+)|(\d+\.\d+))(?::(\d+))?\s*", part)):
                self.fail(f"{value!r} is not a list such as week,year or 24:7,168:4.")
            name = found[1] or (int(found[2]) if found[2] else float(found[3]))
            out[name] = int(found[4]) if found[4] else None
        return out


def _holidays(context: object, parameter: object, value: str | None) -> str | list[str] | None:
    return [day.strip() for day in value.split(",")] if value and "," in value else value


class NameOrPower(click.ParamType):
    name = "scale"

    def convert(
        self, value: str | float, parameter: object, context: click.Context | None
    ) -> str | float | None:
        with suppress(ValueError):
            value = float(value)
        try:
            return check_scale(value)
        except InputError as error:
            self.fail(str(error))


class ForEachSeries(click.ParamType):
    """One value, or such as o3=log,no2=0.5."""

    def __init__(self, kind: click.ParamType) -> None:
        self.kind, self.name = kind, kind.name

    def convert(
        self, value: object, parameter: click.Parameter | None, context: click.Context | None
    ) -> object:
        if not isinstance(value, str) or "=" not in value:
            return self.kind.convert(value, parameter, context)
        pairs = re.findall(r"(.+?)=([^,=]*)(?:,|$)", value)
        return {
            name.strip(): self.kind.convert(text.strip(), parameter, context)
            for name, text in pairs
        }


def _pairs(
    context: click.Context, parameter: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    if not all("=" in pair for pair in given):
        raise click.BadParameter("write it as NAME=VALUE.")
    pairs = {name.strip(): value.strip() for name, _, value in (p.partition("=") for p in given)}
    if len(pairs) < len(set(given)):
        raise click.BadParameter("a name is given twice. Give each name one value.")
    return pairs


def _moves(
    context: click.Context, parameter: click.Parameter, given: str | None
) -> str | list[list[int]] | None:
    if given is None or given == "forward":
        return given
    if not re.fullmatch(r"[01]+(,[01]+)*", given):
        raise click.BadParameter("write forward, or rows of zeros and ones such as 110,111,011.")
    return [list(map(int, row)) for row in given.split(",")]


reading = _all(
    option("--column", multiple=True, help="The column of values; repeat it for several series."),
    option("--time", multiple=True, help="The time column; repeat it for a date and a time."),
    option(
        "--where",
        multiple=True,
        callback=_pairs,
        metavar="COLUMN=VALUE",
        help="Keep only these rows.",
    ),
    option(
        "--words",
        multiple=True,
        callback=_pairs,
        metavar="WORD=NUMBER",
        help="What a word among the numbers stands for, such as NR=0.",
    ),
    option(
        "--categorical",
        multiple=True,
        metavar="COLUMN",
        help="A covariate whose numbers name levels. One of text needs no flag.",
    ),
    option("--missing", multiple=True, help="Another code or word that means missing."),
    option(
        "--codes/--no-codes",
        default=True,
        help="Codes such as -999, and invalid flags, mean missing.",
    ),
    option("--censored", type=click.Choice(CENSORED[:3]), help="How to take values like <0.5."),
    option(
        "--duplicates",
        type=click.Choice(DUPLICATES),
        help="How to settle conflicting rows for one time.",
    ),
    option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
    option("--time-format", help="A strptime format for unusual times."),
    option("--timezone", help="The zone of local times, such as Europe/Rome."),
    option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    option("--separator", help="One character, tab or space."),
    option("--encoding", help="Such as cp1252."),
    option("--sheet", help="The sheet of a workbook, or the file in an archive."),
    option("--table", type=int, help="Which of several tables, from 1."),
    option(
        "--frequency", type=click.Choice(FREQUENCIES), help="Which rows, if a table mixes them."
    ),
    option("--start", help="The first date to keep, such as 2023-05-01."),
    option("--end", help="The last date to keep."),
    option("--resample", help="Take means by hour, day, week, month, or a step such as 3h."),
    option(
        "--coverage",
        default=0.75,
        show_default=True,
        help="The share of values that such a mean needs.",
    ),
)
several = _all(
    option(
        "--by", help="Take each value of this column, such as station, as one of several series."
    ),
    option(
        "--joint", is_flag=True, help="Take the files as several series, and not as recordings."
    ),
)
exposure = option("--exposure", help="What counts are in proportion to: a number, or a column.")
sizes = _all(option("--trials", help="Binomial trials: a number, or a column."), exposure)
detection_limit = option(
    "--detection-limit",
    metavar="NUMBER|file",
    help="Values at or below it are known only to be so; file takes cells like <0.5.",
)
fill_exog = option(
    "--fill-exog", type=click.Choice(FILLS), help="How to fill missing covariate values."
)
transform = option(
    "--transform",
    type=ForEachSeries(NameOrPower()),
    help="log, log1p, sqrt, or a power from 0 to 2.",
)
floor = option(
    "--floor", type=ForEachSeries(click.FLOAT), help="The least value that a forecast may take."
)
memory = option(
    "--memory", type=Numbers(), help="Windows of running means, such as 3,24,168, or none."
)
exog = _all(
    option("--exog", multiple=True, help="A covariate's column; may be repeated."),
    option("--transition-exog", multiple=True, help="A column that drives the moves; likewise."),
)
size = _all(
    option("--regimes", default=2, show_default=True, help="The number of regimes."),
    option("--order", default=0, show_default=True, help="The number of lags."),
)
calendar = _all(
    option(
        "--cycles",
        type=Counted(),
        help="Further cycles, such as week,year; 52.18:2 sets the pairs.",
    ),
    option(
        "--trend",
        type=click.Choice(["linear", "smooth", "none"]),
        help="A line, or one that bends.",
    ),
    option(
        "--holidays", callback=_holidays, help="A code such as US or AU-VIC, or a list of dates."
    ),
    option("--lags", type=Numbers(), help="Single lags beyond the order, such as 24,25."),
    option(
        "--seasonal-memory",
        type=Counted(),
        help="Cycle lengths, each with its number of past cycles: 24:7,168:4.",
    ),
)
shape = _all(
    option("--period", default=1, show_default=True, help="Steps in the seasonal cycle."),
    option("--block", type=int, help="Steps between changes of regime.  [default: the period]"),
    transform,
    floor,
    memory,
    calendar,
    option("--harmonics", default=0, help="Waves that vary the effects of memory and covariates."),
    option(
        "--switching", help="What differs between regimes, such as intercept,sigma.  [default: all]"
    ),
    option("--season-start", default=0, help="The calendar step at which a cycle begins."),
    option("--family", type=click.Choice([*FAMILIES, "own"]), help="Fit an HMM of this family."),
    option(
        "--initial",
        type=click.Choice(["stationary", "free"]),
        default="stationary",
        help="An HMM's first regime.",
    ),
    option(
        "--form",
        type=click.Choice(["intercept", "mean"]),
        default="intercept",
        help="What switches: mean is Hamilton's model.",
    ),
    option(
        "--moves", callback=_moves, help="forward, or rows of allowed moves such as 110,111,011."
    ),
    exog,
    option("--noise", default="normal", help="normal or student; for compare, or normal,student."),
    option("--variance", help="garch, gjr or seasonal; or a pair such as seasonal,garch."),
    fill_exog,
    sizes,
    detection_limit,
    option("--presample", type=int, help="Values to condition on.  [default: the order]"),
)
pins = _all(
    option("--regimes", type=int, help="The number of regimes."),
    option("--order", type=int, help="The number of lags."),
    option("--period", type=int, help="Steps in the seasonal cycle."),
    option("--block", type=int, help="Steps between changes of regime."),
    transform,
    floor,
    option("--no-floor", is_flag=True, help="Let forecasts take any value."),
    memory,
    calendar,
    option("--variance", help="garch, gjr, seasonal, a pair such as seasonal,garch, or none."),
    option("--family", help="A family of counts, or none for an autoregression."),
    option("--harmonics", type=int, help="Waves that vary the effects of memory and covariates."),
    option("--switching", help="What differs between regimes, such as intercept,sigma."),
    option(
        "--noise", type=click.Choice(["normal", "student", "auto"]), help="auto weighs the two."
    ),
    option("--season-start", type=int, help="The calendar step at which a cycle begins."),
)
method = option(
    "--method",
    type=click.Choice(["mcmc", "em"]),
    default="mcmc",
    show_default=True,
    help="Posterior, or maximum likelihood.",
)
seed = option("--seed", type=int, help="Makes the result repeatable.")
time_limit = option(
    "--time-limit", type=float, metavar="SECONDS", help="Stop by then, with the draws so far."
)
running = _all(
    option("--jobs", type=int, help="Local cores to use.  [default: all]"),
    option("--progress/--no-progress", default=True, help="Show a progress bar."),
)
estimating = _all(
    seed,
    option("--draws", default=1000, show_default=True, help="Draws kept by each chain."),
    option("--warmup", default=1000, show_default=True, help="Draws discarded first."),
    option("--chains", default=4, show_default=True, help="Independent chains."),
    option("--thin", type=int, help="Sweeps for each draw.  [default: until converged]"),
    option("--jumps/--no-jumps", default=None, help="Force jumps between modes on or off."),
    option(
        "--labels",
        type=click.Choice([*CONSTRAINTS, *OTHER_LABELS]),
        default="auto",
        help="How to number the regimes.",
    ),
    option(
        "--prior",
        type=click.Choice(["data", "paper"]),
        default="data",
        show_default=True,
        help="Scaled to the data, or the ozone paper's.",
    ),
    option(
        "--prior-set",
        multiple=True,
        callback=_pairs,
        metavar="FIELD=VALUE",
        help="Change one field of the prior.",
    ),
    option("--regime-priors", metavar="FILE.toml", help="Name each regime, and say what it is."),
    option("--starts", type=int, help="EM: starting points."),
    option(
        "--stationary/--no-stationary", default=True, help="EM: keep only stationary solutions."
    ),
    option("--restore", is_flag=True, help="EM: restore gaps as the restoration paper does."),
    running,
)
scheduler = option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
spreading = _all(
    scheduler,
    option(
        "--cache",
        type=click.Path(),
        help="The folder of finished fits to resume from.  [default: in the user's cache folder]",
    ),
    option("--resume/--no-resume", default=True, help="Keep and reuse finished fits."),
)
threshold = option(
    "--threshold",
    type=ForEachSeries(click.FLOAT),
    help="A level whose exceedances matter, in the data's units.",
)
below = option("--below", is_flag=True, help="Values under the threshold matter, and daily lows.")
tail = option(
    "--tail", type=float, help="The chance of a lower tail whose risk matters, such as 0.01."
)
window = option("--window", type=int, help="Steps in the running mean whose daily peak matters.")
level = option("--level", default=0.9, show_default=True, help="The coverage of intervals.")
csv_output = option("--output", "-o", type=click.Path(), help="Write a CSV file.")
fit = click.argument("fit")
future = option("--future", metavar="FILE", help="A table with the future covariates or exposure.")
standard = _all(
    option(
        "--standard",
        metavar="NAME|FILE.toml",
        help=f"{', '.join(STANDARDS)}; or a file with the arguments of bm.Standard.",
    ),
    option("--units", help="Of a series that states none, and of the answers: ppb, ppm or ug/m3."),
    option("--station-timezone", help="Whose standard time the days are in, for times in UTC."),
)
full = option("--full", is_flag=True, help="Print the equation, the prior and every parameter.")
