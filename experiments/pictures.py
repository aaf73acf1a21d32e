"""Run the manual's worked cases. A picture is the figure that the code above it leaves open."""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

CASES = Path(__file__).resolve().parents[1] / "docs" / "cases"
PARTS = re.compile(r"```python\n(.*?)```|!\[[^\]]*\]\(([\w-]+\.png)\)", re.DOTALL)

plt.switch_backend("Agg")
for page in sorted(CASES.glob("*.md")):
    if sys.argv[1:] and page.stem not in sys.argv[1:]:
        continue
    print(f"\n=== {page.name}", flush=True)
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, picture in PARTS.findall(page.read_text()):
            exec(code, names)
            if picture:
                plt.savefig(CASES / picture, dpi=90, bbox_inches="tight")
                plt.close("all")
