import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.results.storage.netcdf import FORMAT_VERSION
from bayes_msar.series.io.write import to_csv, to_latex
from tests.conftest import TWO, two_regimes

SAVED = Path(__file__).parents[2] / "saved"
KEPT = json.loads((SAVED / "expected.json").read_text())


@pytest.mark.parametrize("name", KEPT)
def test_files_of_every_format_version_open_whole(name):
    result, expected = bm.load(SAVED / name), KEPT[name]
    assert (type(result).__name__, str(result.model)) == (expected["kind"], expected["model"])
    assert str(result.observed.index[-1]) == expected["last"]
    assert_allclose(result.observed.sum(), expected["sum"])
    assert_allclose(result.estimates().iloc[:, 0], expected["estimates"])
    assert_allclose(result.regime_probabilities().iloc[-1], expected["probabilities"])


def test_the_current_version_has_a_kept_file_of_each_kind():
    kinds = {
        facts["kind"] for name, facts in KEPT.items() if name.startswith(f"v{FORMAT_VERSION}_")
    }
    assert kinds == {"Posterior", "Estimate", "Conditioned"}


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
def test_round_trips_are_exact(ozone_posterior, ozone_fit, tmp_path):
    y = two_regimes(60, missing=0.1)
    others = [
        bm.sample(bm.MSAR(1), y, draws=10, warmup=0, chains=1, seed=2**70),
        bm.fit(bm.MSAR(1, 1), y, missing="restore"),
        bm.condition(bm.MSAR(2, 1), [y, y[:20]], TWO),
        bm.fit(bm.HMM(2, "binomial", initial="free"), np.arange(40) % 5, trials=6),
    ]
    for result in (ozone_posterior, ozone_fit, *others):
        result.save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc")
        assert loaded.summary() == result.summary()
        pd.testing.assert_series_equal(loaded.observed, result.observed, check_exact=True)
        assert loaded.forecast(2, seed=0, paths=50).paths.equals(
            result.forecast(2, seed=0, paths=50).paths
        )
        if isinstance(result, bm.Posterior):
            xr.testing.assert_identical(loaded.draws, result.draws)
            assert loaded.prior == result.prior
        else:
            assert loaded.parameters == result.parameters


def test_unusable_files_get_clear_errors(ozone_posterior, tmp_path):
    path = tmp_path / "fit.nc"
    ozone_posterior.save(path)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
        middle = file["posterior/sigma"].id.get_chunk_info(0).byte_offset + 40
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    cases = {
        path.read_bytes(): "newer",
        whole[: len(whole) // 2]: "truncated",
        whole[:middle] + b"\xff" * 8 + whole[middle + 8 :]: "damaged",
        b"": "truncated",
        (tmp_path / "other.nc").read_bytes(): "not a result",
        f"cos\nmkdir\n(S'{tmp_path / 'ran'}'\ntR.".encode(): "not a result",
    }
    for content, message in cases.items():
        path.write_bytes(content)
        with pytest.raises(bm.InputError, match=message):
            bm.load(path)
    assert not (tmp_path / "ran").exists()


def test_a_changed_description_or_value_is_damage(ozone_fit, tmp_path):
    ozone_fit.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for old, new in ((b'"season_start": 0', b'"season_start": 1'), (b'"o3_ppb"', b'"o2_ppb"')):
        assert old in whole
        path.write_bytes(whole.replace(old, new))
        with pytest.raises(bm.InputError, match="damaged"):
            bm.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file["parameters/sigma"][0] *= 2
    with pytest.raises(bm.InputError, match="damaged"):
        bm.load(path)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of a file")
def test_a_full_disk_raises_and_loses_neither_the_old_file_nor_a_batch(tmp_path):
    script = """
import resource, sys, numpy as np, bayes_msar as bm
y, options = np.random.default_rng(0).normal(size=200), dict(method="em", starts=1, cores=1)
fit = bm.batch(bm.MSAR(1), [y], **options).results[0]
resource.setrlimit(resource.RLIMIT_FSIZE, (9_000, 9_000))
try:
    fit.save("fit.nc")
except OSError as error:
    print(error.filename, len(bm.batch(bm.MSAR(1), [y, y], cache="kept", **options).results))
"""
    (tmp_path / "fit.nc").write_text("old")
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert said.split() == ["fit.nc", "2"]
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["old"]


def test_a_saved_fit_guards_its_input_without_disclosing_where_it_is(tmp_path):
    (path := tmp_path / "client-secret" / "data.csv").parent.mkdir()
    path.write_text("\n".join(map(str, two_regimes(30))))
    bm.condition(bm.MSAR(2, 1), bm.read_series(path), TWO).save(tmp_path / "fit.nc")
    bm.load(tmp_path / "fit.nc").save(tmp_path / "again.nc")
    assert b"client-secret" not in (tmp_path / "fit.nc").read_bytes()
    with pytest.raises(bm.InputError, match="input file"):
        bm.load(tmp_path / "again.nc").save(path)
    (tmp_path / "data.csv").write_text("another file of that name")
    bm.load(tmp_path / "again.nc").save(tmp_path / "data.csv")


def test_the_input_file_is_never_overwritten(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("\n".join(map(str, two_regimes(30))))
    (tmp_path / "link.nc").symlink_to(path)
    known = bm.condition(bm.MSAR(2, 1), bm.read_series(path), TWO)
    with pytest.raises(bm.InputError, match="input file"):
        known.save(tmp_path / "link.nc")


def test_text_stays_text():
    table = pd.DataFrame({"=cmd()": [-1.5], "note": ["@SUM(A1)"]}, pd.Index(["+site"], name="name"))
    assert to_csv(table) == "name,'=cmd(),note\n'+site,-1.5,'@SUM(A1)\n"
    assert r"\textbackslash{}input\{x\} 5\% a\_b" in to_latex(
        pd.DataFrame({"a": [r"\input{x} 5% a_b"]})
    )
