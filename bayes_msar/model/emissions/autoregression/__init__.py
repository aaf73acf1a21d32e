"""The autoregressive emission."""
