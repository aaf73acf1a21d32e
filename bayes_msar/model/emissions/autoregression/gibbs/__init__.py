"""The compiled Gibbs sweep of an autoregression."""
