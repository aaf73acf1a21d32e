"""Sizes past which a request is refused before anything is allocated."""

LENGTH = 20_000_000  # steps on the regular grid, all recordings together
REGIMES = 20
ORDER = 100
SERIES = 12  # in one model: its work grows as their cube
PERIOD = 2_000
COVARIATES = 100
COLUMNS = 500  # of the equation, with means and harmonics
HISTORIES = 4096  # regimes^(order + 1), which a switching mean filters
WINDOW = 10_000  # of a memory term
STORED_NUMBERS = 250_000_000  # in any one array of draws, paths or regressors: 2 GB
EVIDENCE_REGIMES = 8  # the evidence sums over all m! labellings
STATED_REGIMES = 6  # likewise a prior that says what each regime is
EXPANDED_BYTES = 500_000_000  # of a compressed file
