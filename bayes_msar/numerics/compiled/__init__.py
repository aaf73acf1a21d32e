"""How this package compiles with Numba, and the array types that compiled code takes.

`pipeline` and `intrinsics` reach into Numba's compiler for speed. Where a release of Numba does
not suit them, plain `njit` serves instead, with the same answers.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

# Hot loops index with np.uint64, which spares Numba's check for a negative index.
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Index = int | np.uint64
Function = TypeVar("Function", bound=Callable[..., object])

_NEWEST_TESTED = (0, 68)


def _load_pipeline() -> ModuleType | None:
    try:
        from bayes_msar.numerics.compiled import pipeline

        if numba.version_info.short > _NEWEST_TESTED:
            pipeline.check()
    except Exception:  # a change in private classes can raise anything
        return None
    return pipeline


_pipeline = _load_pipeline()
if _pipeline is None:
    from bayes_msar.numerics.compiled import simd

    simd.compile_plainly()


@cache
def _source_digest() -> str:
    """A fingerprint of all compiled source, and of the way that it is compiled."""
    digest = hashlib.sha256(b"plain" if _pipeline is None else b"tuned")
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        source = path.read_bytes()
        # The order of a named tuple's fields is compiled into the functions that take it.
        if re.search(rb"numba|NamedTuple|import .*\b(kernel|inlined|entry)\b", source):
            digest.update(source)
    return digest.hexdigest()[:10]


def _compile(function: Function, inner: bool = False, **options: object) -> Function:
    # There is no fast math: it may let two compilations of one function round differently.
    if _pipeline is not None:
        options |= _pipeline.OPTIONS | {"no_cpython_wrapper": inner}
    njit: Callable[..., Callable[[Function], Function]] = numba.njit  # its stubs lack options
    compiled = njit(error_model="numpy", **options)(function)
    if _pipeline is not None and inner:
        _pipeline.ignore_literals(compiled)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return _compile(function, inner=True)


def inlined(function: Function) -> Function:
    """A kernel so small and hot that passing its arrays would cost more than its work."""
    return _compile(function, inner=True, forceinline=True)


def view(function: Function) -> Function:
    """A kernel that returns part of an array, which Numba allows only if it is spliced in."""
    return _compile(function, inline="always")


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # Numba notices edits to the function's own file only, not to the kernels that it calls.
    function.__qualname__ += "_" + _source_digest()
    compiled = _compile(function, nogil=True, cache=_pipeline is None and cache_is_writable())
    if _pipeline is not None:
        _pipeline.add_cache(compiled)
    return compiled


@cache
def cache_is_writable() -> bool:
    try:
        numba.njit(cache=True)(_source_digest.__wrapped__)
    except RuntimeError:
        return False
    return True
