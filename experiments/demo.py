"""A summer of ozone in Detroit: tomorrow's outlook, and the ozone paper's kinds of day."""

import sys
from pathlib import Path

import bayes_msar as bm

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
y = bm.datasets.ozone(2023)

# The paper's model gives each day one regime. Bayes factors say how many kinds of day there are.
kinds = bm.compare(y, [1, 2, 3], [2], period=24, floor=0, method="bridge", seed=1)
print(kinds.summary(), kinds.best.summary(), sep="\n\n")

# For forecasts, let the data choose. Each choice that is pinned here spares some compiling.
post = bm.auto(y, regimes=1, noise="normal", variance=None, cycles=())
print("", post.summary(), post.outlook("us-ozone").round(2).to_string(), sep="\n\n")
post.save(folder / "fit.nc")

next_summer = bm.datasets.ozone(2024)["2024-05":"2024-07"]
later = post.backtest(next_summer, [1, 3, 6, 12, 24], standard="us-ozone", paths=400)
page = folder / "report.html"
bm.write_report(post, page, backtest=later, comparison=kinds, title="Ozone in Detroit, summer 2023")
print(f"\nOpen {page} in a browser.")
