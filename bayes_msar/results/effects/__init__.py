"""What each term adds to a series, once the lags have carried it forward."""
