"""A variance that moves inside a regime: with the season, or with the latest residuals."""
