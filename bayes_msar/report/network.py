"""The page of a network's morning."""

import pandas as pd

from bayes_msar.air.standards import Standard
from bayes_msar.files import Pathlike
from bayes_msar.report.air import outlook_rows
from bayes_msar.report.findings import chance, when
from bayes_msar.report.items import table
from bayes_msar.report.render import write_page
from bayes_msar.results.text import counted


def write_network_page(alerts: pd.DataFrame, standard: Standard, path: Pathlike) -> None:
    """`alerts` is the table of `bm.morning`."""
    sound, failed = (alerts[(alerts["status"] == "ok") == wanted] for wanted in (True, False))
    stations = sound.drop_duplicates("station")
    raised = [
        f"{row.station}, {when(row.day)}: the chance of passing the limit is {chance(row.chance)}."
        for row in sound[sound["alert"]].sort_values("chance", ascending=False).itertuples()
    ]
    sections = {}
    for day, rows in sound.groupby("day"):
        rows = rows.sort_values("chance", ascending=False, kind="stable").set_index("station")
        shown = outlook_rows(rows, standard).assign(unit=rows["unit"])
        sections[when(day)] = [table(shown, "The likeliest to pass the limit come first.", 0)]
    write_page(
        path,
        (),
        title=f"Outlook under {standard.name}",
        lead=f"{counted(len(stations), 'station')} forecast, {len(failed)} failed.",
        warnings=[
            f"{row.station} failed, and keeps its old fit. {row.note}"
            for row in failed.itertuples()
        ],
        findings={
            "Alerts": raised or ["None at the stations that were forecast."],
            "Doubtful values": [
                f"{row.station}: {row.suspects}." for row in stations.itertuples() if row.suspects
            ],
            "Notes": [f"{row.station}: {row.note}" for row in stations.itertuples() if row.note],
        },
        sections=sections,
    )
