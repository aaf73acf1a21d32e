"""The whole run: warm up or resume, and then draw."""

from typing import NamedTuple

import numpy as np

from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.adaptation import Adaptation
from bayes_msar.estimation.mcmc.drawing import Drawing, Shortfall
from bayes_msar.estimation.mcmc.kernel import Kernel, Plan
from bayes_msar.model.parts.target import Target
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import OutOfTime, Workers, part_way, until

_FEWEST_DRAWS = 10  # that a run gives, whatever its time limit
_DRAWING_SHARE = 0.85  # of the time that is left; the rest is for the diagnostics


class Tuned(NamedTuple):
    """What warm-up found, which is all that a later run needs besides the draws."""

    thin: int
    thorough: bool
    effort: float  # of the jumps; 0 for none
    learnt: bool  # they propose from a mixture fitted to draws
    modes: Floats  # a row of parameters in each


class Resumption(NamedTuple):
    tuned: Tuned
    rows: Floats  # the earlier draws, by chain
    settle: int  # sweeps to discard, as the data have changed


class Run(NamedTuple):
    rows: Floats  # (chains, draws, parameters and log-likelihood)
    settings: dict[str, object]  # what the sampler did; "stopped" says why it did not finish
    tuned: Tuned | None  # None if the time limit cut the warm-up short


def run_sampler(
    target: Target,
    plan: Plan,
    rng: np.random.Generator,
    workers: Workers,
    shortfall: Shortfall,
    deadline: float,
    resumption: Resumption | None = None,
) -> Run:
    adaptation, warm, stopped = Adaptation(target, plan, rng, workers), True, ""
    if resumption:
        (thin, thorough, effort, learnt, modes), rows, settle = resumption
        adaptation.resume(rows, Kernel(thin, thorough, effort=effort), modes, learnt, settle)
    else:
        try:
            with until(part_way(deadline, tuning.WARMING_TIME)):
                adaptation.run()
        except OutOfTime:
            adaptation.cut_short()
            warm = False
    kernel = adaptation.kernel
    drawing = Drawing(adaptation.chains, kernel, plan.draws, workers)

    def lack(rows: Floats) -> float:
        measured = shortfall(rows)
        return 2.0 if measured <= 1 and adaptation.unreached(rows) else measured

    try:
        with until(part_way(deadline, _DRAWING_SHARE)):
            drawing.advance("sampling", plan.draws)
            for patience in adaptation.patience if plan.thin is None else ():
                if drawing.until_converged(lack, plan.budget(target), patience):
                    break
                adaptation.teach(drawing.kept()[0], kernel.effort)
                again = Drawing(adaptation.chains, adaptation.kernel, plan.draws, workers)
                again.advance("sampling again", plan.draws)  # if this is stopped, the last stands
                kernel, drawing = adaptation.kernel, again
    except OutOfTime:
        stopped = "time_limit"
    except KeyboardInterrupt:
        if drawing.kept()[0].shape[1] < _FEWEST_DRAWS:
            raise
        stopped = "interrupted"
    if not drawing.kept()[0].size:
        drawing = Drawing(adaptation.chains, kernel._replace(thin=1), plan.draws, workers)
        drawing.advance("sampling", min(_FEWEST_DRAWS, plan.draws))
    rows, thin = drawing.kept()
    found = adaptation.search.modes() if adaptation.search.pilots else adaptation.modes
    settings = {"thin": thin, "modes": max(len(found), 1), "acceptance": drawing.acceptance()}
    if missed := adaptation.unreached(rows):
        settings["unreached_modes"] = missed
    ends = np.array([mode.parameters for mode in adaptation.modes]).reshape(-1, target.size + 1)
    effort = kernel.effort * (kernel.proposal is not None)
    tuned = Tuned(kernel.thin, kernel.thorough, effort, adaptation.learnt, ends)
    if stopped or not warm:
        settings["stopped"] = stopped or "time_limit"
    return Run(rows, settings, tuned if warm else None)
