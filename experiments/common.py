"""What the experiments share: their flags, and where their tables and figures go."""

import argparse
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import bayes_msar as bm

QUICK_CHAINS = {"draws": 100, "warmup": 50, "chains": 2, "thin": 1, "jumps": False}


class Study:
    def __init__(self, name: str, description: str | None, files: str = "") -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="a small run, to check the script")
        parser.add_argument("--output", type=Path, default=Path("output"))
        parser.add_argument(
            "--only", default="", help="a pattern for the rows to run, where a script has many"
        )
        if files:
            parser.add_argument("files", nargs="*", type=Path, help=files)
        arguments = parser.parse_args()
        self.files = getattr(arguments, "files", [])
        self.quick, self.only = arguments.quick, arguments.only
        self.chains = QUICK_CHAINS if self.quick else {}
        self.folder = arguments.output / (f"quick/{name}" if self.quick else name)
        self.folder.mkdir(parents=True, exist_ok=True)
        plt.switch_backend("Agg")
        if self.quick:
            warnings.simplefilter("ignore", bm.ConvergenceWarning)
        print(f"\n=== {name}: {description}")

    def chosen(self, rows: dict) -> dict:
        return {name: row for name, row in rows.items() if re.search(self.only, name)}

    def table(self, name: str, table: pd.DataFrame) -> None:
        table.to_csv(self.folder / f"{name}.csv")
        print(f"\n{name}\n{table.to_string(float_format='{:.6g}'.format)}", flush=True)

    def text(self, name: str, text: object) -> None:
        (self.folder / f"{name}.txt").write_text(f"{text}\n", encoding="utf-8")
        print(f"\n{text}", flush=True)

    def figure(self, name: str) -> None:
        """Save the current figure."""
        plt.savefig(self.folder / f"{name}.png", dpi=110)
        plt.close("all")


def is_hourly(y: pd.Series) -> bool:
    return y.index[1] - y.index[0] == pd.Timedelta(hours=1)
