"""What we do to Numba stays with our own functions, and we survive changes to Numba."""

import ctypes
import os
import subprocess
import sys

import numba
import pytest
from numba.experimental import jitclass

import bayes_msar as bm
from bayes_msar.numerics.compiled import pipeline
from tests.conftest import TWO, two_regimes

LIKELIHOOD = """
import bayes_msar as bm
from tests.conftest import TWO, two_regimes
known = bm.condition(bm.MSAR(2, 1), two_regimes(90, missing=0.1), TWO)
print(bm.numerics.compiled._pipeline is not None, known.log_likelihood.hex())
"""
STATIONARY = "import bayes_msar as bm; print(bm.Parameters([[1]], [0], [1]).stationary)"
MISSING = """
from numba.core import typed_passes
usual = typed_passes.NativeLowering
del typed_passes.NativeLowering
import bayes_msar
typed_passes.NativeLowering = usual
"""
CHANGED = """
import numba
from numba.core import lowering
usual, numba.version_info = lowering.Lower, numba.version_info._replace(short=(9, 0))
lowering.Lower = type("Lower", (), {})
import bayes_msar
lowering.Lower = usual
print(bayes_msar.numerics.compiled._pipeline)
"""


def run(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=os.environ | environment, text=True).split()


def test_other_peoples_classes_and_generated_functions_compile():
    @jitclass([("width", numba.int64)])
    class Ruler:
        def __init__(self, width):
            self.width = width + 1

    names = {}
    exec("def triple(x): return 3 * x", names)
    assert (Ruler(2).width, numba.njit(names["triple"])(2)) == (3, 6)


@pytest.mark.slow
def test_plain_njit_gives_the_same_bits_when_a_private_class_is_missing():
    tuned = bm.condition(bm.MSAR(2, 1), two_regimes(90, missing=0.1), TWO).log_likelihood
    assert run(MISSING + LIKELIHOOD) == ["False", tuned.hex()]


def test_a_newer_numba_is_tried_before_it_is_trusted():
    assert bm.numerics.compiled._pipeline is pipeline
    pipeline.check()
    assert run(CHANGED + STATIONARY) == ["None", "[1.]"]


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_rebuilt(tmp_path, damaged):
    run(STATIONARY, NUMBA_CACHE_DIR=str(tmp_path))
    (file,) = tmp_path.rglob(damaged)
    file.write_bytes(file.read_bytes()[:20])
    assert run(STATIONARY, NUMBA_CACHE_DIR=str(tmp_path)) == ["[1.]"]
    assert file.stat().st_size > 20


def without_roots_powers():
    if os.geteuid() == 0:
        ctypes.CDLL(None).prctl(24, 1)  # PR_CAPBSET_DROP, CAP_DAC_OVERRIDE


@pytest.mark.skipif(sys.platform != "linux", reason="it drops a Linux capability")
def test_a_read_only_cache_spares_the_compiling(tmp_path):
    def compiles():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        probe = "import os; print(os.access(os.environ['NUMBA_CACHE_DIR'], os.W_OK))"
        hits = "print(len(bm.numerics.markov.transitions._solve_each.stats.cache_hits))"
        command = [sys.executable, "-c", f"{STATIONARY}; {probe}; {hits}"]
        said = subprocess.check_output(command, env=environment, preexec_fn=without_roots_powers)
        return said.split()[1:]

    assert compiles() == [b"True", b"0"]
    for path in (*tmp_path.rglob("*"), tmp_path):
        path.chmod(0o555)
    assert compiles() == [b"False", b"1"]


@pytest.mark.slow
def test_after_the_compile_command_nothing_is_compiled(tmp_path):
    work = """
import bayes_msar as bm
from bayes_msar.numerics.compiled import pipeline
y = bm.datasets.ozone()[:600]
post = bm.auto(y, regimes=2, noise="normal", variance=None, family=None)
bm.write_report(post, post_path, backtest=post.backtest(y, [1], window=8))
bm.compare(y, 2, 1, draws=100), bm.fit(bm.MSAR(2, 1, 24), y).summary()
print(pipeline._announce.cache_info().misses)
"""
    run(
        "from bayes_msar.cli import main; main(['compile', '--only', 'msar'])",
        NUMBA_CACHE_DIR=str(tmp_path),
    )
    script = f"post_path = {str(tmp_path / 'report.html')!r}{work}"
    assert run(script, NUMBA_CACHE_DIR=str(tmp_path)) == ["0"]
