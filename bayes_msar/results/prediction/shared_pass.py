"""Forecasts from inside a long recording. One pass of the filter serves a whole run of origins."""

from dataclasses import replace

import numpy as np

from bayes_msar.model.parts.declarations import Values, count_draws
from bayes_msar.model.parts.inference import BACKTEST_BUDGET, Origins
from bayes_msar.model.prepare import Prepared
from bayes_msar.results.prediction.paths import draw_origins, origin_spans

SHARED_DRAWS = 100  # behind it. On so long a series, the parameters add little to the noise.
_LONG = 2000  # scored steps up to an origin. With fewer, a pass of its own costs little.
_RUN, _MOST_STATES = 1024, 2000  # origins in a pass; and states at each, which the paths share
_KEPT = 25_000_000  # numbers


def can_share(prepared: Prepared, recording: int, stop: int) -> bool:
    """For an origin just before the step `stop`. A block's drivers would look past it."""
    plain = not (prepared.emission.covers_presample or prepared.transitions.drivers)
    return plain and prepared.starts[recording] + _LONG <= stop < len(
        prepared.data.recordings[recording].index
    )


class SharedPass:
    """Its states have their own seed, so no answer depends on which origins were asked before."""

    def __init__(self, recording: Prepared, stack: Values, paths: int) -> None:
        self.recording, self.stack, self.paths = recording, stack, paths
        self._states = count_draws(stack) * -(-min(paths, _MOST_STATES) // count_draws(stack))
        self._runs: dict[int, Origins] = {}

    def past(self, stop: int) -> Prepared:
        """The recording up to there, as views. They label a forecast, and no engine takes them."""
        whole, steps = self.recording, stop - self.recording.starts[0]
        design, blocks = whole.design, np.arange(np.searchsorted(whole.steps.edges, steps))
        cells, by_cell = (
            steps * design.width,
            ("columns", "response", "observed", "season", "censored"),
        )
        cut = {name: getattr(design, name)[..., :cells] for name in by_cell}
        design = design._replace(
            **cut, edges=np.append(design.edges[blocks], cells), first=design.first[blocks]
        )
        data = replace(whole.data, recordings=(whole.data.recordings[0].part(slice(stop)),))
        transitions = whole.transitions.select(blocks, design.first)
        return replace(whole, data=data, design=design, span=design, transitions=transitions)

    def _run_with(self, step: int) -> Origins:
        kept = list(self._runs.values())
        if found := next((run for run in kept if run.row[0] <= step <= run.row[-1]), None):
            return found
        steps = np.arange(len(self.recording.index))[step - step % _RUN :][:_RUN]
        span = next(
            span for span in origin_spans(self.recording, steps, self._states) if step <= span[-1]
        )
        while sum(run.lags.size + run.regime.size for run in kept) > _KEPT / 2:
            self._runs.pop(int(kept.pop(0).row[0]), None)
        inference, rng = (
            self.recording.inference(BACKTEST_BUDGET, causal=True),
            np.random.default_rng(span[0]),
        )
        self._runs[int(span[0])] = run = draw_origins(
            inference, self.stack, span, self._states, rng
        )
        return run

    def origins(self, stop: int) -> Origins:
        run = self._run_with(step := stop - self.recording.starts[0] - 1)
        row, states = [step - run.row[0]], np.arange(self.paths) % self._states
        regime, lags, levels = (
            None if part is None else np.ascontiguousarray(part[row][:, states])
            for part in (run.regime, run.lags, run.levels)
        )
        return Origins._make((regime, lags, run.row[row], run.chances[row], levels))
