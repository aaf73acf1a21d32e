"""How this package compiles with Numba, and the array types that compiled code takes."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, event, lowering, typed_passes
from numpy.typing import NDArray
from tqdm import tqdm

# Hot loops index with np.uint64, which spares Numba's check for a negative index.
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


class _Lower(lowering.Lower):
    """Keeps LLVM from unrolling and vectorising loops.

    Most of ours run over a few regimes or lags, where both only add overhead, and they would
    double the time to compile. The long loops use `lanes`.
    """

    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.function.attributes.update(("optsize", "noimplicitfloat"))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "bayes_msar_lowering"
    lowering_class = _Lower


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        usual = typed_passes.NativeLowering
        pipeline.passes = [(_Lowering if p is usual else p, name) for p, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


# Without Numba's runtime, compiled code cannot allocate and pays for no reference counts.
# There is no fast math: it may let two compilations of one function round differently.
_OPTIONS: dict[str, Any] = {
    "pipeline_class": _Compiler,
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_njit: Callable[..., Any] = numba.njit  # its type stubs lack these options
_INNER = _OPTIONS | {"no_cpython_wrapper": True}


_LAYERS = ("markov", "autoregression", "em", "mcmc", "marginal_likelihood")


@cache
def _source_digest(layer: str) -> str:
    """A fingerprint of the compiled code in this layer and in those below it."""
    here = Path(__file__)
    digest = hashlib.sha256(here.read_bytes() + here.with_name("lanes.py").read_bytes())
    for folder in _LAYERS[: _LAYERS.index(layer) + 1]:
        for path in sorted((here.parent / folder).glob("*.py")):
            source = path.read_bytes()
            if re.search(rb"@kernel|@inlined|@entry|NamedTuple", source):
                digest.update(source)
    return digest.hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return _njit(**_INNER)(function)


def inlined(function: Function) -> Function:
    """A kernel so small and hot that passing its arrays would cost more than its work."""
    return _njit(forceinline=True, **_INNER)(function)


def view(function: Function) -> Function:
    """A kernel that returns part of an array, which Numba allows only if it is spliced in."""
    return _njit(inline="always", **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # Numba notices edits to the function's own file only, not to the kernels that it calls.
    function.__qualname__ += "_" + _source_digest(function.__module__.split(".")[1])
    try:
        return _njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written, so compile in every process
        return _njit(nogil=True, **_OPTIONS)(function)


class _Announcement(event.Listener):
    made = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__
        if not self.made and module.startswith("bayes_msar."):
            self.made = True
            message = "bayes_msar: compiling for this machine (once; under a minute)"
            tqdm.write(message, file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """Only the start is announced."""


event.register("numba:compile", _Announcement())
