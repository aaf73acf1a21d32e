"""Estimators of the marginal likelihood, each with a standard error."""
