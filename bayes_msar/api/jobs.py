"""Independent fits, run here or on an executor, and remembered so that a run can resume."""

import hashlib
import json
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bayes_msar.api.auto import Request, choose
from bayes_msar.api.evidence import estimate_evidence
from bayes_msar.api.fit import estimate
from bayes_msar.errors import InputError
from bayes_msar.files import Pathlike, check_output, write_text
from bayes_msar.model.parameters import AnyParameters
from bayes_msar.model.parts.transitions import AnyPrior
from bayes_msar.model.prepare import prepare
from bayes_msar.model.spec import Model
from bayes_msar.numerics.spread import check_executor, reason_for, spread
from bayes_msar.numerics.threads import borrowed_settings
from bayes_msar.progress import make_bar
from bayes_msar.results.cell import BAYES_SCORES, EM_SCORES, Cell, Settings
from bayes_msar.results.posterior import Posterior, draw_posterior
from bayes_msar.results.sampling import Effort
from bayes_msar.results.saved import load
from bayes_msar.results.storage.series import pack_series
from bayes_msar.series.data import Data
from bayes_msar.version import __version__


@dataclass(frozen=True, eq=False)
class Job:
    model: Model | Request
    data: Data
    prior: AnyPrior | None
    settings: Settings
    start: AnyParameters | None = None  # EM climbs from these alone

    def fingerprint(self) -> str:
        """Everything that the outcome depends on, the release included."""
        arrays, facts = pack_series(replace(self.data, sources=()))
        start = self.start and [part.tolist() for part in self.start._arrays().values()]
        described = (
            __version__,
            self.model,
            self.prior,
            self.settings,
            self.data.presample,
            start,
            facts,
        )
        digest = hashlib.sha256(repr(described).encode())
        for values in (
            *arrays.data_vars.values(),
            *(recording.values for recording in self.data.recordings),
        ):
            digest.update(np.ascontiguousarray(values).tobytes())
        return digest.hexdigest()[:32]


def _sampled(posterior: Posterior) -> Cell:
    table = posterior.estimates()
    scores = {"r_hat": table["r_hat"].max(), "ess_bulk": table["ess_bulk"].min()}
    return Cell(posterior, scores, posterior.converged, " ".join(posterior.warnings))


def run_job(job: Job) -> Cell:
    settings = job.settings
    if isinstance(job.model, Request):
        return _sampled(choose(job.data, job.model, settings.seed, None, Effort(1, False)))
    prepared, seed = prepare(job.model, job.data), settings.seed
    if settings.method == "em":
        starts = 1 if job.start else settings.starts
        fit = estimate(prepared, seed, starts, job.start, settings.stationary, settings.missing)
        if job.start:  # a fit from one start keeps that start's order
            fit = fit.relabel(prepared.emission.constraints[0])
        scores = {name: getattr(fit, name) for name in EM_SCORES}
        if prepared.data.series:  # a ranking by the geometric mean does not depend on units
            scores["mse"] = float(np.exp(np.log(scores["mse"]).mean()))
        return Cell(fit, scores, fit.converged, " ".join(fit.warnings))
    posterior = draw_posterior(
        prepared, job.prior, settings.plan, settings.labels, seed, Effort(1, False)
    )
    if settings.method == "sample":
        return _sampled(posterior)
    # Short rounds, as most models reach an error of 0.1 in the first, and a ranking needs no more.
    evidence = estimate_evidence(
        posterior, settings.method, seed, None, 1, False, sweeps=1600, rounds=5
    )
    scores = {name: getattr(evidence, name) for name in BAYES_SCORES}
    if not np.isfinite(list(scores.values())).all():
        return Cell(posterior, {}, False, "The evidence is not finite. Try the other method.")
    return Cell(
        posterior, scores, evidence.converged, " ".join(posterior.warnings + evidence.warnings)
    )


def failure(error: BaseException) -> Cell:
    return Cell(None, {}, False, reason_for(error))


class _Cache:
    def __init__(self, folder: Pathlike) -> None:
        self.folder = Path(folder).expanduser()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
        check_output(self.folder / "probe")

    def get(self, job: Job) -> Cell | None:
        stem = self.folder / job.fingerprint()
        try:
            facts = json.loads(stem.with_suffix(".json").read_text(encoding="utf-8"))
            result = load(stem.with_suffix(".nc"))
            # The same values may have come from another file, which is the one to protect now.
            data = replace(result._prepared.data, sources=job.data.sources)
            return Cell(replace(result, _prepared=replace(result._prepared, data=data)), **facts)
        except (OSError, ValueError, TypeError):  # absent or damaged, so it is done again
            return None

    def put(self, job: Job, cell: Cell) -> None:
        if cell.result is None:
            return
        stem = self.folder / job.fingerprint()
        facts = {"scores": cell.scores, "converged": cell.converged, "note": cell.note}
        try:
            cell.result.save(stem.with_suffix(".nc"))
            write_text(stem.with_suffix(".json"), json.dumps(facts))
        except (OSError, InputError) as error:  # a full disk must not cost the fits in memory
            warnings.warn(f"A fit could not be kept for resuming: {error}", stacklevel=2)


def run_jobs(
    jobs: Sequence[Job],
    executor: Executor | None,
    cores: int | None,
    cache: Pathlike | None,
    progress: bool | None,
) -> list[Cell]:
    """Each job's outcome, in order. Where it ran does not change it."""
    check_executor(executor)
    store = None if cache is None else _Cache(cache)
    cells = {k: cell for k, job in enumerate(jobs) if store and (cell := store.get(job))}
    # The longest first, so that no core idles at the end.
    waiting = sorted(
        set(range(len(jobs))) - set(cells),
        key=lambda k: (*(-getattr(jobs[k].model, size, 0) for size in ("regimes", "order")), k),
    )
    label = f"fitting ({len(cells)} resumed)" if cells else "fitting"
    bar = make_bar(progress, total=len(jobs), initial=len(cells), desc=label, smoothing=0)
    with bar, borrowed_settings():

        def finish(k: int, outcome: Cell | BaseException) -> None:
            cells[k] = outcome if isinstance(outcome, Cell) else failure(outcome)
            if store:
                store.put(jobs[k], cells[k])
            bar.update()

        spread(run_job, {k: jobs[k] for k in waiting}, finish, executor, cores)
    return [cells[k] for k in range(len(jobs))]
