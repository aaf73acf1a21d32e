"""A marginal likelihood."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Evidence:
    """What `bm.evidence` returns.

    Attributes:
        log_marginal_likelihood: Of the observed values after the presample, in the user's units.
        standard_error: Its Monte Carlo error, disagreement between chains included.
        converged: False if the chains had not converged or the error is above 0.5.
    """

    log_marginal_likelihood: float
    standard_error: float
    method: str
    converged: bool
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        line = f"{self.log_marginal_likelihood:.3f} (standard error {self.standard_error:.3f})"
        remarks = [f"WARNING: {warning}" for warning in self.warnings]
        return "\n".join([f"Log marginal likelihood by {self.method}: {line}", *remarks])
