"""The emission of a hidden Markov model: independent values of one family."""
