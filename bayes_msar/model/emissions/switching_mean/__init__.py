"""Hamilton's emission, in which the lags are departures from their own regimes' means."""
