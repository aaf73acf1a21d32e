"""From flags and a file of regimes to a prior."""

import ast
import math
from collections.abc import Callable
from dataclasses import fields, replace

from bayes_msar.cli.inputs import Flags, family_of, is_joint, read_toml
from bayes_msar.errors import InputError, one_of
from bayes_msar.model.assembly import as_sampled
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.emissions.vector.prior import VectorPrior
from bayes_msar.model.parts.distributions import Law, law_named
from bayes_msar.model.parts.regime import Regime
from bayes_msar.model.spec import HMM
from bayes_msar.series.containers import Recordings

GivenPrior = Prior | HMMPrior | VectorPrior | None


def _number(node: ast.expr) -> float:
    infinite = {"inf": math.inf, "-inf": -math.inf}
    return infinite.get(ast.unparse(node)) or float(ast.literal_eval(node))


def _law(text: object, what: str) -> Law:
    """From such as "norm(-0.5, 0.5)", which is parsed and never run."""
    if isinstance(text, dict):
        return {series: _law(each, what) for series, each in text.items()}
    try:
        match ast.parse(str(text).strip(), mode="eval").body:
            case ast.Call(func=ast.Name(id=name), args=numbers, keywords=named):
                keywords = {str(each.arg): _number(each.value) for each in named}
                return law_named(name, list(map(_number, numbers)), **keywords)
    except InputError as error:
        raise InputError(f"Cannot read {what}: {error}") from None
    except (SyntaxError, TypeError, ValueError):
        pass
    raise InputError(
        f'Cannot read {what} = {text!r}. Write a SciPy distribution, such as "norm(-0.5, 0.5)".'
    )


def read_regimes(file: str | None) -> list[Regime]:
    """A TOML table for each regime, under its name and in its order."""
    if file is None:
        return []
    tables = read_toml(file)
    if not tables or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(f"{file} must have a table for each regime, such as [recession].")
    regimes = []
    for name, table in tables.items():
        moves = {key: table.pop(key, None) for key in ("transition", "duration")}
        laws = {key: _law(text, f"{key} of [{name}]") for key, text in table.items()}
        regimes.append(Regime(name, **moves, **laws))
    return regimes


def _family_prior(flags: Flags, regimes: list[Regime]) -> HMMPrior:
    """From settings such as stay=8 and rate=gamma,2,0,10."""
    if flags["prior"] == "paper":
        raise InputError("--prior paper is for an autoregression. Use --prior-set.")
    laws, numbers = {}, Flags()
    for field, text in flags["prior_set"].items():
        name, *rest = text.split(",")
        try:
            if field in (item.name for item in fields(HMMPrior)):
                numbers[field] = float(text)
            else:
                laws[field] = law_named(name, tuple(map(float, rest)))
        except (TypeError, ValueError):
            raise InputError(
                f"Cannot read {field}={text}. Write a number, as in stay=8, or a SciPy "
                "distribution with its shapes, loc and scale, as in rate=gamma,2,0,10."
            ) from None
    return HMMPrior(laws, **numbers, regimes=regimes)


def make_prior(flags: Flags, y: Recordings) -> GivenPrior:
    return prior(y) if callable(prior := prior_for_any(flags)) else prior


def prior_for_any(flags: Flags) -> GivenPrior | Callable[[Recordings], Prior]:
    """A function of the series, where that sets the prior's scale."""
    regimes = read_regimes(flags["regime_priors"])
    if flags["prior"] == "data" and not (flags["prior_set"] or regimes):
        return None
    kind = VectorPrior if is_joint(flags) else Prior
    if kind is VectorPrior and flags["prior"] == "paper":
        raise InputError("--prior paper is for a single series. Use --prior-set.")
    if kind is Prior and (
        model := HMM(1, family_of(flags) or "gaussian", initial=flags["initial"])
    ) == as_sampled(model):
        return _family_prior(flags, regimes)
    changes: Flags = {"regimes": regimes}
    for name, value in flags["prior_set"].items():
        one_of("A field of the prior", name, [field.name for field in fields(kind)[:-1]])
        try:
            changes[name] = float({"true": 1, "false": 0}.get(value.lower(), value))
        except ValueError:
            raise InputError(f"The prior's {name} must be a number, not {value!r}.") from None
    if kind is VectorPrior:
        return VectorPrior(**changes)
    if flags["prior"] == "paper":
        return replace(Prior.paroli_spezia(), **changes)
    transform = "log" if flags["family"] == "lognormal" else flags["transform"]
    return lambda y: replace(Prior.from_data(y, transform), **changes)
