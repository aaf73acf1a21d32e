"""One question after another, each settled by held-out forecasts."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from bayes_msar.api.selection.cost import is_affordable, is_cheap
from bayes_msar.api.selection.holdout import Candidate
from bayes_msar.api.selection.questions import Changes, Question, Rules
from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.data import Data

_LEAST_GAIN = 0.001  # for each standard error of margin: less is within the paths' own noise
_NO_WORSE = 0.004  # the share of CRPS that a sharper answer may lose
_WORTH = 0.005  # and that it must gain, if it is dear to sample
_MOST_WEIGHT = 4  # of one stretch, in typical ones
_DEAR = "It would take too long to sample."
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

    def beats(self, question: Question, cheap: bool = True) -> bool:
        if self.gain < question.least_gain or (question.keeps_sharpness and self.sharpening < -2):
            return False
        if question.if_sharper and self.sharper and self.gain > (-_NO_WORSE if cheap else _WORTH):
            return True
        return self.gain > question.margin * max(self.standard_error, _LEAST_GAIN)


def _total(differences: Floats) -> tuple[float, float]:
    """Stretches are long enough to count as independent."""
    return differences.sum(), differences.std(ddof=1) * np.sqrt(len(differences))


class Search:
    def __init__(
        self, rules: Rules, data: Data, run: Callable[[list[Candidate]], list[Outcome]]
    ) -> None:
        self.rules, self._data, self._run, self.choices = rules, data, run, rules.start()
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
        # One storm or pandemic must not decide alone.
        sizes = held[:, 0] + scores[:, 0] + 1e-300
        weights = (
            np.minimum(_MOST_WEIGHT * np.median(sizes) / sizes, 1.0)
            if np.median(sizes) > 1e-200
            else 1.0
        )
        gain, error = _total(
            weights * (held - scores)[:, 0] / max((weights * held[:, 0]).sum(), 1e-300)
        )
        density, doubt = _total(scores[:, 2] - held[:, 2])
        return Row(
            subject, candidate, self.share(candidate), gain, error, density / max(doubt, 1e-9)
        )

    def _try(self, question: Question) -> dict[Candidate, Changes]:
        """Score the model in hand and the answers, and return those by their candidates."""
        answers: dict[Candidate, Changes] = {}
        for answer in question.answers:
            with suppress(InputError):  # it cannot go with a pin
                answers.setdefault(self.rules.candidate({**self.choices, **answer}), answer)
        answers.pop(self.best, None)
        if is_affordable(self.best.model, self._data):  # else the pins already ask for more time
            self._known |= {
                other: _DEAR for other in answers if not is_affordable(other.model, self._data)
            }
        new = [candidate for candidate in (self.best, *answers) if candidate not in self._known]
        self._known |= zip(new, self._run(new), strict=True)
        return answers

    def _ask(self, question: Question) -> None:
        answers = self._try(question)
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
        clear = [
            row for row in rows if row.beats(question, is_cheap(row.candidate.model, self._data))
        ]
        winner = max(clear, key=lambda row: (row.gain, -row.crps), default=None)
        self.rows += [row._replace(taken=row is winner) for row in rows]
        if winner:
            self.choices = {**self.choices, **answers[winner.candidate]}
            self.path.append(self.best)

    @property
    def failure(self) -> str | None:
        return reason if isinstance(reason := self._known[self.best], str) else None

    def run(self) -> Self:
        for question in self.rules.questions(lambda: self.best.model):
            if not self.rows:  # beside a start that fails, any answer at all would win
                self._try(question)
                for simpler in self.rules.simpler_starts:
                    if self.failure:
                        self._ask(simpler)
            self._ask(question)
        return self

    def against(self, other: Self, margin: float) -> Self:
        """The search whose model forecasts better, with the other's trials among its own. The
        `other` must win by a `margin`."""
        self._known = other._known = self._known | other._known
        row = self._row("kind", other.best)
        winner, loser = (other, self) if row.beats(Question("kind", [], margin)) else (self, other)
        earlier = [
            tried for tried in loser.rows if not (tried.taken and tried.candidate == loser.best)
        ]
        winner.rows += [tried._replace(question="other kind", taken=False) for tried in earlier]
        winner.rows.append(winner._row("kind", loser.best))
        return winner

    def fallbacks(self) -> list[Candidate]:
        """The best, and then the latest before it of each simpler kind of regimes and noise."""
        latest: dict[object, Candidate] = {}
        for candidate in reversed(self.path):
            model = candidate.model
            latest.setdefault(
                (model.regimes, model.noise, getattr(model, "variance", None)), candidate
            )
        return list(latest.values())
