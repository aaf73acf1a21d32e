"""The likelihood and predictions, with regimes and missing values integrated out."""
