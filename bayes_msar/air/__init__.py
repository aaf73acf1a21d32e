"""Air-quality rules and answers, on plain tables. `results/air.py` feeds them from a result."""
