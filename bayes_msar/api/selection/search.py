"""One question after another, each settled by held-out forecasts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_msar.api.selection.holdout import Candidate
from bayes_msar.api.selection.questions import Changes, Question, Rules
from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Floats

_LEAST_GAIN = 0.001  # for each standard error of margin: less is within the paths' own noise
Outcome = Floats | str  # as `held_out_errors`, or why there is none


class Row(NamedTuple):
    question: str
    candidate: Candidate
    crps: float  # as a share of climatology's
    gain: float  # the share by which it is below that of the model in hand
    standard_error: float
    sharpening: float = 0.0  # its gain in one-step log score, in standard errors
    taken: bool = False
    note: str = ""

    @property
    def sharper(self) -> bool:
        return self.sharpening > 3

    def beats(self, question: Question) -> bool:
        if question.keeps_sharpness and self.sharpening < -2:
            return False
        margin = min(question.margin, question.margin_if_sharper if self.sharper else np.inf)
        return self.gain > margin * max(self.standard_error, _LEAST_GAIN)


def _total(differences: Floats) -> tuple[float, float]:
    """Stretches are long enough to count as independent."""
    return differences.sum(), differences.std(ddof=1) * np.sqrt(len(differences))


class Search:
    def __init__(self, rules: Rules, run: Callable[[list[Candidate]], list[Outcome]]) -> None:
        self.rules, self._run, self.choices = rules, run, rules.start()
        self.rows: list[Row] = []
        self.path = [self.best]  # each model that was in hand
        self._known: dict[Candidate, Outcome] = {}
        self._climatology = np.inf

    @property
    def best(self) -> Candidate:
        return self.rules.candidate(self.choices)

    def share(self, candidate: Candidate) -> float:
        errors = self._known[candidate]
        return np.nan if isinstance(errors, str) else errors[:, 0].sum() / self._climatology

    def _row(self, subject: str, candidate: Candidate) -> Row:
        scores, held = self._known[candidate], self._known[self.best]
        if isinstance(scores, str):
            return Row(subject, candidate, np.nan, np.nan, np.nan, note=scores)
        if isinstance(held, str):
            return Row(subject, candidate, self.share(candidate), 1.0, 0.0)
        gain, error = _total((held[:, 0] - scores[:, 0]) / max(held[:, 0].sum(), 1e-300))
        density, doubt = _total(scores[:, 2] - held[:, 2])
        return Row(
            subject, candidate, self.share(candidate), gain, error, density / max(doubt, 1e-9)
        )

    def _ask(self, question: Question) -> None:
        answers: dict[Candidate, Changes] = {}
        for answer in question.answers:
            answers.setdefault(self.rules.candidate({**self.choices, **answer}), answer)
        answers.pop(self.best, None)
        new = [candidate for candidate in (self.best, *answers) if candidate not in self._known]
        self._known |= zip(new, self._run(new), strict=True)
        scored = [
            scores[:, 1].sum() for scores in self._known.values() if not isinstance(scores, str)
        ]
        if self._climatology == np.inf and scored:
            self._climatology = max(min(scored), 1e-300)
        if not self.rows:
            self.rows.append(
                self._row("start", self.best)._replace(
                    gain=np.nan, standard_error=np.nan, taken=True
                )
            )
        rows = [self._row(question.subject, answer) for answer in answers]
        clear = [row for row in rows if row.beats(question)]
        winner = min(clear, key=lambda row: row.crps, default=None)
        self.rows += [row._replace(taken=row is winner) for row in rows]
        if winner:
            self.choices = {**self.choices, **answers[winner.candidate]}
            self.path.append(self.best)

    def run(self) -> None:
        for question in self.rules.questions(lambda: self.best.model):
            self._ask(question)
        if isinstance(reason := self._known[self.best], str):
            raise InputError(f"No model could be fitted and forecast. {reason}")
