"""The Metropolis-within-Gibbs sampler."""
