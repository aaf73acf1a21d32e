"""How regimes follow each other."""
