import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.io.write import to_csv, to_latex
from bayes_msar.storage.netcdf import FORMAT_VERSION
from tests.conftest import TWO, two_regimes

SAVED = Path(__file__).parents[1] / "saved"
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


def test_a_failed_write_keeps_the_old_file(ozone_fit, tmp_path, monkeypatch):
    def fail(self, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError("disk full")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        ozone_fit.save(tmp_path / "fit.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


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
