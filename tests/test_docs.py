"""The manual's examples run as written, and its links and names exist."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import bayes_msar as bm
from bayes_msar.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LONG = [
    page
    for page in PAGES
    if {"cases", "tutorial.md", "commands.md", "choosing.md"} & {page.parent.name, page.name}
]
EXAMPLES = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=str(page.relative_to(ROOT)), marks=[pytest.mark.slow] * (page in LONG)
        )
        for page in PAGES
        if EXAMPLES.search(page.read_text())
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    if page.name == "README.md":  # a whole summer is `make demo`'s job
        summer = bm.datasets.ozone
        monkeypatch.setattr(bm.datasets, "ozone", lambda year: summer(year)[-24 * 20 :])
    names = {}
    for language, code in EXAMPLES.findall(page.read_text()):
        if language == "python":
            exec(code, names)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            if program == "make":
                assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
            else:
                result = CliRunner().invoke(main, arguments, catch_exceptions=False)
                assert (program, result.exit_code) == ("bayes-msar", 0), result.output
    plt.close("all")


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text()
    classes = (bm.Posterior, bm.Estimate, bm.Forecast, bm.Comparison)
    names = [
        *bm.__all__,
        *bm.plot.__all__,
        *bm.datasets.__all__,
        *(n for c in classes for n in dir(c)),
    ]
    assert [n for n in names if not n.startswith("_") and not re.search(rf"[`.]{n}\b", page)] == []


def test_the_reference_has_every_public_name():
    words = re.findall(r"\w+", (ROOT / "docs" / "reference.md").read_text())
    assert set(bm.__all__) - set(words) == {"__version__"}
