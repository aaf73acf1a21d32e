"""Our settings of Numba's compiler. They apply to this package's functions alone."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numba
import numpy as np
from numba.core import caching, compiler, compiler_machinery, lowering, typed_passes

from bayes_msar.compiled import intrinsics  # noqa: F401  (teaches Numba the vector type)
from bayes_msar.compiled.simd import add_up, load, spread, store

_usual_pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline


class _Lower(lowering.Lower):
    """Keeps LLVM from unrolling and vectorising loops.

    Most of ours run over a few regimes or lags, where both only add overhead, and they would
    double the time to compile. The long loops use `simd`.
    """

    def setup_function(self, fndesc: object) -> None:
        super().setup_function(fndesc)
        self.function.attributes.update(("optsize", "noimplicitfloat"))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "bayes_msar_lowering"
    lowering_class = _Lower


@cache
def _announce() -> None:
    print("bayes_msar: compiling for this machine (once; under a minute)", file=sys.stderr)


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        if self.state.func_id.modname != __name__:
            _announce()
        pipeline, usual = _usual_pipeline(self.state), typed_passes.NativeLowering
        pipeline.passes = [(_Lowering if p is usual else p, name) for p, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


# Without Numba's runtime, compiled code cannot allocate and pays for no reference counts.
OPTIONS = {"pipeline_class": _Compiler, "_nrt": False, "no_cfunc_wrapper": True}


class _Cache(caching.FunctionCache):
    """A damaged or full cache costs a compilation, and not the fit."""

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def guard_cache(compiled: Callable[..., object]) -> None:
    if hasattr(compiled, "_cache"):  # not when compilation is off
        compiled._cache = _Cache(compiled.__wrapped__)  # type: ignore[attr-defined]


def _square_and_sum(values: np.ndarray) -> float:
    own = load(values, 0, 3)
    store(values, 0, 3, own * own - spread(1.0))
    return add_up(load(values, 0, 4))


def check() -> None:
    """Raise unless a function that uses all of the above compiles and gives the right answer."""
    njit: Callable[..., Callable[..., Callable[[np.ndarray], float]]] = numba.njit
    compiled = njit(**OPTIONS)(_square_and_sum)
    if compiled(np.arange(1.0, 9.0)) != 15:
        raise RuntimeError("This release of Numba miscompiles the vector type.")
